import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count

import pytest

from metrompc.service.config import Config
from tests.service import tiny
from tests.service.rig import RedisServer, ServiceProcess, service_in_thread
from tests.service.solver_stand_in import SolverStandIn


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("METROMPC_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def scenario(tmp_path):
    return tiny.write_scenario(tmp_path / "tiny")


@pytest.fixture
def redis_server(tmp_path):
    server = RedisServer(tmp_path / "redis")
    yield server
    server.kill()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/store.sqlite"


@pytest.fixture(params=["sqlite", "redis"])
def store_url(request, sqlite_url):
    return sqlite_url if request.param == "sqlite" else request.getfixturevalue("redis_server").url


@pytest.fixture
def serve(scenario, sqlite_url):
    """Starts the service in this process, on the tiny metro unless told otherwise."""
    with ExitStack() as stack:

        def start(**settings):
            config = Config(**{"scenario": scenario, "store": sqlite_url} | settings)
            return stack.enter_context(service_in_thread(config))

        yield start


@pytest.fixture
def api(serve):
    return serve()


@pytest.fixture
def launch(tmp_path):
    """Starts `metrompc serve` as a process."""
    numbers = count()
    with ExitStack() as stack:

        def start(*arguments, **variables):
            service = ServiceProcess(tmp_path / f"service{next(numbers)}", *arguments, **variables)
            stack.callback(service.kill)
            return service

        yield start


@pytest.fixture
def later():
    """Sends a request without waiting for its reply."""
    with ThreadPoolExecutor() as pool:
        yield pool.submit


@pytest.fixture
def solver(tmp_path):
    stand_in = SolverStandIn(tmp_path / "solver")
    yield stand_in
    stand_in.will("solve")
