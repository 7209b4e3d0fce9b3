/* An orthogonal basis for the active rows, in two floats.
 *
 * q_i is the part of row a_i that is orthogonal to the rows before it. The triangular factor is
 * not stored, which saves a third of the memory: its entries are products of q with the rows. */
#ifndef RPMPC_PRECISE_BASIS_H
#define RPMPC_PRECISE_BASIS_H

#include "precise.h"

/* The relative rounding error of a projection: a few units in a two-float's last place. */
#define PRECISE_NOISE (2.0F * RPMPC_EPSILON * RPMPC_EPSILON)
/* A part that is shorter than this share of its vector is projected again. */
#define PRECISE_SHORT 0.01F

typedef struct {
    const rpmpc_ldp *ldp;
    const rpmpc_rows *rows;
    int count;
    int width;    /* q is zero from this column on */
    int complete; /* this many rows span as many of the first variables, where later q are zero */
    float noise;  /* PRECISE_NOISE, or more */
    int16_t *active;
    float *signs;
    rpmpc_two *q; /* row by row */
    rpmpc_two *squares;
} precise_basis;

RPMPC_INLINE rpmpc_two *precise_q(const precise_basis *b, int position)
{
    return b->q + ((ptrdiff_t)position * b->rows->variables);
}

/* x += scale * row, which may widen the basis. */
static void precise_add_row(precise_basis *b, rpmpc_two *x, rpmpc_two scale, int row)
{
    const int width = rpmpc_add_precise_row(b->ldp, row, scale, x);
    b->width = width > b->width ? width : b->width;
}

/* Normalises x, and returns its length. */
static float precise_length(rpmpc_two *x, int count)
{
    float square = 0.0F;
    for (int j = 0; j < count; j++) {
        x[j] = rpmpc_two_normal(x[j]);
        square = rpmpc_fma(x[j].high, x[j].high, square);
    }
    return rpmpc_sqrt(square);
}

/* Takes the active rows out of x, last first, and adds their coefficients to those given. One that
 * only rounding could give stays zero, so that it cannot grow in the rows before. `size` is the
 * sum of the lengths of x's terms, and is returned with these added. */
static float precise_eliminate(precise_basis *b, rpmpc_two *x, rpmpc_two *coefficients, float size)
{
    const int complete = b->complete;
    for (int i = b->count - 1; i >= (coefficients != NULL ? 0 : complete); i--) {
        const int from = i < complete ? 0 : complete;
        const int to = i < complete ? complete : b->width;
        const rpmpc_two along = rpmpc_two_dot(precise_q(b, i) + from, x + from, to - from);
        if (rpmpc_abs(along.high) > b->noise * size * rpmpc_sqrt(b->squares[i].high)) {
            const rpmpc_two share = rpmpc_two_divide(along, b->squares[i]);
            precise_add_row(b, x, rpmpc_two_signed(-b->signs[i], share), b->active[i]);
            size += rpmpc_abs(share.high);
            if (coefficients != NULL) {
                coefficients[i] = rpmpc_two_add(coefficients[i], share);
            }
        }
    }
    rpmpc_two_clear(x, complete);
    return size;
}

typedef struct {
    float length; /* of the orthogonal part; zero if rounding could account for it */
    float noise;  /* how far x may be from that part plus the rows times their coefficients */
} precise_split;

/* Leaves in x its part that is orthogonal to the active rows. `coefficients` may be NULL. */
static precise_split precise_project(precise_basis *b, rpmpc_two *x, rpmpc_two *coefficients,
                                     float size)
{
    if (coefficients != NULL) {
        rpmpc_two_clear(coefficients, b->count);
    }
    const float terms = precise_eliminate(b, x, coefficients, size);
    const float noise = b->noise * terms * rpmpc_sqrt((float)(b->count + 4));
    float length = precise_length(x, b->width);
    if (length > noise && length < PRECISE_SHORT * terms) {
        precise_eliminate(b, x, coefficients, length);
        length = precise_length(x, b->width);
    }
    if (length <= noise) {
        rpmpc_two_clear(x, b->width);
        length = 0.0F;
    }
    return RPMPC_MAKE(precise_split, length, noise);
}

/* Puts a signed row in x, and projects it. */
static precise_split precise_project_row(precise_basis *b, int row, float sign, rpmpc_two *x,
                                         rpmpc_two *coefficients)
{
    rpmpc_two_clear(x, b->rows->variables);
    precise_add_row(b, x, rpmpc_two_of(sign, 0.0F), row);
    return precise_project(b, x, coefficients, 1.0F);
}

/* Appends a row, given its orthogonal part. Returns false if the memory is full. */
static bool precise_append(precise_basis *b, int row, float sign, const rpmpc_two *part)
{
    if (b->count == RPMPC_PRECISE_ROWS(b->rows->variables)) {
        return false;
    }
    const int last = b->count++;
    rpmpc_two *q = precise_q(b, last);
    rpmpc_two_copy(q, part, b->rows->variables);
    b->active[last] = (int16_t)row;
    b->signs[last] = sign;
    b->squares[last] = rpmpc_two_dot(q, q, b->width);
    b->complete = b->count == b->width ? b->count : b->complete;
    return true;
}

/* Removes a row; later ones move up. Each takes up its share of the direction that this frees,
 * by an unscaled plane rotation. */
static void precise_remove(precise_basis *b, int gone, rpmpc_two *freed)
{
    const rpmpc_two zero = rpmpc_two_of(0.0F, 0.0F);
    const int width = b->width;
    rpmpc_two square = b->squares[gone];
    rpmpc_two_clear(freed, b->rows->variables);
    rpmpc_two_axpy(freed, rpmpc_two_of(1.0F, 0.0F), precise_q(b, gone), width);
    b->complete = gone < b->complete ? 0 : b->complete;
    b->count--;
    for (int i = gone; i < b->count; i++) {
        b->active[i] = b->active[i + 1];
        b->signs[i] = b->signs[i + 1];
        const rpmpc_two along =
            rpmpc_two_signed(b->signs[i], rpmpc_precise_product(b->ldp, b->active[i], freed, zero));
        const rpmpc_two share = rpmpc_two_divide(along, square);
        const rpmpc_two grown = rpmpc_two_fma(share, along, b->squares[i + 1]);
        const rpmpc_two keep = rpmpc_two_divide(b->squares[i + 1], grown);
        const rpmpc_two take = rpmpc_two_divide(rpmpc_two_signed(-1.0F, along), grown);
        rpmpc_two *q = precise_q(b, i);
        const rpmpc_two *next = precise_q(b, i + 1);
        for (int j = 0; j < width; j++) {
            q[j] = rpmpc_two_fma(share, freed[j], next[j]);
            freed[j] = rpmpc_two_fma(take, next[j], rpmpc_two_accumulate(zero, keep, freed[j]));
        }
        b->squares[i] = grown;
        square = rpmpc_two_fma(keep, square, zero);
    }
}

#endif
