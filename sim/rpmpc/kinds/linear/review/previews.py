"""A preview that was given to the wrong signals."""

import numpy as np

from rpmpc.problem import Problem
from rpmpc.spec import Scenario


def misplaced_preview(p: Problem, scenario: Scenario) -> str:
    """The references have a preview and never change, while a disturbance that has none does."""
    changing = np.flatnonzero(np.ptp(scenario.disturbances[: scenario.steps], axis=0))
    if (
        not (p.preview and changing.size)
        or p.d_preview
        or np.ptp(scenario.references, axis=0).any()
    ):
        return ""
    return (
        "controller.preview covers the references only, and none of them changes. To act before "
        f"{p.disturbances[changing[0]].name!r} does, set preview in its [[disturbance]] table."
    )
