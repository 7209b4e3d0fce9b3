/* The host board's operating system, on Linux and macOS. A restart is a jump. */
#ifndef _WIN32
#define _XOPEN_SOURCE 700 /* NOLINT(bugprone-reserved-identifier) */

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#include "app.h"
#include "board.h"
#include "system.h"

static sigjmp_buf reset_vector;
static volatile system_tick on_tick;

void system_restart(void)
{
    siglongjmp(reset_vector, 1);
}

static void take_tick(int signal_number)
{
    (void)signal_number;
    if (on_tick()) {
        system_restart();
    }
}

void system_start_ticks(system_tick tick)
{
    const struct sigaction action = {.sa_handler = take_tick};
    const struct itimerval period = {{0, SYSTEM_TICK_MS * 1000L}, {0, SYSTEM_TICK_MS * 1000L}};
    on_tick = tick;
    sigaction(SIGVTALRM, &action, NULL);
    setitimer(ITIMER_VIRTUAL, &period, NULL);
}

static size_t transferred(ssize_t count)
{
    if (count == 0 || (count < 0 && errno != EINTR)) {
        exit(count == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    return count < 0 ? 0 : (size_t)count;
}

size_t system_read(uint8_t *bytes, size_t most)
{
    return transferred(read(STDIN_FILENO, bytes, most));
}

size_t system_write(const uint8_t *bytes, size_t count)
{
    return transferred(write(STDOUT_FILENO, bytes, count));
}

int main(void)
{
    (void)sigsetjmp(reset_vector, 1);
    board_init();
    app_run();
}

#endif
