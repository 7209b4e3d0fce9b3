/* The host board's operating system, on Windows, which has no signal to interrupt a hang with.
   The application runs in a thread, and a restart is a new thread. Ending one is safe, since the
   application takes no lock and has no heap. */
#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN

#include <stdlib.h>
#include <windows.h>

#include "app.h"
#include "board.h"
#include "system.h"

#define TICK (SYSTEM_TICK_MS * 10000ULL) /* in a FILETIME's units of 100 ns */

static volatile system_tick on_tick;

void system_restart(void)
{
    ExitThread(0);
}

void system_start_ticks(system_tick tick)
{
    on_tick = tick;
}

size_t system_read(uint8_t *bytes, size_t most)
{
    DWORD count = 0;
    const BOOL done = ReadFile(GetStdHandle(STD_INPUT_HANDLE), bytes, (DWORD)most, &count, NULL);
    if (!done || count == 0) {
        ExitProcess(done || GetLastError() == ERROR_BROKEN_PIPE ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    return count;
}

size_t system_write(const uint8_t *bytes, size_t count)
{
    DWORD written = 0;
    if (!WriteFile(GetStdHandle(STD_OUTPUT_HANDLE), bytes, (DWORD)count, &written, NULL)) {
        ExitProcess(EXIT_FAILURE);
    }
    return written;
}

static DWORD WINAPI run_application(void *unused)
{
    (void)unused;
    board_init();
    app_run();
}

static uint64_t processor_time(HANDLE thread)
{
    FILETIME created;
    FILETIME ended;
    FILETIME kernel;
    FILETIME user = {0};
    GetThreadTimes(thread, &created, &ended, &kernel, &user);
    return ((uint64_t)user.dwHighDateTime << 32) | user.dwLowDateTime;
}

static void watch_until_restart(HANDLE thread)
{
    uint64_t next = TICK;
    while (WaitForSingleObject(thread, SYSTEM_TICK_MS) == WAIT_TIMEOUT) {
        if (on_tick != NULL && processor_time(thread) >= next) {
            CONTEXT held = {.ContextFlags = CONTEXT_CONTROL};
            next += TICK;
            SuspendThread(thread);
            GetThreadContext(thread, &held); /* returns once the thread has really stopped */
            if (on_tick()) {
                TerminateThread(thread, 0);
            } else {
                ResumeThread(thread);
            }
        }
    }
}

/* The entry point, as there is no C library to call main(). */
_Noreturn void start(void)
{
    for (;;) {
        HANDLE thread = CreateThread(NULL, 0, run_application, NULL, 0, NULL);
        if (thread == NULL) {
            ExitProcess(EXIT_FAILURE);
        }
        watch_until_restart(thread);
        CloseHandle(thread);
    }
}

#endif
