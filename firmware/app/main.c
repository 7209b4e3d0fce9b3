/* The chip's entry point. The host has its own. */
#include "app.h"
#include "board.h"

int main(void)
{
    board_init();
    app_run();
}
