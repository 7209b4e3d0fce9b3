#include "precise_rows.h"

typedef struct {
    const float *high;
    const float *low;
    int width;
} precise_row;

RPMPC_INLINE precise_row precise_row_at(const rpmpc_ldp *ldp, int row)
{
    const rpmpc_block block = ldp->rows->blocks[(unsigned)row / 8];
    const float *high = block.columns + ((unsigned)row % 8);
    int width = block.width;
    while (width > 1 && high[8 * (width - 1)] == 0.0F) {
        width--;
    }
    return RPMPC_MAKE(precise_row, high,
                      ldp->precision->rows_low + (high - ldp->rows->blocks[0].columns), width);
}

RPMPC_PRIVATE int rpmpc_add_precise_row(const rpmpc_ldp *ldp, int row, rpmpc_two scale,
                                        rpmpc_two *x)
{
    const precise_row a = precise_row_at(ldp, row);
    rpmpc_two_row_axpy(x, scale, a.high, a.low, a.width);
    return a.width;
}

RPMPC_PRIVATE rpmpc_two rpmpc_precise_product(const rpmpc_ldp *ldp, int row, const rpmpc_two *x,
                                              rpmpc_two sum)
{
    const precise_row a = precise_row_at(ldp, row);
    return rpmpc_two_row_dot(sum, a.high, a.low, x, a.width);
}

RPMPC_PRIVATE rpmpc_two rpmpc_precise_value(const rpmpc_ldp *ldp, int row,
                                            const rpmpc_two *features, const rpmpc_two *z)
{
    const rpmpc_precision *p = ldp->precision;
    const ptrdiff_t at = ((ptrdiff_t)(row - (row % 8)) * p->features) + (row % 8);
    const rpmpc_two centre = rpmpc_two_of(p->centre[row], p->centre_low[row]);
    const rpmpc_two offset =
        rpmpc_two_row_dot(centre, p->reach + at, p->reach_low + at, features, p->features);
    return rpmpc_precise_product(ldp, row, z, offset);
}
