/* A PC as the board. Standard input and output are the serial port, and the end of input is the
   end of the program. The watchdog counts processor time, so a loaded machine does not trip it. */
#define _XOPEN_SOURCE 700 /* NOLINT(bugprone-reserved-identifier) */

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#include "app.h"
#include "board.h"

#define TICK_MS 50
#define ARENA_SIZE (304U * 1024U) /* about what the chip has left beside a small controller */

static sigjmp_buf reset_vector;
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
        const ssize_t count = write(STDOUT_FILENO, unsent.bytes + sent, unsent.count - sent);
        if (count < 0 && errno != EINTR) {
            exit(EXIT_FAILURE);
        }
        sent += count > 0 ? (size_t)count : 0;
    }
    unsent.count = 0;
}

static _Noreturn void restart(board_reset_cause cause)
{
    last_reset = (sig_atomic_t)cause;
    siglongjmp(reset_vector, 1);
}

static void tick(int signal_number)
{
    (void)signal_number;
    hungry_ms += TICK_MS;
    if (hungry_ms > allowed_ms) {
        restart(BOARD_RESET_WATCHDOG);
    }
}

void board_init(void)
{
    const struct sigaction action = {.sa_handler = tick};
    const struct itimerval period = {{0, TICK_MS * 1000L}, {0, TICK_MS * 1000L}};
    board_watchdog_allow(BOARD_WATCHDOG_SHORT_MS);
    sigaction(SIGVTALRM, &action, NULL);
    setitimer(ITIMER_VIRTUAL, &period, NULL);
}

uint8_t board_read_byte(void)
{
    hungry_ms = 0;
    while (taken == received.count) {
        flush();
        const ssize_t count = read(STDIN_FILENO, received.bytes, sizeof received.bytes);
        if (count > 0) {
            received.count = (size_t)count;
            taken = 0;
        } else if (count == 0 || errno != EINTR) {
            exit(count == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
        }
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

int main(void)
{
    (void)sigsetjmp(reset_vector, 1);
    board_init();
    app_run();
}
