/* GCC and Clang may copy a struct or fill an array by calling the C library, whatever the source
 * says. On bare metal an exported controller has its own such functions. They are local to its
 * object file, so they neither clash with a C library's nor take their place. */
#ifndef RPMPC_FREESTANDING_H
#define RPMPC_FREESTANDING_H

#include "compiler.h"

#if defined(RPMPC_GNU) && (defined(__arm__) || defined(__riscv)) && !defined(__linux__) &&         \
    !defined(__APPLE__) && !defined(_WIN32)

typedef uint32_t __attribute__((may_alias)) rpmpc_any_word;

/* The stores are volatile, or these loops would become calls of the functions below. */
RPMPC_NOINLINE static void *rpmpc_move_bytes(void *to, const void *from, size_t size)
{
    if ((uintptr_t)to - (uintptr_t)from < size) {
        while (size-- > 0) {
            ((volatile char *)to)[size] = ((const char *)from)[size];
        }
    } else if (((uintptr_t)to | (uintptr_t)from | size) % 4 == 0) {
        for (size_t i = 0; i < size / 4; i++) {
            ((volatile rpmpc_any_word *)to)[i] = ((const rpmpc_any_word *)from)[i];
        }
    } else {
        for (size_t i = 0; i < size; i++) {
            ((volatile char *)to)[i] = ((const char *)from)[i];
        }
    }
    return to;
}

RPMPC_NOINLINE static void *rpmpc_fill_bytes(void *to, int byte, size_t size)
{
    if (((uintptr_t)to | size) % 4 == 0) {
        for (size_t i = 0; i < size / 4; i++) {
            ((volatile rpmpc_any_word *)to)[i] = (uint8_t)byte * UINT32_C(0x01010101);
        }
    } else {
        for (size_t i = 0; i < size; i++) {
            ((volatile uint8_t *)to)[i] = (uint8_t)byte;
        }
    }
    return to;
}

#define RPMPC_LOCAL(type, symbol, parameters)                                                      \
    static type rpmpc_own_##symbol parameters __asm__(#symbol);                                    \
    __attribute__((used)) static type rpmpc_own_##symbol parameters

RPMPC_LOCAL(void *, memcpy, (void *to, const void *from, size_t size))
{
    return rpmpc_move_bytes(to, from, size);
}

RPMPC_LOCAL(void *, memmove, (void *to, const void *from, size_t size))
{
    return rpmpc_move_bytes(to, from, size);
}

RPMPC_LOCAL(void *, memset, (void *to, int byte, size_t size))
{
    return rpmpc_fill_bytes(to, byte, size);
}

/* Clang calls them by the names in Arm's run-time ABI, which has a set for each alignment. */
#if defined(__clang__) && defined(__arm__)
#define RPMPC_AEABI(alignment)                                                                     \
    RPMPC_LOCAL(void, __aeabi_memcpy##alignment, (void *to, const void *from, size_t size))        \
    {                                                                                              \
        rpmpc_move_bytes(to, from, size);                                                          \
    }                                                                                              \
    RPMPC_LOCAL(void, __aeabi_memmove##alignment, (void *to, const void *from, size_t size))       \
    {                                                                                              \
        rpmpc_move_bytes(to, from, size);                                                          \
    }                                                                                              \
    RPMPC_LOCAL(void, __aeabi_memset##alignment, (void *to, size_t size, int byte))                \
    {                                                                                              \
        rpmpc_fill_bytes(to, byte, size);                                                          \
    }                                                                                              \
    RPMPC_LOCAL(void, __aeabi_memclr##alignment, (void *to, size_t size))                          \
    {                                                                                              \
        rpmpc_fill_bytes(to, 0, size);                                                             \
    }
RPMPC_AEABI()
RPMPC_AEABI(4)
RPMPC_AEABI(8)
#endif

#endif

#endif
