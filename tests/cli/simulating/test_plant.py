import sys

from metrompc.formats.examples import BEIJING
from tests.service.rig import free_port

NOWHERE = ("--url", f"http://127.0.0.1:{free_port()}")


def test_without_its_extra_sumo_is_refused_in_one_line_that_says_how_to_install_it(
    command, monkeypatch
):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    monkeypatch.delitem(sys.modules, "metrompc.plant.sumo.bench", raising=False)
    status, _, errors = command("plant", BEIJING, *NOWHERE, "--simulator", "sumo")
    assert (status, errors.count("\n")) == (2, 1)
    assert "pip install '.[sumo]'" in errors


def test_our_own_plant_has_no_scale(command):
    status, _, errors = command("plant", BEIJING, *NOWHERE, "--scale", 0.1)
    assert status == 2 and "--simulator sumo" in errors
