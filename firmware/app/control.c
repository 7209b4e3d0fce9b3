/* The commands that run the generated controller. */
#include "board.h"
#include "build_id.h"
#include "commands.h"
#include "plant.h"
#include "solvers/ldp.h"

#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SIGNALS (PLANT_MEASUREMENTS + PLANT_REFERENCES + PLANT_DISTURBANCES)
#define INPUT_SIZE (sizeof(float) * PLANT_INPUTS)
#define START_SIZE (sizeof(float) * (PLANT_INPUTS + PLANT_STATES))
#define ID_DIGITS 16U

#ifdef RPMPC_TEST_HOOKS
#define HAS_TEST_HOOKS 1
#else
#define HAS_TEST_HOOKS 0
#endif

uint8_t
    command_arguments[LARGER(PROTOCOL_MAX_PAYLOAD, LARGER(sizeof(float) * SIGNALS, START_SIZE))];
const size_t command_arguments_size = sizeof command_arguments;
uint8_t command_answer[LARGER(PROTOCOL_MAX_PAYLOAD, 10 + INPUT_SIZE)];

BOARD_CONTROLLER_STATE static plant_controller controller;

/* The dearest iteration forms a matrix from n variables and m rows in about n^2 (n + m) / 2
   operations. The controller has at least n^2 / 2 + 21 m floats, so an eighth of their number
   squared leaves ten cycles for each. */
uint32_t control_watchdog_ms(void)
{
    const float floats = (float)sizeof controller / (float)sizeof(float);
    const uint32_t cap = rpmpc_iteration_cap(&controller.settings, (int)rpmpc_sqrt(2.0F * floats));
    const float cycles = ((float)cap + 1.0F) * ((floats * floats / 8.0F) + 20000.0F);
    const float clock = rpmpc_max((float)board_clock_hz(), 16e6F);
    const float time = rpmpc_max(1000.0F * cycles / clock, (float)BOARD_WATCHDOG_SHORT_MS);
    return (uint32_t)rpmpc_min(time, (float)BOARD_WATCHDOG_LONG_MS);
}

void control_start(void)
{
    plant_init(&controller);
    board_watchdog_allow(control_watchdog_ms());
}

reply_kind control_identify(reader *in, writer *out)
{
    static const char name[] = PLANT_NAME;
    if (in->left != 0) {
        return REPLY_BAD_LENGTH;
    }
    size_t arena = 0;
    (void)board_arena(&arena);
    put_bytes(out, PLANT_FINGERPRINT, ID_DIGITS);
    put_bytes(out, BUILD_ID, ID_DIGITS);
    put_number(out, PLANT_STATES, 2);
    put_number(out, PLANT_INPUTS, 2);
    put_number(out, PLANT_OUTPUTS, 2);
    put_number(out, PLANT_MEASUREMENTS, 2);
    put_number(out, PLANT_REFERENCES, 2);
    put_number(out, PLANT_DISTURBANCES, 2);
    put_number(out, PLANT_HORIZON, 2);
    put_number(out, board_clock_hz(), 4);
    put_number(out, board_stack_size(), 4);
    put_number(out, board_stack_high_water(), 4);
    put_number(out, (uint32_t)arena, 4);
    put_number(out, control_watchdog_ms(), 2);
    put_number(out, board_last_reset(), 1);
    put_number(out, HAS_TEST_HOOKS, 1);
    for (size_t i = 0; i + 1 < sizeof name && i < PROTOCOL_MAX_NAME; i++) {
        put_bytes(out, &name[i], 1);
    }
    return REPLY_OK;
}

reply_kind control_configure(reader *in, writer *out)
{
    rpmpc_settings settings;
    if (in->left != SETTINGS_SIZE) {
        return REPLY_BAD_LENGTH;
    }
    if (!take_settings(in, &settings)) {
        return REPLY_BAD_ARGUMENT;
    }
    plant_configure(&controller, &settings);
    board_watchdog_allow(control_watchdog_ms());
    put_number(out, control_watchdog_ms(), 2);
    return REPLY_OK;
}

reply_kind control_reset(reader *in, writer *out)
{
    (void)out;
    float start[PLANT_INPUTS + PLANT_STATES];
    if (in->left != INPUT_SIZE && in->left != START_SIZE) {
        return REPLY_BAD_LENGTH;
    }
    const float *state = in->left == START_SIZE ? start + PLANT_INPUTS : NULL;
    take_bytes(in, start, in->left);
    return plant_reset(&controller, start, state) == RPMPC_OPTIMAL ? REPLY_OK : REPLY_BAD_ARGUMENT;
}

reply_kind control_set_input(reader *in, writer *out)
{
    (void)out;
    float input[PLANT_INPUTS];
    if (in->left != INPUT_SIZE) {
        return REPLY_BAD_LENGTH;
    }
    take_bytes(in, input, INPUT_SIZE);
    return plant_set_input(&controller, input) == RPMPC_OPTIMAL ? REPLY_OK : REPLY_BAD_ARGUMENT;
}

reply_kind control_step(reader *in, writer *out)
{
    static float signals[SIGNALS];
    float input[PLANT_INPUTS];
    if (in->left != sizeof signals) {
        return REPLY_BAD_LENGTH;
    }
    take_bytes(in, signals, sizeof signals);
    const float *reference = signals + PLANT_MEASUREMENTS;

    board_mask_interrupts();
    const uint32_t start = board_cycles();
#if PLANT_DISTURBANCES > 0
    const rpmpc_status status =
        plant_step(&controller, signals, reference, reference + PLANT_REFERENCES, input);
#else
    const rpmpc_status status = plant_step(&controller, signals, reference, input);
#endif
    const uint32_t cost = board_cycles() - start;
    board_unmask_interrupts();

    put_number(out, status, 1);
    put_number(out, controller.info.tolerance_raised, 1);
    put_number(out, controller.info.iterations, 4);
    put_number(out, cost, 4);
    put_bytes(out, input, sizeof input);
    return REPLY_OK;
}
