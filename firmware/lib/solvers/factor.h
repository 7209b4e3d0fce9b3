/* Factors of  I + M' W M  for a diagonal W >= 0: the matrix of a penalty or barrier Newton step.
 *
 * They are L' D L with L unit lower triangular, packed by rows with D on the diagonal. In this
 * order a row of M that is zero from column k on changes only the first k rows of L. */
#ifndef RPMPC_FACTOR_H
#define RPMPC_FACTOR_H

#include "ldp.h"

/* `factor` has n (n + 1) / 2 floats for n variables, and `scratch` has n. */
RPMPC_PRIVATE void rpmpc_factor(float *factor, const rpmpc_rows *rows, const float *weights,
                                float *scratch);

/* Raises one row's weight. */
RPMPC_PRIVATE void rpmpc_factor_add(float *factor, const rpmpc_rows *rows, int row, float weight,
                                    float *scratch);

/* x = (I + M' W M)^-1 x */
RPMPC_PRIVATE void rpmpc_factor_solve(const float *factor, int variables, float *x);

#endif
