/* The active-set method's factors: an orthogonal basis for the active rows, kept up to date.
 *
 * With the active rows as the rows of A,   V = U A   has orthogonal rows, and U is unit lower
 * triangular. This is Gram-Schmidt without square roots. It works on A itself, not on A A', so its
 * error grows with A's condition number and not with the square, which float32 could not afford. */
#ifndef RPMPC_BASIS_H
#define RPMPC_BASIS_H

#include "../kernels/block.h"

/* A vector x = A' coefficients, kept in both forms. */
typedef struct {
    float *x;
    float *coefficients;
} rpmpc_combination;

typedef struct {
    int count;       /* rows */
    int width;       /* V is zero from this column on */
    int stride;      /* floats from one block of V to the next */
    float *v;        /* blocks of eight rows */
    float *u;        /* block b has 8 (b + 1) columns, and the last no more than V */
    float *squares;  /* |V_i|^2 */
    float *inverses; /* -1 / |V_i|^2, and zero in the rest of the last block */
} rpmpc_basis;

RPMPC_INLINE float *basis_v_row(const rpmpc_basis *basis, unsigned row)
{
    return basis->v + ((row / 8 * (unsigned)basis->stride) + (row % 8));
}

RPMPC_INLINE float *basis_u_row(const rpmpc_basis *basis, unsigned row)
{
    return basis->u + ((32 * (row / 8) * (row / 8 + 1)) + (row % 8));
}

/* A block's part of -D^-1 w, for basis_subtract. */
RPMPC_INLINE rpmpc_eight basis_weights(const float *block, const float *x, int width,
                                       const float *inverses)
{
    const rpmpc_eight w = rpmpc_add_product(rpmpc_zeros(), block, x, width);
    return rpmpc_times(w, rpmpc_next_terms(&inverses));
}

/* Subtracts V' D^-1 w from the combination, where D = V V'. With w = V x this leaves the part of
 * x that is orthogonal to the active rows. With w = U gaps it lowers A x by the gaps. */
RPMPC_INLINE void basis_subtract(const rpmpc_basis *basis, rpmpc_combination from,
                                 const float *gaps)
{
    const int count = basis->count;
    const int width = basis->width;
    const float *v = basis->v;
    const float *u = basis->u;
    int row = 0;
    for (; count - row > 4; row += 8, v += basis->stride, u += 8 * row) {
        const int columns = row + 8 < count ? row + 8 : count;
        const rpmpc_eight w = gaps != NULL ? basis_weights(u, gaps, columns, basis->inverses + row)
                                           : basis_weights(v, from.x, width, basis->inverses + row);
        rpmpc_add_transposed(from.x, v, w, width);
        rpmpc_add_transposed(from.coefficients, u, w, columns);
    }
    if (row < count) {
        const rpmpc_eight w = gaps != NULL ? basis_weights(u, gaps, count, basis->inverses + row)
                                           : basis_weights(v, from.x, width, basis->inverses + row);
        rpmpc_add_half_transposed(from.x, v, w, width);
        rpmpc_add_half_transposed(from.coefficients, u, w, count);
    }
}

/* What basis_subtract does to the coefficients alone, for an x that is zero from `width` on.
 * Returns the squared length of the part of x that the active rows span. A block whose share of
 * that is below `negligible` is left out of the coefficients. */
RPMPC_INLINE float basis_expand(const rpmpc_basis *basis, const float *x, int width,
                                float *coefficients, float negligible)
{
    const float *u = basis->u;
    const float *v = basis->v;
    const float *inverses = basis->inverses;
    float square = 0.0F;
    for (int row = 0; row < basis->count; row += 8, v += basis->stride, u += 8 * row) {
        const rpmpc_eight along = rpmpc_add_product(rpmpc_zeros(), v, x, width);
        const rpmpc_eight w = rpmpc_times(along, rpmpc_next_terms(&inverses));
        const float share = rpmpc_add_dot(0.0F, along, w);
        square += share;
        if (negligible == 0.0F || share <= -negligible) {
            if (basis->count - row > 4) {
                rpmpc_add_transposed(coefficients, u, w,
                                     row + 8 < basis->count ? row + 8 : basis->count);
            } else {
                rpmpc_add_half_transposed(coefficients, u, w, basis->count);
            }
        }
    }
    return -square;
}

/* The squared Frobenius norm of the pseudo-inverse of A, which is V' D^-1 U. */
RPMPC_INLINE float basis_inverse_square(const rpmpc_basis *basis)
{
    const float *u = basis->u;
    const float *inverses = basis->inverses;
    float square = 0.0F;
    for (int row = 0; row < basis->count; row += 8, u += 8 * row) {
        rpmpc_eight sums = rpmpc_zeros();
        const float *end = u + (8 * (row + 8 < basis->count ? row + 8 : basis->count));
        for (const float *column = u; column != end;) {
            const rpmpc_eight a = rpmpc_next_terms(&column);
            sums = RPMPC_MAKE(rpmpc_eight, rpmpc_fma(a.v0, a.v0, sums.v0),
                              rpmpc_fma(a.v1, a.v1, sums.v1), rpmpc_fma(a.v2, a.v2, sums.v2),
                              rpmpc_fma(a.v3, a.v3, sums.v3), rpmpc_fma(a.v4, a.v4, sums.v4),
                              rpmpc_fma(a.v5, a.v5, sums.v5), rpmpc_fma(a.v6, a.v6, sums.v6),
                              rpmpc_fma(a.v7, a.v7, sums.v7));
        }
        square = rpmpc_add_dot(square, sums, rpmpc_next_terms(&inverses));
    }
    return -square;
}

/* Makes room for a row that reaches further along the horizon than any so far. */
RPMPC_INLINE void basis_widen(rpmpc_basis *basis, int width)
{
    if (width > basis->width) {
        float *block = basis->v + (8 * basis->width);
        for (int row = 0; row < basis->count; row += 8, block += basis->stride) {
            rpmpc_clear(block, 8 * (width - basis->width));
        }
        basis->width = width;
    }
}

/* Appends a row, given as its orthogonal part, which has this squared length. */
RPMPC_INLINE void basis_append(rpmpc_basis *basis, rpmpc_combination part, float square,
                               float inverse)
{
    const int row = basis->count++;
    float *v = basis_v_row(basis, (unsigned)row);
    float *u = basis_u_row(basis, (unsigned)row);
    if ((unsigned)row % 8 == 0) {
        rpmpc_clear(v, 8 * basis->width);
        rpmpc_clear(u, 8 * (row + 8) < basis->stride ? 8 * (row + 8) : basis->stride);
        rpmpc_clear(basis->inverses + row, 8);
    }
    rpmpc_scatter(v, part.x, basis->width);
    rpmpc_scatter(u, part.coefficients, row);
    u[8 * row] = 1.0F;
    basis->squares[row] = square;
    basis->inverses[row] = -inverse;
}

/* (to, carry) = (row - share * carry, keep * carry + take * row): a plane rotation, unscaled. */
RPMPC_INLINE void basis_rotate(float *to, const float *row, float *carry, int count, float share,
                               float keep, float take)
{
    const float *end = carry + count;
    for (; end - carry >= 8; to += 64, row += 64) {
        const float *from = carry;
        const rpmpc_eight carried = rpmpc_next_terms(&from);
        const rpmpc_eight entries = rpmpc_along(row);
        rpmpc_put_sums(&carry, rpmpc_add_scaled(rpmpc_scaled(keep, carried), take, entries));
        rpmpc_put_along(to, rpmpc_add_scaled(entries, -share, carried));
    }
    for (; carry != end; to += 8, row += 8) {
        const float entry = *row;
        const float carried = *carry;
        *to = rpmpc_fma(-share, carried, entry);
        *carry++ = rpmpc_fma(take, entry, keep * carried);
    }
}

/* Removes a row; later ones move up. `freed` becomes the part of that row which is orthogonal to
 * the others, with its coefficients on them, and its squared length is returned. */
RPMPC_INLINE float basis_remove(rpmpc_basis *basis, int gone, rpmpc_combination freed)
{
    const int width = basis->width;
    const int count = --basis->count;
    float *v = basis_v_row(basis, (unsigned)gone);
    float *u = basis_u_row(basis, (unsigned)gone);
    float square = basis->squares[gone];
    rpmpc_clear(freed.x, width);
    rpmpc_clear(freed.coefficients, count + 1);
    rpmpc_gather(freed.x, v, width, 1.0F);
    rpmpc_gather(freed.coefficients, u, gone, 1.0F);
    for (int row = gone; row < count; row++) {
        float *next_v = basis_v_row(basis, (unsigned)row + 1);
        float *next_u = basis_u_row(basis, (unsigned)row + 1);
        const float share = next_u[8 * gone];
        const float grown = rpmpc_fma(share * share, square, basis->squares[row + 1]);
        const float inverse = 1.0F / grown;
        const float keep = basis->squares[row + 1] * inverse;
        const float take = share * square * inverse;
        basis_rotate(v, next_v, freed.x, width, share, keep, take);
        basis_rotate(u, next_u, freed.coefficients, gone, share, keep, take);
        basis_rotate(u + (8 * gone), next_u + (8 * gone) + 8, freed.coefficients + gone,
                     row + 1 - gone, share, keep, take);
        basis->squares[row] = grown;
        basis->inverses[row] = -inverse;
        square *= keep;
        v = next_v;
        u = next_u;
    }
    basis->inverses[count] = 0.0F;
    return square;
}

#endif
