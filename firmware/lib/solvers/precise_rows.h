/* A controller's rows in two floats. */
#ifndef RPMPC_PRECISE_ROWS_H
#define RPMPC_PRECISE_ROWS_H

#include "ldp.h"

/* x += scale * row, which leaves x to be normalised. Returns the row's width. */
RPMPC_PRIVATE int rpmpc_add_precise_row(const rpmpc_ldp *ldp, int row, rpmpc_two scale,
                                        rpmpc_two *x);

/* sum + row . x */
RPMPC_PRIVATE rpmpc_two rpmpc_precise_product(const rpmpc_ldp *ldp, int row, const rpmpc_two *x,
                                              rpmpc_two sum);

/* The row's offset for these features, plus row . z */
RPMPC_PRIVATE rpmpc_two rpmpc_precise_value(const rpmpc_ldp *ldp, int row,
                                            const rpmpc_two *features, const rpmpc_two *z);

#endif
