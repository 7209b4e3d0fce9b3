#include "rpmpc_link_fields.h"

#include "rpmpc_link_protocol.h"

typedef union {
    float value;
    uint32_t bits;
} float_bits;

static uint8_t take_byte(rpmpc_link_reader *in)
{
    if (in->left == 0) {
        return 0;
    }
    in->left--;
    return *in->at++;
}

static void put_byte(rpmpc_link_writer *out, uint8_t byte)
{
    if (out->left > 0) {
        out->left--;
        *out->at++ = byte;
    }
}

uint32_t rpmpc_link_take_number(rpmpc_link_reader *in, size_t size)
{
    uint32_t value = 0;
    for (size_t i = 0; i < size; i++) {
        value |= (uint32_t)take_byte(in) << (8 * i);
    }
    return value;
}

float rpmpc_link_take_float(rpmpc_link_reader *in)
{
    float_bits field;
    field.bits = rpmpc_link_take_number(in, 4);
    return field.value;
}

void rpmpc_link_take_bytes(rpmpc_link_reader *in, void *to, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ((uint8_t *)to)[i] = take_byte(in);
    }
}

void rpmpc_link_put_number(rpmpc_link_writer *out, uint32_t value, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        put_byte(out, (uint8_t)(value >> (8 * i)));
    }
}

void rpmpc_link_put_floats(rpmpc_link_writer *out, const float *values, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        float_bits field;
        field.value = values[i];
        rpmpc_link_put_number(out, field.bits, 4);
    }
}

void rpmpc_link_put_bytes(rpmpc_link_writer *out, const void *from, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        put_byte(out, ((const uint8_t *)from)[i]);
    }
}

/* With its zero. The volatile keeps a compiler from calling strlen, which there may not be. */
static size_t size_of_text(const volatile char *text)
{
    size_t size = 1;
    while (text[size - 1] != '\0') {
        size++;
    }
    return size;
}

static void put_detail(rpmpc_link_writer *out, const char *name, rpmpc_link_detail_type type,
                       const void *value, size_t size)
{
    const size_t name_size = size_of_text(name);
    if (name_size + 1 + size <= out->left) {
        rpmpc_link_put_bytes(out, name, name_size);
        put_byte(out, (uint8_t)type);
        rpmpc_link_put_bytes(out, value, size);
    }
}

void rpmpc_link_put_number_detail(rpmpc_link_writer *out, const char *name, uint32_t value)
{
    uint8_t bytes[4];
    rpmpc_link_writer field = {bytes, sizeof bytes};
    rpmpc_link_put_number(&field, value, sizeof bytes);
    put_detail(out, name, RPMPC_LINK_DETAIL_NUMBER, bytes, sizeof bytes);
}

void rpmpc_link_put_text_detail(rpmpc_link_writer *out, const char *name, const char *text)
{
    put_detail(out, name, RPMPC_LINK_DETAIL_TEXT, text, size_of_text(text));
}
