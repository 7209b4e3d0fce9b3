/* Private. Frames on the wire: a zero, COBS(kind, sequence number, payload, CRC-32), two zeros. */
#ifndef RPMPC_LINK_FRAME_H
#define RPMPC_LINK_FRAME_H

#include "rpmpc_link.h"

typedef struct {
    uint8_t kind;
    uint16_t sequence;
    rpmpc_link_reader payload; /* valid until the next byte is received */
    uint32_t crc;
} rpmpc_link_frame;

typedef enum {
    RPMPC_LINK_FRAME_INCOMPLETE, /* the port has no more bytes for now */
    RPMPC_LINK_FRAME_DAMAGED,
    RPMPC_LINK_FRAME_WHOLE
} rpmpc_link_arrival;

rpmpc_link_arrival rpmpc_link_receive(const rpmpc_link_port *port, rpmpc_link_receiver *receiver,
                                      rpmpc_link_frame *received);

void rpmpc_link_send(const rpmpc_link_port *port, rpmpc_link_reply kind, uint16_t sequence,
                     const uint8_t *payload, size_t size);

#endif
