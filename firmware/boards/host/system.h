/* What the host board needs of the operating system: posix.c, or windows.c. Each starts it. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SYSTEM_TICK_MS 50

/* Called after each SYSTEM_TICK_MS of the application's processor time, while the application is
   held still. It restarts the application by returning true. */
typedef bool (*system_tick)(void);

void system_start_ticks(system_tick tick);

/* Some bytes of standard input, or to standard output. They end the program if the stream ends. */
size_t system_read(uint8_t *bytes, size_t most);
size_t system_write(const uint8_t *bytes, size_t count);

/* Abandons the application's stack, and runs the application again. */
_Noreturn void system_restart(void);

#endif
