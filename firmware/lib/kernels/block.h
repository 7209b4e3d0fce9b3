/* Eight floats held in registers: the unit in which every inner loop works.
 *
 * A matrix is stored as blocks of eight rows, column by column, so one instruction loads a column
 * and eight independent sums advance together. Vectors are padded with zeros to whole blocks. Only
 * loads, stores and maxima differ between processors, so all give the same bits. */
#ifndef RPMPC_BLOCK_H
#define RPMPC_BLOCK_H

#include "scalar.h"

#define RPMPC_BLOCKS(count) (((count) + 7) / 8)
#define RPMPC_PADDED(count) (8 * RPMPC_BLOCKS(count))

typedef struct {
    float v0, v1, v2, v3, v4, v5, v6, v7;
} rpmpc_eight;

/* Compilers do not form VLDM or VSTM, which need consecutive registers, so these name them: one
 * bank for terms, which are used at once, and one for sums, which last through a loop. */
#ifdef RPMPC_VFP
/* clang-format off */
#define RPMPC_BANK(a, b, c, d, e, f, g, h)                                                         \
    register float v0 __asm__(#a), v1 __asm__(#b), v2 __asm__(#c), v3 __asm__(#d),                 \
                   v4 __asm__(#e), v5 __asm__(#f), v6 __asm__(#g), v7 __asm__(#h)
#define RPMPC_BANK_AS(use) use(v0), use(v1), use(v2), use(v3), use(v4), use(v5), use(v6), use(v7)
/* clang-format on */

RPMPC_INLINE rpmpc_eight rpmpc_next_terms(const float **from)
{
    RPMPC_BANK(s8, s9, s10, s11, s12, s13, s14, s15);
    __asm__ volatile("vldmia %0!, {s8-s15}" : "+r"(*from), RPMPC_BANK_AS("=t") : : "memory");
    return RPMPC_MAKE(rpmpc_eight, v0, v1, v2, v3, v4, v5, v6, v7);
}

RPMPC_INLINE rpmpc_eight rpmpc_next_sums(const float **from)
{
    RPMPC_BANK(s16, s17, s18, s19, s20, s21, s22, s23);
    __asm__ volatile("vldmia %0!, {s16-s23}" : "+r"(*from), RPMPC_BANK_AS("=t") : : "memory");
    return RPMPC_MAKE(rpmpc_eight, v0, v1, v2, v3, v4, v5, v6, v7);
}

RPMPC_INLINE void rpmpc_put_sums(float **to, rpmpc_eight sums)
{
    RPMPC_BANK(s16, s17, s18, s19, s20, s21, s22, s23);
    v0 = sums.v0, v1 = sums.v1, v2 = sums.v2, v3 = sums.v3;
    v4 = sums.v4, v5 = sums.v5, v6 = sums.v6, v7 = sums.v7;
    __asm__ volatile("vstmia %0!, {s16-s23}" : "+r"(*to) : RPMPC_BANK_AS("t") : "memory");
}

/* Has these computed here. GCC would wait until after the next load, and copy their terms. */
RPMPC_INLINE rpmpc_eight rpmpc_now(rpmpc_eight a)
{
    __asm__ volatile(""
                     :
                     : "t"(a.v0), "t"(a.v1), "t"(a.v2), "t"(a.v3), "t"(a.v4), "t"(a.v5), "t"(a.v6),
                       "t"(a.v7));
    return a;
}
#else
RPMPC_INLINE rpmpc_eight rpmpc_now(rpmpc_eight a)
{
    return a;
}

RPMPC_INLINE rpmpc_eight rpmpc_next_terms(const float **from)
{
    const float *v = *from;
    *from += 8;
    return RPMPC_MAKE(rpmpc_eight, v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]);
}

RPMPC_INLINE rpmpc_eight rpmpc_next_sums(const float **from)
{
    return rpmpc_next_terms(from);
}

RPMPC_INLINE void rpmpc_put_sums(float **to, rpmpc_eight sums)
{
    float *v = *to;
    *to += 8;
    v[0] = sums.v0, v[1] = sums.v1, v[2] = sums.v2, v[3] = sums.v3;
    v[4] = sums.v4, v[5] = sums.v5, v[6] = sums.v6, v[7] = sums.v7;
}
#endif

RPMPC_INLINE rpmpc_eight rpmpc_sums_at(const float *from)
{
    return rpmpc_next_sums(&from);
}

/* Eight entries along one row of a block. */
RPMPC_INLINE rpmpc_eight rpmpc_along(const float *row)
{
    return RPMPC_MAKE(rpmpc_eight, row[0], row[8], row[16], row[24], row[32], row[40], row[48],
                      row[56]);
}

RPMPC_INLINE void rpmpc_put_along(float *row, rpmpc_eight a)
{
    row[0] = a.v0, row[8] = a.v1, row[16] = a.v2, row[24] = a.v3;
    row[32] = a.v4, row[40] = a.v5, row[48] = a.v6, row[56] = a.v7;
}

RPMPC_INLINE rpmpc_eight rpmpc_zeros(void)
{
    static const float zeros[8] = {0};
    return rpmpc_sums_at(zeros);
}

/* sums + scale * terms */
RPMPC_INLINE rpmpc_eight rpmpc_add_scaled(rpmpc_eight sums, float scale, rpmpc_eight terms)
{
    return RPMPC_MAKE(rpmpc_eight, rpmpc_fma(scale, terms.v0, sums.v0),
                      rpmpc_fma(scale, terms.v1, sums.v1), rpmpc_fma(scale, terms.v2, sums.v2),
                      rpmpc_fma(scale, terms.v3, sums.v3), rpmpc_fma(scale, terms.v4, sums.v4),
                      rpmpc_fma(scale, terms.v5, sums.v5), rpmpc_fma(scale, terms.v6, sums.v6),
                      rpmpc_fma(scale, terms.v7, sums.v7));
}

RPMPC_INLINE rpmpc_eight rpmpc_scaled(float scale, rpmpc_eight a)
{
    return RPMPC_MAKE(rpmpc_eight, scale * a.v0, scale * a.v1, scale * a.v2, scale * a.v3,
                      scale * a.v4, scale * a.v5, scale * a.v6, scale * a.v7);
}

RPMPC_INLINE rpmpc_eight rpmpc_times(rpmpc_eight a, rpmpc_eight b)
{
    return RPMPC_MAKE(rpmpc_eight, a.v0 * b.v0, a.v1 * b.v1, a.v2 * b.v2, a.v3 * b.v3, a.v4 * b.v4,
                      a.v5 * b.v5, a.v6 * b.v6, a.v7 * b.v7);
}

/* sum + a . b, as two chains so that neither waits long for the other. */
RPMPC_INLINE float rpmpc_add_dot(float sum, rpmpc_eight a, rpmpc_eight b)
{
    float odd = a.v1 * b.v1;
    sum = rpmpc_fma(a.v0, b.v0, sum);
    odd = rpmpc_fma(a.v3, b.v3, odd);
    sum = rpmpc_fma(a.v2, b.v2, sum);
    odd = rpmpc_fma(a.v5, b.v5, odd);
    sum = rpmpc_fma(a.v4, b.v4, sum);
    odd = rpmpc_fma(a.v7, b.v7, odd);
    return rpmpc_fma(a.v6, b.v6, sum) + odd;
}

RPMPC_INLINE float rpmpc_least(float least, rpmpc_eight a)
{
    const float front = rpmpc_min(rpmpc_min(a.v0, a.v1), rpmpc_min(a.v2, a.v3));
    const float back = rpmpc_min(rpmpc_min(a.v4, a.v5), rpmpc_min(a.v6, a.v7));
    return rpmpc_min(rpmpc_min(front, back), least);
}

/* sums + B x, for the first `width` columns of a block B. */
RPMPC_INLINE rpmpc_eight rpmpc_add_product(rpmpc_eight sums, const float *block, const float *x,
                                           int width)
{
    for (const float *end = x + width; x != end; x++) {
#ifdef RPMPC_OPTIMISED
        sums = rpmpc_add_scaled(sums, *x, rpmpc_next_terms(&block));
#else /* each call would copy its blocks, at the deepest point of the stack */
        sums.v0 = rpmpc_fma(*x, *block++, sums.v0);
        sums.v1 = rpmpc_fma(*x, *block++, sums.v1);
        sums.v2 = rpmpc_fma(*x, *block++, sums.v2);
        sums.v3 = rpmpc_fma(*x, *block++, sums.v3);
        sums.v4 = rpmpc_fma(*x, *block++, sums.v4);
        sums.v5 = rpmpc_fma(*x, *block++, sums.v5);
        sums.v6 = rpmpc_fma(*x, *block++, sums.v6);
        sums.v7 = rpmpc_fma(*x, *block++, sums.v7);
#endif
    }
    return sums;
}

/* x += B' weights, for the first `width` columns of a block B. */
RPMPC_INLINE void rpmpc_add_transposed(float *x, const float *block, rpmpc_eight weights, int width)
{
    for (const float *end = x + width; x != end; x++) {
        *x = rpmpc_add_dot(*x, rpmpc_next_terms(&block), weights);
    }
}

/* The same, for a block whose last four rows are zero. */
RPMPC_INLINE void rpmpc_add_half_transposed(float *x, const float *block, rpmpc_eight weights,
                                            int width)
{
    for (const float *end = x + width; x != end; x++) {
        const rpmpc_eight a = rpmpc_next_terms(&block);
        const float pair = rpmpc_fma(a.v1, weights.v1, rpmpc_fma(a.v0, weights.v0, *x));
        *x = rpmpc_fma(a.v3, weights.v3, rpmpc_fma(a.v2, weights.v2, pair));
    }
}

/* to = scale * the first `width` entries of one row of a block. */
RPMPC_INLINE void rpmpc_gather(float *to, const float *row, int width, float scale)
{
    const float *end = to + width;
    for (; end - to >= 8; row += 64) {
        rpmpc_put_sums(&to, rpmpc_scaled(scale, rpmpc_along(row)));
    }
    for (; to != end; row += 8) {
        *to++ = scale * *row;
    }
}

/* to += scale * the first `width` entries of one row of a block. */
RPMPC_INLINE void rpmpc_add_along(float *to, float scale, const float *row, int width)
{
    for (; width >= 8; width -= 8, row += 64) {
        const rpmpc_eight sums = rpmpc_sums_at(to);
        rpmpc_put_sums(&to, rpmpc_add_scaled(sums, scale, rpmpc_along(row)));
    }
    RPMPC_UNROLL(7)
    for (int j = 0; j < 7; j++) {
        if (j == width) {
            break;
        }
        to[j] = rpmpc_fma(scale, row[8 * j], to[j]);
    }
}

RPMPC_INLINE void rpmpc_scatter(float *row, const float *from, int width)
{
    const float *end = from + width;
    for (; end - from >= 8; row += 64) {
        rpmpc_put_along(row, rpmpc_next_terms(&from));
    }
    for (; from != end; row += 8) {
        *row = *from++;
    }
}

/* The vector operations below run over whole blocks, so they reach into the padding. */

RPMPC_INLINE void rpmpc_clear(float *x, int count)
{
    const rpmpc_eight zeros = rpmpc_zeros();
    for (const float *end = x + count; x < end;) {
        rpmpc_put_sums(&x, zeros);
    }
}

RPMPC_INLINE void rpmpc_copy(float *to, const float *from, int count)
{
    for (const float *end = to + count; to < end;) {
        rpmpc_put_sums(&to, rpmpc_next_sums(&from));
    }
}

/* y += scale * x */
RPMPC_INLINE void rpmpc_axpy(float *y, float scale, const float *x, int count)
{
    for (const float *end = y + count; y < end;) {
        const rpmpc_eight sums = rpmpc_sums_at(y);
        rpmpc_put_sums(&y, rpmpc_add_scaled(sums, scale, rpmpc_next_terms(&x)));
    }
}

RPMPC_INLINE float rpmpc_dot(const float *x, const float *y, int count)
{
    float sum = 0.0F;
    for (const float *end = x + count; x < end;) {
        const rpmpc_eight left = rpmpc_next_sums(&x);
        sum = rpmpc_add_dot(sum, left, rpmpc_next_terms(&y));
    }
    return sum;
}

/* |x|^2 */
RPMPC_INLINE float rpmpc_square(const float *x, int count)
{
    float sum = 0.0F;
    for (const float *end = x + count; x < end;) {
        const rpmpc_eight terms = rpmpc_next_terms(&x);
        sum = rpmpc_add_dot(sum, terms, terms);
    }
    return sum;
}

#endif
