"""The child process that reads an upload."""

import psutil
import pytest
import xlsxwriter

from metrompc.models.errors import InputError
from metrompc.service.networks.uploads import load_upload
from tests.service.rig import eventually, refusal
from tests.service.solver_stand_in import alive
from tests.service.tiny import AT_0710, zipped

EAST = "/v1/networks/east"


def readers(parent):
    found = []
    for child in parent.children():
        try:
            found += [child] * ("metrompc.service.networks.unpacking" in child.cmdline())
        except psutil.Error:
            continue
    return found


def test_a_workbook_with_one_far_cell_is_refused_and_the_service_goes_on(launch, scenario):
    service = launch(scenario)
    api = service.api
    api.step(AT_0710)
    with xlsxwriter.Workbook(scenario.parent / "forecast.csv") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "origin")
        sheet.write("XFD1048576", 1)
    detail = refusal(api.put(EAST, content=zipped(scenario.parent)), 422)
    assert "memory" in detail or "over the limit" in detail
    assert api.get("/readyz").is_success
    assert list(service.temporary.iterdir()) == []


@pytest.mark.parametrize(("setting", "value"), [("MEMORY_BYTES", 30_000_000), ("S", 0.05)])
def test_a_reader_over_a_limit_is_stopped(scenario, monkeypatch, setting, value):
    monkeypatch.setenv(f"METROMPC_MAX_UPLOAD_{setting}", str(value))
    with pytest.raises(InputError, match=f"or raise METROMPC_MAX_UPLOAD_{setting}$"):
        load_upload(zipped(scenario.parent), "east", None)
    assert readers(psutil.Process()) == []


def test_a_reader_that_dies_costs_only_its_upload(api, scenario, later):
    reply = later(api.put, EAST, content=zipped(scenario.parent))
    eventually(lambda: readers(psutil.Process()))[0].kill()
    assert "made its reader fail" in refusal(reply.result(), 422)
    assert api.get(EAST).status_code == 404


def test_a_reader_and_its_files_go_with_a_service_that_is_killed(launch, scenario, later):
    service = launch()
    later(service.api.put, EAST, content=zipped(scenario.parent))
    (reader,) = eventually(lambda: readers(psutil.Process(service.process.pid)))
    reader.suspend()
    service.kill()
    eventually(lambda: not list(service.temporary.iterdir()))
    eventually(lambda: not alive(reader.pid))
