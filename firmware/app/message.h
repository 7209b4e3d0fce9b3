/* Reading and writing the fields of a payload, which are little-endian and unaligned. */
#ifndef MESSAGE_H
#define MESSAGE_H

#include <stddef.h>
#include <stdint.h>

#include "protocol.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are copied as they are");

/* A handler checks `left` before it takes anything. */
typedef struct {
    const uint8_t *at;
    size_t left;
} reader;

typedef struct {
    uint8_t *at;
} writer;

typedef reply_kind command_handler(reader *in, writer *out);

static inline void copy_bytes(void *to, const void *from, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ((uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
}

static inline void take_bytes(reader *in, void *to, size_t count)
{
    copy_bytes(to, in->at, count);
    in->at += count;
    in->left -= count;
}

/* An unsigned number of one to four bytes. */
static inline uint32_t take_number(reader *in, size_t size)
{
    uint32_t value = 0;
    take_bytes(in, &value, size);
    return value;
}

static inline float take_float(reader *in)
{
    float value = 0.0F;
    take_bytes(in, &value, sizeof value);
    return value;
}

static inline void put_bytes(writer *out, const void *from, size_t count)
{
    copy_bytes(out->at, from, count);
    out->at += count;
}

static inline void put_number(writer *out, uint32_t value, size_t size)
{
    put_bytes(out, &value, size);
}

#endif
