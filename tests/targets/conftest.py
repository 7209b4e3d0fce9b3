import pytest

from rpmpc.spec import load
from targets.probing import build_probe


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    return build_probe(tmp_path_factory.mktemp("probe"))


@pytest.fixture(scope="session")
def citation():
    return load("citation")
