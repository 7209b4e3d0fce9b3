/* The commands that take a QP into the board's free RAM and solve it there. */
#ifndef UPLOAD_H
#define UPLOAD_H

#include "rpmpc_link.h"

void upload_forget(void);
rpmpc_link_handler upload_begin, upload_write, upload_solve, upload_read;

#endif
