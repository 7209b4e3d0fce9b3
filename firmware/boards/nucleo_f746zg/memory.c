/* The functions that a compiler may call even in freestanding code, and their Arm EABI forms.
   Volatile stores keep it from turning these loops into calls to themselves. */
#include <stddef.h>
#include <stdint.h>

typedef uint32_t __attribute__((may_alias)) word;

/* NOLINTBEGIN(bugprone-reserved-identifier, bugprone-easily-swappable-parameters) */

static size_t whole_words(uintptr_t addresses, size_t count)
{
    return addresses % sizeof(word) == 0 ? count / sizeof(word) : 0;
}

static void copy_upwards(void *to, const void *from, size_t count)
{
    const size_t words = whole_words((uintptr_t)to | (uintptr_t)from, count);
    for (size_t i = 0; i < words; i++) {
        ((volatile word *)to)[i] = ((const word *)from)[i];
    }
    for (size_t i = words * sizeof(word); i < count; i++) {
        ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
}

static void fill(void *to, size_t count, uint8_t byte)
{
    const size_t words = whole_words((uintptr_t)to, count);
    for (size_t i = 0; i < words; i++) {
        ((volatile word *)to)[i] = byte * 0x01010101U;
    }
    for (size_t i = words * sizeof(word); i < count; i++) {
        ((volatile uint8_t *)to)[i] = byte;
    }
}

void *memcpy(void *to, const void *from, size_t count)
{
    copy_upwards(to, from, count);
    return to;
}

void *memmove(void *to, const void *from, size_t count)
{
    if ((uintptr_t)to - (uintptr_t)from >= count) {
        copy_upwards(to, from, count);
        return to;
    }
    while (count-- > 0) {
        ((volatile uint8_t *)to)[count] = ((const uint8_t *)from)[count];
    }
    return to;
}

void *memset(void *to, int byte, size_t count)
{
    fill(to, count, (uint8_t)byte);
    return to;
}

int memcmp(const void *left, const void *right, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const int difference = ((const uint8_t *)left)[i] - ((const uint8_t *)right)[i];
        if (difference != 0) {
            return difference;
        }
    }
    return 0;
}

void __aeabi_memset(void *to, size_t count, int byte)
{
    fill(to, count, (uint8_t)byte);
}

void __aeabi_memclr(void *to, size_t count)
{
    fill(to, count, 0);
}

#define SAME_AS(name) __attribute__((alias(#name)))
void *__aeabi_memcpy(void *to, const void *from, size_t count) SAME_AS(memcpy);
void *__aeabi_memcpy4(void *to, const void *from, size_t count) SAME_AS(memcpy);
void *__aeabi_memcpy8(void *to, const void *from, size_t count) SAME_AS(memcpy);
void *__aeabi_memmove(void *to, const void *from, size_t count) SAME_AS(memmove);
void *__aeabi_memmove4(void *to, const void *from, size_t count) SAME_AS(memmove);
void *__aeabi_memmove8(void *to, const void *from, size_t count) SAME_AS(memmove);
void __aeabi_memset4(void *to, size_t count, int byte) SAME_AS(__aeabi_memset);
void __aeabi_memset8(void *to, size_t count, int byte) SAME_AS(__aeabi_memset);
void __aeabi_memclr4(void *to, size_t count) SAME_AS(__aeabi_memclr);
void __aeabi_memclr8(void *to, size_t count) SAME_AS(__aeabi_memclr);

/* NOLINTEND(bugprone-reserved-identifier, bugprone-easily-swappable-parameters) */
