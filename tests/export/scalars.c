/* Compares the arithmetic of kernels/scalar.h with the C library's. Prints the first difference. */
#include <math.h>
#include <stdio.h>

#include "kernels/scalar.h"

static uint32_t draw(void)
{
    static uint64_t state = 746;
    state = (state * 6364136223846793005U) + 1442695040888963407U;
    return (uint32_t)(state >> 32);
}

/* Any float; often an extreme one, or one with few bits, whose sums land on ties. */
static float any(void)
{
    static const uint32_t exponents[] = {0, 0, 1, 2, 50, 52, 63, 103, 126, 127, 128, 191, 254, 255};
    uint32_t fraction = draw() & 0x7FFFFFU;
    fraction = draw() % 2 != 0 ? fraction & draw() & draw() & draw() : fraction;
    fraction = draw() % 4 == 0 ? (fraction << (draw() % 24)) & 0x7FFFFFU : fraction;
    fraction = draw() % 8 == 0 ? fraction ^ 0x7FFFFFU : fraction;
    const uint32_t exponent = draw() % 2 != 0 ? draw() % 256 : exponents[draw() % 14];
    return rpmpc_float_of((draw() & RPMPC_SIGN_BIT) | (exponent << 23) | fraction);
}

static bool same(float a, float b)
{
    return rpmpc_bits_of(a) == rpmpc_bits_of(b) || (isnan(a) && isnan(b));
}

int main(void)
{
    for (int i = 0; i < 2000000; i++) {
        const float a = any();
        const float b = any();
        float c = any();
        if (i % 3 == 1) { /* all but cancels the product */
            c = rpmpc_float_of(rpmpc_bits_of(-a * b) + (draw() % 5) - 2);
        } else if (i % 3 == 2) { /* overlaps it, or just fails to */
            c = ldexpf(frexpf(c, &(int){0}), (ilogbf(a * b) % 200) + (int)(draw() % 120) - 60);
        }
        if (!same(rpmpc_fma(a, b, c), fmaf(a, b, c)) || !same(rpmpc_sqrt(a), sqrtf(a)) ||
            !same(rpmpc_abs(a), fabsf(a))) {
            printf("%a %a %a\n", (double)a, (double)b, (double)c);
            return 1;
        }
    }
    /* Significands with an even exponent and an odd one. */
    for (uint32_t bits = 0x3F000000U; bits < 0x40000000U; bits += 13) {
        if (!same(rpmpc_sqrt(rpmpc_float_of(bits)), sqrtf(rpmpc_float_of(bits)))) {
            printf("root of %a\n", (double)rpmpc_float_of(bits));
            return 1;
        }
    }
    return 0;
}
