/* How much the active rows magnify their own rounding errors, for solvers that keep no basis of
 * them. Rows that nearly depend on each other fix z only loosely, whatever the solver. */
#ifndef RPMPC_SENSITIVITY_H
#define RPMPC_SENSITIVITY_H

#include "ldp.h"

/* Raises ldp->strain to what the inputs' variables suffer from the rows whose force is more than
 * `negligible`. `scratch` has RPMPC_SENSITIVITY_REALS floats. Outside MPC it does nothing. */
RPMPC_PRIVATE void rpmpc_add_sensitivity(rpmpc_ldp *ldp, const float *forces, float negligible,
                                         float *scratch);

#endif
