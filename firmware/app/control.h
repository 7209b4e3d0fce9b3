/* The generated controller and its link: all of the application that depends on the spec. */
#ifndef CONTROL_H
#define CONTROL_H

#include "rpmpc_link.h"

extern const char control_build_id[];

rpmpc_link *control_start(const rpmpc_link_port *port, rpmpc_link_reset last_reset);

/* Allows a control step with the present settings its time before it counts as a hang, and returns
   that time in ms. */
uint16_t control_fit_watchdog(void);

#endif
