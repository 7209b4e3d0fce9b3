/* As in LINPACK's condition estimate (Cline, Moler, Stewart and Wilkinson, 1979), each row in turn
 * is moved by its rounding error, to the side that moves z further. */
#include "sensitivity.h"

/* A part shorter than this, squared, is projected twice. */
#define SENSITIVITY_SHORT 0.01F

/* Leaves in the last of `count + 1` vectors its part that is orthogonal to the others, which have
 * length one, and returns that part's squared length. */
static float sensitivity_project(float *basis, int count, int stride, int width)
{
    float *part = basis + (count * stride);
    for (const float *other = basis; other != part; other += stride) {
        rpmpc_axpy(part, -rpmpc_dot(other, part, width), other, width);
    }
    return rpmpc_square(part, width);
}

RPMPC_PRIVATE void rpmpc_add_sensitivity(rpmpc_ldp *ldp, const float *forces, float negligible,
                                         float *scratch)
{
    const rpmpc_rows *rows = ldp->rows;
    if (rows->inputs == 0) {
        return;
    }
    const int n = RPMPC_PADDED(rows->variables);
    const float size = rpmpc_square(ldp->z, n);
    float *moved = scratch; /* z's change, in rounding errors */
    float *basis = scratch + n;
    int count = 0;
    int width = 0;
    rpmpc_clear(moved, n);
    for (int row = 0; row < 8 * rows->block_count && count < rows->variables; row++) {
        if (!(rpmpc_abs(forces[row]) > negligible)) {
            continue;
        }
        float *part = basis + (count * n);
        rpmpc_clear(part, n);
        const int reach = rpmpc_gather_row(part, rows, row, 1.0F);
        width = reach > width ? reach : width;
        const float own = rpmpc_sqrt(rpmpc_fma(ldp->offset[row], ldp->offset[row], size));
        const float already = rpmpc_dot(part, moved, width);
        const float gap = already > 0.0F ? -own - already : own - already;
        float square = sensitivity_project(basis, count, n, width);
        if (square < SENSITIVITY_SHORT) {
            square = sensitivity_project(basis, count, n, width);
        }
        /* A part within the basis's own error means that the row adds nothing to the others. */
        const float noise = 16.0F * RPMPC_EPSILON * gap;
        if (square * own * own > noise * noise) {
            const float inverse = 1.0F / rpmpc_sqrt(square);
            for (int j = 0; j < width; j++) {
                part[j] *= inverse;
            }
            rpmpc_axpy(moved, gap * inverse, part, width);
            count++;
        }
    }
    for (int j = 0; j < rows->inputs; j++) {
        rpmpc_add_strain(ldp, moved[j] * moved[j]);
    }
}
