/* The link's port on board.h, and the commands that this firmware adds to the link's. */
#include "app.h"

#include "board.h"
#include "control.h"
#include "upload.h"

static int read_byte(void *context)
{
    (void)context;
    return board_read_byte();
}

static void write_bytes(void *context, const uint8_t *bytes, size_t count)
{
    (void)context;
    board_write(bytes, count);
}

static void run_step(void *context, rpmpc_link *link)
{
    (void)context;
    board_mask_interrupts();
    rpmpc_link_step(link);
    board_unmask_interrupts();
}

static void identify(void *context, rpmpc_link_identity *identity)
{
    size_t arena = 0;
    (void)context;
    (void)board_arena(&arena);
    identity->build_id = control_build_id;
    identity->clock_hz = board_clock_hz();
    identity->stack_size = board_stack_size();
    identity->stack_high_water = board_stack_high_water();
    identity->free_ram = (uint32_t)arena;
#ifdef RPMPC_TEST_HOOKS
    identity->test_hooks = true;
#endif
}

__attribute__((weak)) const char *board_clock_source(void)
{
    return NULL;
}

static void details(void *context, rpmpc_link_writer *out)
{
    const char *clock_source = board_clock_source();
    (void)context;
    rpmpc_link_put_text_detail(out, "application", "rpmpc");
    if (clock_source != NULL) {
        rpmpc_link_put_text_detail(out, "clock_source", clock_source);
    }
}

static uint16_t fit_watchdog(void *context)
{
    (void)context;
    return control_fit_watchdog();
}

static rpmpc_link_reply reboot(rpmpc_link *link, rpmpc_link_reader *in, rpmpc_link_writer *out)
{
    (void)link, (void)out;
    if (in->left == 0) {
        board_reset();
    }
    return RPMPC_LINK_REPLY_BAD_LENGTH;
}

#ifdef RPMPC_TEST_HOOKS
static rpmpc_link_reply provoke_hang(rpmpc_link *link, rpmpc_link_reader *in,
                                     rpmpc_link_writer *out)
{
    (void)link, (void)in, (void)out;
    board_watchdog_allow(BOARD_WATCHDOG_SHORT_MS);
    for (;;) {
    }
    return RPMPC_LINK_REPLY_OK;
}

static rpmpc_link_reply provoke_fault(rpmpc_link *link, rpmpc_link_reader *in,
                                      rpmpc_link_writer *out)
{
    (void)link, (void)in, (void)out;
    board_provoke_fault();
}
#endif

static const rpmpc_link_command commands[] = {
    {RPMPC_LINK_COMMAND_REBOOT, reboot},
    {RPMPC_LINK_COMMAND_QP_BEGIN, upload_begin},
    {RPMPC_LINK_COMMAND_QP_WRITE, upload_write},
    {RPMPC_LINK_COMMAND_QP_SOLVE, upload_solve},
    {RPMPC_LINK_COMMAND_QP_READ, upload_read},
#ifdef RPMPC_TEST_HOOKS
    {RPMPC_LINK_COMMAND_PROVOKE_HANG, provoke_hang},
    {RPMPC_LINK_COMMAND_PROVOKE_FAULT, provoke_fault},
#endif
    {0, NULL},
};

static const rpmpc_link_port port = {
    .read = read_byte,
    .write = write_bytes,
    .clock = board_cycles,
    .run_step = run_step,
    .identify = identify,
    .details = details,
    .fit_watchdog = fit_watchdog,
    .commands = commands,
};

void app_run(void)
{
    upload_forget();
    /* board.h numbers the causes as the protocol does. */
    rpmpc_link *link = control_start(&port, (rpmpc_link_reset)board_last_reset());
    for (;;) {
        (void)rpmpc_link_poll(link);
    }
}

void app_report_fault(const board_fault *fault)
{
    rpmpc_link_report_fault(&port, fault->pc, fault->lr, fault->status, fault->address);
}
