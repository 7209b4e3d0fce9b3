import pytest

from rpmpc.bench.peers import fetch
from rpmpc.bench.peers.adapter import require_gcc


def _needs(bring):
    try:
        require_gcc()
        bring()
    except fetch.PeerUnavailable as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def with_daqp():
    _needs(fetch.daqp_sources)


@pytest.fixture(scope="session")
def with_osqp():
    _needs(fetch.osqp_module)
