/* Version 1 of the UART protocol under names with no prefix, in a file that stands alone, for
   programs that include it. ../link/rpmpc_link_protocol.h has these numbers and the optional
   commands; a test holds the two together. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

enum {
    PROTOCOL_VERSION = 1,
    PROTOCOL_MAX_PAYLOAD = 240, /* of a request, so that a frame fits a 256-byte receive ring */
    PROTOCOL_MAX_NAME = 96
};

typedef enum {
    COMMAND_HELLO = 0x01,
    COMMAND_PART = 0x02,
    COMMAND_IDENTIFY = 0x03,
    COMMAND_CONFIGURE = 0x04,
    COMMAND_RESET = 0x05,
    COMMAND_SET_INPUT = 0x06,
    COMMAND_STEP = 0x07,
    COMMAND_REBOOT = 0x08,
    COMMAND_QP_BEGIN = 0x10,
    COMMAND_QP_WRITE = 0x11,
    COMMAND_QP_SOLVE = 0x12,
    COMMAND_QP_READ = 0x13,
    COMMAND_PROVOKE_HANG = 0x70, /* these two exist only with RPMPC_TEST_HOOKS */
    COMMAND_PROVOKE_FAULT = 0x71
} command_kind;

typedef enum {
    /* Answers to a request that was taken. They use up its sequence number. */
    REPLY_OK = 0x80,
    REPLY_UNKNOWN_COMMAND = 0x81,
    REPLY_BAD_LENGTH = 0x82,
    REPLY_BAD_ARGUMENT = 0x83,
    REPLY_TOO_BIG = 0x84,
    /* The rest do not. */
    REPLY_HELLO = 0x90,
    REPLY_DAMAGED = 0x91,
    REPLY_RESTARTED = 0x92,
    REPLY_OUT_OF_SEQUENCE = 0x93,
    REPLY_BUSY = 0x94,
    REPLY_BOOT = 0x95,
    REPLY_FAULT = 0x96
} reply_kind;

#endif
