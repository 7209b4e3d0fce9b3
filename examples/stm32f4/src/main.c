/* The controller steps in a timer's interrupt, and the main loop serves rpmpc's link.
 *
 * Under test, the host stands in for the sensors and the motor: the tick after it has sent a sample
 * takes the step. In service, that tick would read the sensors and call gimbal_step() itself. */
#include "chip.h"
#include "gimbal_link.h"

#ifndef PERIOD_US
#define PERIOD_US ((uint32_t)((GIMBAL_SAMPLE_TIME * 1e6F) + 0.5F))
#endif

static rpmpc_link *volatile waiting; /* set while a sample waits for its step */
static volatile uint32_t overruns;

void timer_handler(void)
{
    timer_acknowledge();
    if (waiting != NULL) {
        rpmpc_link_step(waiting);
        waiting = NULL;
        if (timer_has_ticked()) { /* the next tick came before this one was done */
            overruns = overruns + 1U;
        }
    }
}

static bool has_stepped(void)
{
    return waiting == NULL;
}

static void step_at_next_tick(void *context, rpmpc_link *link)
{
    (void)context;
    waiting = link;
    while (!has_stepped()) {
        chip_sleep_unless(has_stepped);
    }
}

static int read_byte(void *context)
{
    (void)context;
    return uart_read();
}

static void write_bytes(void *context, const uint8_t *bytes, size_t count)
{
    (void)context;
    uart_write(bytes, count);
}

static void identify(void *context, rpmpc_link_identity *identity)
{
    (void)context;
    identity->clock_hz = CHIP_CLOCK_HZ;
    identity->stack_size = stack_size();
    identity->stack_high_water = stack_high_water();
}

static void details(void *context, rpmpc_link_writer *out)
{
    (void)context;
    rpmpc_link_put_number_detail(out, "overruns", overruns);
    rpmpc_link_put_number_detail(out, "period_us", PERIOD_US);
}

static const rpmpc_link_port port = {
    .read = read_byte,
    .write = write_bytes,
    .clock = chip_cycles,
    .run_step = step_at_next_tick,
    .identify = identify,
    .details = details,
};

void report_fault(uint32_t pc, uint32_t lr, uint32_t status)
{
    rpmpc_link_report_fault(&port, pc, lr, status, 0);
}

int main(void)
{
    static gimbal_controller controller;
    static gimbal_link memory;

    chip_start();
    rpmpc_link *link = gimbal_link_start(&memory, &controller, &port, RPMPC_LINK_RESET_UNKNOWN);
    timer_start(PERIOD_US);
    for (;;) {
        if (!rpmpc_link_poll(link)) {
            chip_sleep_unless(uart_has_byte);
        }
    }
}
