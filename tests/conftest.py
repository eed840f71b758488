import csv
import os
import signal
from contextlib import ExitStack, nullcontext

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.support.browser import chromium
from tests.support.servers import scratch_servers, unavailable
from tests.support.service import Deployment
from tests.support.tables import SHARED

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SETUPS = ("embedded", "production")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs all that use the shared deployments, or each would start its own and leave them polling."""
    for item in items:
        if {"embedded", "service"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("shared"))
        if "deploy" in item.fixturenames or item.path.parent.name == "system":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


def _process_state():
    os.umask(umask := os.umask(0o077))
    return {
        "csv field limit": csv.field_size_limit(),
        "environment": {name: value for name, value in os.environ.items() if name.startswith("SMALLAREA_")},
        "folder": os.getcwd(),
        "floating-point errors": np.geterr(),
        "signal handlers": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "umask": umask,
    }


@pytest.fixture(autouse=True)
def _process_left_as_found():
    """A leak would otherwise fail whichever test happens to follow in the same process."""
    before = _process_state()
    yield
    assert _process_state() == before


@pytest.fixture(scope="session")
def _shared_data():
    if not SHARED.exists():
        unavailable("needs the public reference data in ../shared")


@pytest.fixture(scope="session")
def browser():
    with chromium() as chrome:
        yield chrome


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("embedded"), log_level="DEBUG") as deployment:
        yield deployment


@pytest.fixture(scope="session")
def production(tmp_path_factory):
    with (
        scratch_servers() as servers,
        Deployment(tmp_path_factory.mktemp("production"), log_level="DEBUG", **servers) as deployment,
    ):
        yield deployment


@pytest.fixture(params=SETUPS)
def service(request):
    """Each shared deployment in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def either(service):
    """A new agency on each set-up in turn."""
    with service.agency() as client:
        yield client


@pytest.fixture
def client(embedded):
    """A new agency, for behaviour that does not depend on the set-up."""
    with embedded.agency() as client:
        yield client


@pytest.fixture
def deploy(tmp_path_factory):
    """Starts deployments of the test's own, which it may break."""
    with ExitStack() as stack:

        def start(setup="embedded", **settings):
            servers = stack.enter_context(scratch_servers() if setup == "production" else nullcontext({}))
            return stack.enter_context(
                Deployment(tmp_path_factory.mktemp("own"), **{"worker_slots": 1} | servers | settings)
            )

        yield start


@pytest.fixture(params=SETUPS)
def setup(request):
    return request.param
