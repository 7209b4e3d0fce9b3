/* The fields of a payload, which are little-endian and unaligned on any processor. */
#ifndef RPMPC_LINK_FIELDS_H
#define RPMPC_LINK_FIELDS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A handler checks `left` before it takes anything. Past the end, it would get zeros. */
typedef struct {
    const uint8_t *at;
    size_t left;
} rpmpc_link_reader;

/* What is put past the end is dropped. An answer has room for RPMPC_LINK_MAX_PAYLOAD at least. */
typedef struct {
    uint8_t *at;
    size_t left;
} rpmpc_link_writer;

/* A number is unsigned, and its size is one to four bytes. */
uint32_t rpmpc_link_take_number(rpmpc_link_reader *in, size_t size);
float rpmpc_link_take_float(rpmpc_link_reader *in);
void rpmpc_link_take_bytes(rpmpc_link_reader *in, void *to, size_t count);

void rpmpc_link_put_number(rpmpc_link_writer *out, uint32_t value, size_t size);
void rpmpc_link_put_floats(rpmpc_link_writer *out, const float *values, size_t count);
void rpmpc_link_put_bytes(rpmpc_link_writer *out, const void *from, size_t count);

/* A named value in the answer to DETAILS. One that does not fit is left out whole. */
void rpmpc_link_put_number_detail(rpmpc_link_writer *out, const char *name, uint32_t value);
void rpmpc_link_put_text_detail(rpmpc_link_writer *out, const char *name, const char *text);

#ifdef __cplusplus
}
#endif

#endif
