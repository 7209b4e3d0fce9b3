/* Private. The commands that every firmware with the library has. */
#ifndef RPMPC_LINK_COMMANDS_H
#define RPMPC_LINK_COMMANDS_H

#include "rpmpc_link.h"

/* `in` holds all of the arguments, and starts at link->controller.arguments. */
rpmpc_link_reply rpmpc_link_execute(rpmpc_link *link, uint8_t kind, rpmpc_link_reader *in,
                                    rpmpc_link_writer *out);

#endif
