/* A PC as the board. Standard input and output are the serial port, and the end of input is the
   end of the program. The watchdog counts processor time, so a loaded machine does not trip it. */
#include <signal.h>

#include "board.h"
#include "system.h"

#define ARENA_SIZE (304U * 1024U) /* about what the chip has left beside a small controller */

static volatile sig_atomic_t last_reset = BOARD_RESET_POWER_ON;
static volatile sig_atomic_t allowed_ms;
static volatile sig_atomic_t hungry_ms;

static struct {
    uint8_t bytes[4096];
    size_t count;
} received, unsent;
static size_t taken;

static void flush(void)
{
    for (size_t sent = 0; sent < unsent.count;) {
        sent += system_write(unsent.bytes + sent, unsent.count - sent);
    }
    unsent.count = 0;
}

static _Noreturn void restart(board_reset_cause cause)
{
    last_reset = (sig_atomic_t)cause;
    system_restart();
}

static bool watchdog_runs_out(void)
{
    hungry_ms += SYSTEM_TICK_MS;
    if (hungry_ms <= allowed_ms) {
        return false;
    }
    last_reset = BOARD_RESET_WATCHDOG;
    return true;
}

void board_init(void)
{
    board_watchdog_allow(BOARD_WATCHDOG_SHORT_MS);
    system_start_ticks(watchdog_runs_out);
}

uint8_t board_read_byte(void)
{
    hungry_ms = 0;
    while (taken == received.count) {
        flush();
        received.count = system_read(received.bytes, sizeof received.bytes);
        taken = 0;
    }
    return received.bytes[taken++];
}

void board_write(const uint8_t *bytes, size_t count)
{
    hungry_ms = 0;
    for (size_t i = 0; i < count; i++) {
        if (unsent.count == sizeof unsent.bytes) {
            flush();
        }
        unsent.bytes[unsent.count++] = bytes[i];
    }
}

uint32_t board_cycles(void)
{
    return 0;
}

uint32_t board_clock_hz(void)
{
    return 0;
}

void board_mask_interrupts(void)
{
}

void board_unmask_interrupts(void)
{
}

void board_watchdog_allow(uint32_t milliseconds)
{
    hungry_ms = 0;
    allowed_ms = (sig_atomic_t)milliseconds;
}

board_reset_cause board_last_reset(void)
{
    return (board_reset_cause)last_reset;
}

void board_reset(void)
{
    restart(BOARD_RESET_SOFTWARE);
}

uint32_t board_stack_size(void)
{
    return 0;
}

uint32_t board_stack_high_water(void)
{
    return 0;
}

void *board_arena(size_t *size)
{
    static uint64_t arena[ARENA_SIZE / sizeof(uint64_t)];
    *size = sizeof arena;
    return arena;
}

/* A real crash is left to the operating system or a sanitizer, which can say more. */
void board_provoke_fault(void)
{
    const board_fault fault = {.pc = (uint32_t)(uintptr_t)board_provoke_fault,
                               .lr = (uint32_t)(uintptr_t)__builtin_return_address(0)};
    app_report_fault(&fault);
    restart(BOARD_RESET_FAULT);
}
