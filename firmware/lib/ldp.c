/* The products with M, which the control step and the solvers share. */
#include "ldp.h"

RPMPC_INLINE float ldp_largest_difference(rpmpc_eight a, rpmpc_eight b)
{
    return rpmpc_max(
        rpmpc_max(rpmpc_max(a.v0 - b.v0, a.v1 - b.v1), rpmpc_max(a.v2 - b.v2, a.v3 - b.v3)),
        rpmpc_max(rpmpc_max(a.v4 - b.v4, a.v5 - b.v5), rpmpc_max(a.v6 - b.v6, a.v7 - b.v7)));
}

RPMPC_PRIVATE rpmpc_violation rpmpc_evaluate(const rpmpc_rows *rows, const float *x, int width,
                                             const float *offset, float *values)
{
    const float *lower = rows->lower;
    const float *upper = rows->upper;
    const rpmpc_block *first = rows->blocks;
    const rpmpc_block *end = first + rows->block_count;
    const rpmpc_block *worst = first;
    float amount = -RPMPC_INFINITY;
    for (const rpmpc_block *block = first; block != end; block++) {
        const float *columns = block->columns;
        const int used = block->width < width ? block->width : width;
        const rpmpc_eight sums = rpmpc_add_product(rpmpc_next_sums(&offset), columns, x, used);
        rpmpc_put_sums(&values, sums);
        const float above = ldp_largest_difference(sums, rpmpc_next_terms(&upper));
        const float below = ldp_largest_difference(rpmpc_next_terms(&lower), sums);
        const float violation = rpmpc_max(above, below);
        if (violation > amount) {
            amount = violation;
            worst = block;
        }
    }
    return (rpmpc_violation){amount, (int)(worst - first)};
}

RPMPC_PRIVATE void rpmpc_multiply(const rpmpc_rows *rows, const float *x, float *values)
{
    for (int b = 0; b < rows->block_count; b++) {
        const rpmpc_block block = rows->blocks[b];
        rpmpc_put_sums(&values, rpmpc_add_product(rpmpc_zeros(), block.columns, x, block.width));
    }
}

RPMPC_PRIVATE void rpmpc_multiply_transposed(const rpmpc_rows *rows, const float *weights, float *x)
{
    for (int b = 0; b < rows->block_count; b++) {
        const rpmpc_block block = rows->blocks[b];
        const rpmpc_eight w = rpmpc_next_sums(&weights);
        if (rpmpc_add_dot(0.0F, w, w) != 0.0F) {
            rpmpc_add_transposed(x, block.columns, w, block.width);
        }
    }
}
