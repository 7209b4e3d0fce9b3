/* The solvers and the QP solver as one unit, for a build that compiles only this folder's top.
 * Compile either this file or those that it includes. */
/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "kernels/two_float.c"
#include "qp/qp.c"
#include "qp/qp_check.c"
#include "qp/qp_cone.c"
#include "qp/qp_metric.c"
#include "qp/qp_precise.c"
#include "qp/qp_rounds.c"
#include "qp/qp_step.c"
#include "solvers/asm.c"
#include "solvers/correction.c"
#include "solvers/factor.c"
#include "solvers/ipm.c"
#include "solvers/ldp.c"
#include "solvers/penalty.c"
#include "solvers/precise.c"
#include "solvers/precise_rows.c"
#include "solvers/rpm.c"
#include "solvers/rpm_exact.c"
/* NOLINTEND(bugprone-suspicious-include) */
