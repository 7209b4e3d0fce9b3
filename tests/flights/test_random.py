"""Seeded random plants on the host. RPMPC_RANDOM_PLANTS sets how many."""

import os
from functools import cache

import numpy as np
import pytest

from flights.harness import assert_right, each_solver, fly_all
from flights.plants import random_plant
from rpmpc.spec import from_dict
from sweeps import sweep


@cache
def flown(seed):
    return fly_all(from_dict(random_plant(np.random.default_rng(seed))))


@each_solver
@pytest.mark.parametrize("seed", sweep(range(int(os.environ.get("RPMPC_RANDOM_PLANTS", "12"))), 3))
def test_a_random_plant_flies_right(seed, solver):
    result = flown(seed)[solver]
    assert_right(result)
    assert result.iterations.any()
