import httpx

from metrompc.cli.demo.children import start_service
from tests.service.solver_stand_in import SolverStandIn


def test_a_child_service_uses_the_cbc_that_the_user_named(tmp_path, monkeypatch):
    solver = SolverStandIn(tmp_path / "solver")
    solver.will("crash")
    monkeypatch.setenv("METROMPC_CBC", str(solver.path))
    with start_service(tmp_path) as (_, url):
        assert "CBC ended" in httpx.get(f"{url}/readyz", timeout=60).json()["solver"]
