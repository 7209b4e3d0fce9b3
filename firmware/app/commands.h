/* The commands. Each checks its arguments, and changes nothing if it refuses them. */
#ifndef COMMANDS_H
#define COMMANDS_H

#include <stdbool.h>

#include "message.h"
#include "rpmpc.h"

#define SETTINGS_SIZE 21U

reply_kind command_execute(uint8_t kind, reader *in, writer *out);

/* Takes SETTINGS_SIZE bytes. Returns false if a value is out of range. */
bool take_settings(reader *in, rpmpc_settings *settings);

/* control.c is all that depends on the spec. It sizes these for the largest command. */
extern uint8_t command_arguments[];
extern const size_t command_arguments_size;
extern uint8_t command_answer[];

void control_start(void);
command_handler control_identify, control_configure, control_reset, control_set_input, control_step;

/* How long a control step may take, with the present settings, before it counts as a hang. */
uint32_t control_watchdog_ms(void);

void upload_forget(void);
command_handler upload_begin, upload_write, upload_solve, upload_read;

#endif
