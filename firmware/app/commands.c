#include "commands.h"

#include "board.h"
#include "solvers.h"

static bool is_tolerance(float value)
{
    return value >= 0.0F && value <= 1.0F;
}

bool take_settings(reader *in, rpmpc_settings *settings)
{
    static const rpmpc_solver *const solvers[] = {
        [RPMPC_SOLVER_RPM] = &rpmpc_rpm,
        [RPMPC_SOLVER_ASM] = &rpmpc_asm,
        [RPMPC_SOLVER_IPM] = &rpmpc_ipm,
        [RPMPC_SOLVER_RPM_EXACT] = &rpmpc_rpm_exact,
    };
    const uint32_t solver = take_number(in, 1);
    *settings = (rpmpc_settings){.clock = board_cycles};
    settings->solver = solver < sizeof solvers / sizeof solvers[0] ? solvers[solver] : NULL;
    settings->max_iterations = take_number(in, 4);
    settings->slack_tolerance = take_float(in);
    settings->optimality_tolerance = take_float(in);
    settings->budget = take_number(in, 4);
    settings->reserve = take_number(in, 4);
    return settings->solver != NULL && is_tolerance(settings->slack_tolerance) &&
           is_tolerance(settings->optimality_tolerance);
}

#ifdef RPMPC_TEST_HOOKS
static __attribute__((noinline)) _Noreturn void provoke_hang(void)
{
    board_watchdog_allow(BOARD_WATCHDOG_SHORT_MS);
    for (;;) {
    }
}
#endif

reply_kind command_execute(uint8_t kind, reader *in, writer *out)
{
    switch (kind) {
    case COMMAND_STEP:
        return control_step(in, out);
    case COMMAND_IDENTIFY:
        return control_identify(in, out);
    case COMMAND_CONFIGURE:
        return control_configure(in, out);
    case COMMAND_RESET:
        return control_reset(in, out);
    case COMMAND_SET_INPUT:
        return control_set_input(in, out);
    case COMMAND_QP_BEGIN:
        return upload_begin(in, out);
    case COMMAND_QP_WRITE:
        return upload_write(in, out);
    case COMMAND_QP_SOLVE:
        return upload_solve(in, out);
    case COMMAND_QP_READ:
        return upload_read(in, out);
    case COMMAND_REBOOT:
        if (in->left == 0) {
            board_reset();
        }
        return REPLY_BAD_LENGTH;
#ifdef RPMPC_TEST_HOOKS
    case COMMAND_PROVOKE_HANG:
        provoke_hang();
    case COMMAND_PROVOKE_FAULT:
        board_provoke_fault();
#endif
    default:
        return REPLY_UNKNOWN_COMMAND;
    }
}
