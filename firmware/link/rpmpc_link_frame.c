#include "rpmpc_link_frame.h"

#define HEADER 3U
#define CRC_SIZE 4U
#define LONGEST_RUN 254U

/* C99's static assertion; see decode(). */
typedef char request_is_short[HEADER + RPMPC_LINK_MAX_PAYLOAD + CRC_SIZE < LONGEST_RUN ? 1 : -1];

/* The CRC-32 of zlib and Ethernet, four bits at a time. The host knows by this table that an ELF
   holds the library. */
static uint32_t crc32(uint32_t crc, const uint8_t *bytes, size_t count)
{
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc = ~crc;
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        crc = (crc >> 4) ^ table[crc % 16];
        crc = (crc >> 4) ^ table[crc % 16];
    }
    return ~crc;
}

/* Undoes COBS in place; the data starts at bytes[1]. A request is too short to hold a run of
   full length, so every code but the first stands for a zero. */
static bool decode(uint8_t *bytes, size_t count)
{
    size_t at = 0;
    while (at < count) {
        const size_t next = at + bytes[at];
        bytes[at] = 0;
        at = next;
    }
    return at == count;
}

static bool unpack(uint8_t *bytes, size_t count, rpmpc_link_frame *received)
{
    if (count < 1 + HEADER + CRC_SIZE || !decode(bytes, count)) {
        return false;
    }
    const size_t checked = count - 1 - CRC_SIZE;
    rpmpc_link_reader tail = {bytes + 1 + checked, CRC_SIZE};
    received->crc = rpmpc_link_take_number(&tail, CRC_SIZE);
    received->payload = (rpmpc_link_reader){bytes + 1, checked};
    received->kind = (uint8_t)rpmpc_link_take_number(&received->payload, 1);
    received->sequence = (uint16_t)rpmpc_link_take_number(&received->payload, 2);
    return received->crc == crc32(0, bytes + 1, checked);
}

rpmpc_link_arrival rpmpc_link_receive(const rpmpc_link_port *port, rpmpc_link_receiver *receiver,
                                      rpmpc_link_frame *received)
{
    for (int byte = port->read(port->context); byte >= 0; byte = port->read(port->context)) {
        const size_t count = receiver->count;
        if (byte == 0) {
            const bool overflowed = receiver->overflowed;
            receiver->count = 0;
            receiver->overflowed = false;
            if (count > 1) { /* one byte alone is a damaged delimiter, and no frame was lost */
                const bool whole = !overflowed && unpack(receiver->bytes, count, received);
                return whole ? RPMPC_LINK_FRAME_WHOLE : RPMPC_LINK_FRAME_DAMAGED;
            }
        } else if (count < sizeof receiver->bytes) {
            receiver->bytes[receiver->count++] = (uint8_t)byte;
        } else {
            receiver->overflowed = true;
        }
    }
    return RPMPC_LINK_FRAME_INCOMPLETE;
}

/* The bytes since the last zero, after a place for their code. */
typedef struct {
    const rpmpc_link_port *port;
    uint8_t bytes[1 + LONGEST_RUN];
    size_t count;
} run;

static void end_run(run *pending)
{
    pending->bytes[0] = (uint8_t)(pending->count + 1);
    pending->port->write(pending->port->context, pending->bytes, pending->count + 1);
    pending->count = 0;
}

static void encode(run *pending, const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] != 0) {
            pending->bytes[++pending->count] = bytes[i];
        }
        if (bytes[i] == 0 || pending->count == LONGEST_RUN) {
            end_run(pending);
        }
    }
}

/* The first zero ends any noise. The last is a spare, so that one bad byte cannot leave the
   receiver waiting for the end of the frame. */
void rpmpc_link_send(const rpmpc_link_port *port, rpmpc_link_reply kind, uint16_t sequence,
                     const uint8_t *payload, size_t size)
{
    static const uint8_t zeros[2] = {0};
    const uint8_t header[HEADER] = {(uint8_t)kind, (uint8_t)sequence, (uint8_t)(sequence >> 8)};
    uint8_t crc[CRC_SIZE];
    rpmpc_link_writer tail = {crc, CRC_SIZE};
    rpmpc_link_put_number(&tail, crc32(crc32(0, header, HEADER), payload, size), CRC_SIZE);
    run pending;
    pending.port = port;
    pending.count = 0;
    port->write(port->context, zeros, 1);
    encode(&pending, header, HEADER);
    encode(&pending, payload, size);
    encode(&pending, crc, CRC_SIZE);
    end_run(&pending);
    port->write(port->context, zeros, 2);
}
