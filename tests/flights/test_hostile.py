"""A sample of the plants that are meant to break a controller. `hostile.py` flies any number."""

import pytest

from flights.harness import assert_right, fly_all
from flights.hostile import FEATURES, hostile_spec
from sweeps import sweep

pytestmark = pytest.mark.filterwarnings("ignore::rpmpc.kinds.DesignWarning")


def assert_solved(spec):
    for result in fly_all(spec).values():
        assert_right(result)
        assert set(result.status) <= {"optimal", "relaxed"}, result.settings.solver


@pytest.mark.parametrize("seed", sweep([1051, 110, 334, 74, *range(20)], 3))
def test_every_solver_is_right_at_every_step(seed):
    assert_solved(hostile_spec(seed))


@pytest.mark.parametrize("seed", sweep(range(24 if FEATURES else 0), 3))
def test_the_same_with_delays_terms_and_limits_that_change(seed):
    assert_solved(hostile_spec(seed, features=True))
