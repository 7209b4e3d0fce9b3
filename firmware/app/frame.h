/* Frames on the wire: a zero, COBS(kind, sequence number, payload, CRC-32), and two zeros. */
#ifndef FRAME_H
#define FRAME_H

#include <stdbool.h>

#include "message.h"

typedef struct {
    uint8_t kind;
    uint16_t sequence;
    reader payload; /* valid until the next frame is received */
    uint32_t crc;
} frame;

/* Waits for a frame. Returns false if what came was damaged. */
bool frame_receive(frame *received);

void frame_send(reply_kind kind, uint16_t sequence, const uint8_t *payload, size_t size);

#endif
