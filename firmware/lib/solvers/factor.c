#include "factor.h"

/* Beside a greater weight, float32 would lose the identity from the sum I + M' W M. Such rows are
 * rotated into the factors instead, which is stable at any weight (Gentleman, 1973). */
#define FACTOR_HEAVY 1e3F

RPMPC_INLINE float *factor_row(float *factor, int row)
{
    return factor + (row * (row + 1) / 2);
}

RPMPC_PRIVATE void rpmpc_factor_add(float *factor, const rpmpc_rows *rows, int row, float weight,
                                    float *scratch)
{
    for (int j = rpmpc_gather_row(scratch, rows, row, 1.0F) - 1; j >= 0; j--) {
        const float pivot = scratch[j];
        if (pivot == 0.0F) {
            continue;
        }
        float *l = factor_row(factor, j);
        const float grown = rpmpc_fma(weight * pivot, pivot, l[j]);
        const float inverse = 1.0F / grown;
        const float keep = l[j] * inverse;
        const float take = weight * pivot * inverse;
        l[j] = grown;
        weight *= keep;
        for (float *a = scratch; a != scratch + j;) {
            const float entry = *l;
            *l++ = rpmpc_fma(take, *a, keep * entry);
            *a = rpmpc_fma(-pivot, entry, *a);
            a++;
        }
    }
}

/* Adds a block's light rows to the lower triangle, and returns how far they reach. */
static int factor_accumulate(float *sum, rpmpc_block block, const float *weights)
{
    float light[8];
    bool any = false;
    for (int i = 0; i < 8; i++) {
        light[i] = weights[i] < FACTOR_HEAVY ? weights[i] : 0.0F;
        any = any || light[i] > 0.0F;
    }
    const int width = any ? block.width : 0;
    const float *column = block.columns;
    for (int j = 0; j < width; j++) {
        const rpmpc_eight scales = rpmpc_sums_at(light);
        const rpmpc_eight weighted = rpmpc_times(scales, rpmpc_next_terms(&column));
        rpmpc_add_transposed(factor_row(sum, j), block.columns, weighted, j + 1);
    }
    return width;
}

RPMPC_PRIVATE void rpmpc_factor(float *factor, const rpmpc_rows *rows, const float *weights,
                                float *scratch)
{
    const int n = rows->variables;
    int width = 0;
    rpmpc_clear(factor, n * (n + 1) / 2);
    for (int j = 0; j < n; j++) {
        factor_row(factor, j)[j] = 1.0F;
    }
    for (int b = 0; b < rows->block_count; b++) {
        const int reached = factor_accumulate(factor, rows->blocks[b], weights + (8 * b));
        width = reached > width ? reached : width;
    }
    for (int j = width - 1; j >= 0; j--) {
        float *l = factor_row(factor, j);
        l[j] = rpmpc_max(l[j], 1.0F); /* true of every pivot, but for rounding */
        const float inverse = 1.0F / l[j];
        for (int i = j - 1; i >= 0; i--) {
            float *target = factor_row(factor, i);
            const float share = l[i] * inverse;
            RPMPC_UNROLL(4)
            for (int k = 0; k <= i; k++) {
                target[k] = rpmpc_fma(-share, l[k], target[k]);
            }
            l[i] = share;
        }
    }
    for (int row = 0; row < 8 * rows->block_count; row++) {
        if (weights[row] >= FACTOR_HEAVY) {
            rpmpc_factor_add(factor, rows, row, weights[row], scratch);
        }
    }
}

RPMPC_PRIVATE void rpmpc_factor_solve(const float *factor, int variables, float *x)
{
    const float *l = factor + (variables * (variables + 1) / 2);
    for (int j = variables - 1; j >= 0; j--) {
        const float solved = x[j];
        l -= j + 1;
        for (int i = 0; i < j; i++) {
            x[i] = rpmpc_fma(-solved, l[i], x[i]);
        }
    }
    for (int j = 0; j < variables; j++) {
        float sum = x[j] / l[j];
        for (int i = 0; i < j; i++) {
            sum = rpmpc_fma(-l[i], x[i], sum);
        }
        x[j] = sum;
        l += j + 1;
    }
}
