"""Parameters of which only the first few are quick."""

import pytest


def sweep(cases, quick):
    """For `parametrize`: the cases after the first `quick` are long. A tuple is several values."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.long)
        if place >= quick
        else case
        for place, case in enumerate(cases)
    ]
