"""A solution as text, for a reader or a program."""

import json

from rpmpc.qp.solution import Solution

_MEANINGS = {
    "infeasible": "The QP is infeasible: no point meets all its limits. Loosen or remove some.",
    "unbounded": "The QP is unbounded: its cost falls without end. Add limits or curvature.",
    "nonconvex": "The QP is not convex: its Hessian has a negative eigenvalue. Give a convex one.",
    "inaccurate": "The optimum could not be confirmed in float32. Scale and centre the variables, "
    "or try another solver.",
    "iteration_limit": "The solver reached its iteration limit. Try another solver.",
}


def failure(solution: Solution) -> str:
    """What a status other than optimal means, and the mend."""
    return _MEANINGS.get(solution.status, f"The solver stopped with the status {solution.status}.")


def as_json(solution: Solution) -> str:
    """One object: status, objective and x."""
    x = None if solution.x is None else solution.x.tolist()
    return json.dumps({"status": solution.status, "objective": solution.objective, "x": x})


def as_table(solution: Solution, solver: str, target: str, unit: str | None) -> str:
    """A line for each fact; `unit` is what the target's cost counts, if anything."""
    lines = [("status", solution.status)]
    if solution.x is not None:
        lines.append(("objective", f"{solution.objective:.7g}"))
        for start in range(0, len(solution.x), 6):
            values = " ".join(f"{value:<13.7g}" for value in solution.x[start : start + 6])
            lines.append(("" if start else "x", values.rstrip()))
    lines += [("solver", solver), ("target", target), ("iterations", f"{solution.iterations:,}")]
    if unit:
        lines.append((unit, f"{solution.cost:,}"))
    return "\n".join(f"{label:<14}{value}" for label, value in lines)
