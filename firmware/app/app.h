/* The application: it answers requests from the serial port until the next reset. */
#ifndef APP_H
#define APP_H

/* Call board_init() first. It sets all of its own state, so a host may call it again. */
_Noreturn void app_run(void);

#endif
