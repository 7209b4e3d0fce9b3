/* The least that a firmware with the link can be: three functions, on standard input and output. */
#include <stdlib.h>
#include <unistd.h>

#include "mine_link.h"

/* Every other call finds no byte, as in a main loop that polls. */
static int read_byte(void *context)
{
    static unsigned calls;
    uint8_t byte = 0;
    (void)context;
    if (calls++ % 2 == 0) {
        return -1;
    }
    if (read(STDIN_FILENO, &byte, 1) != 1) {
        exit(EXIT_SUCCESS);
    }
    return byte;
}

static void write_bytes(void *context, const uint8_t *bytes, size_t count)
{
    (void)context;
    if (write(STDOUT_FILENO, bytes, count) != (ssize_t)count) {
        exit(EXIT_FAILURE);
    }
}

static uint32_t tick(void)
{
    static uint32_t ticks;
    return ticks++;
}

int main(void)
{
    static const rpmpc_link_port port = {.read = read_byte, .write = write_bytes, .clock = tick};
    static mine_controller controller;
    static mine_link memory;
    rpmpc_link *link = mine_link_start(&memory, &controller, &port, RPMPC_LINK_RESET_UNKNOWN);
    for (;;) {
        (void)rpmpc_link_poll(link);
    }
}
