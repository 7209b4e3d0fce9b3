import pytest

from rpmpc.spec import load
from targets.exerciser import build_exerciser


@pytest.fixture(scope="session")
def exerciser(tmp_path_factory):
    return build_exerciser(tmp_path_factory.mktemp("exerciser"))


@pytest.fixture(scope="session")
def citation():
    return load("citation")
