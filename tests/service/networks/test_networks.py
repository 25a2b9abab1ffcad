"""Networks over REST, and what an upload may not do."""

import io
import stat
import tempfile
import zipfile

import pytest

from tests.formats.packing import zip_of
from tests.service import tiny
from tests.service.rig import NETWORK, ok, refusal
from tests.service.tiny import AT_0710, AT_0712, AT_0714, trips_in, zipped

EAST, WEST = "/v1/networks/east", "/v1/networks/west"
LINE = '[line]\nstations = ["P", "Q"]\ndistances_m = [900]\nheadways_s = { "06:00" = 600 }\n'


def names(api):
    return {entry["id"]: entry["name"] for entry in ok(api.get("/v1/networks"))["networks"]}


def test_networks_are_uploaded_listed_and_deleted_on_any_replica(serve, scenario, store_url):
    one, other = serve(store=store_url), serve(store=store_url, scenario=None)
    assert one.put(EAST, content=zipped(scenario.parent, "in/")).status_code == 201
    assert one.put(WEST, content=LINE).status_code == 201
    assert names(one) == {"default": "Tiny", "east": "Tiny", "west": "west"}

    assert [other.step(AT_0710, EAST)["step"], one.step(AT_0712, EAST)["step"]] == [1, 2]
    assert one.step(AT_0710)["step"] == 1
    assert ok(other.get(EAST))["last_step"]["step"] == 2

    ok(other.delete(EAST))
    assert list(names(other)) == ["west"]
    for reply in (
        one.get(f"{EAST}/plan"),
        one.post(f"{EAST}/steps", json=AT_0714),
        one.delete(EAST),
    ):
        assert 'no network "east"' in refusal(reply, 404)
    ok(one.put(EAST, content=zipped(scenario.parent)))
    assert one.history(EAST) == []


def test_a_replaced_network_goes_on_counting_under_its_new_timetable(serve, scenario, tmp_path):
    one, other = serve(), serve()
    one.put(EAST, content=zipped(scenario.parent))
    assert "R0720" in trips_in(other.step(AT_0710, EAST))
    thinner = tiny.write_scenario(tmp_path / "thin", starts_s=set(tiny.MORNING) - {26_400})
    assert one.put(EAST, content=zipped(thinner.parent)).status_code == 200
    plan = other.step(AT_0712, EAST)
    assert (plan["step"], "R0720" in trips_in(plan), len(one.history(EAST))) == (2, False, 2)


def test_a_broken_upload_names_its_fault_and_leaves_the_old_network(api, tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    api.put(WEST, content=LINE)
    misspelt = api.put(WEST, content='name = "New"\n' + LINE + "[trains]\ncapacty = 5\n")
    assert refusal(misspelt, 422).startswith("scenario.toml, line 7: trains.capacty")
    assert "controller" in refusal(api.put(WEST, content=LINE + '[control]\ncontroller="x"'), 422)
    assert "damaged" in refusal(api.put(WEST, content=b"PK\x03\x04 and no more"), 422)
    assert "scenario.toml" in refusal(api.put(WEST, content=zipped(tmp_path / "tiny/gtfs")), 422)
    assert names(api)["west"] == "west"
    assert list((tmp_path / "tmp").iterdir()) == []


@pytest.mark.parametrize("key", ["forecast", "actual"])
def test_an_upload_can_name_no_file_outside_itself_and_no_url(api, scenario, key):
    real = scenario.parent / "forecast.csv"
    for name, reason in [
        (real, "outside"),
        (f"../../../../../../..{real}", "outside"),
        (f"{api.url}/healthz", "URL"),
    ]:
        upload = f'{LINE}[demand]\n{key} = "{name}"\n'
        assert reason in refusal(api.put(WEST, content=upload), 422)


def test_an_archive_cannot_write_or_link_outside_itself(api, scenario, tmp_path):
    for name in ("../escaped.txt", str(tmp_path / "escaped.txt")):
        upload = zipped(scenario.parent, **{name: "x"})
        assert "outside the archive" in refusal(api.put(EAST, content=upload), 422)
    assert not (tmp_path / "escaped.txt").exists()

    link = zipfile.ZipInfo("gtfs")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(link, str(scenario.parent / "gtfs"))
        archive.writestr("scenario.toml", '[timetable]\ngtfs = "gtfs"')
    assert "not a whole zip file" in refusal(api.put(EAST, content=buffer.getvalue()), 422)


def test_an_archive_that_unpacks_to_too_much_is_refused(api):
    for claimed_bytes, words in ((501_000_000, "500 MB unpacked"), (499_000_000, "200 times")):
        upload = zip_of({"scenario.toml": LINE}, zipfile.ZIP_DEFLATED, claimed_bytes)
        assert words in refusal(api.put(EAST, content=upload), 422)


def test_the_number_of_networks_and_their_ids_are_limited(serve):
    api = serve(max_networks=1)
    api.put(WEST, content=LINE)
    assert "limit of 1" in refusal(api.put(EAST, content=LINE), 409)
    assert api.put(WEST, content=LINE).status_code == 200
    assert "network_id" in refusal(api.put("/v1/networks/a:b", content=LINE), 422)
    for reply in (api.put(NETWORK, content=LINE), api.delete(NETWORK)):
        assert "was started with" in refusal(reply, 409)


def test_a_started_scenario_that_hides_an_upload_is_not_called_uploaded(serve):
    assert ok(serve(scenario=None).put(NETWORK, content=LINE))["uploaded"]
    status = ok(serve().get(NETWORK))
    assert (status["name"], status["uploaded"]) == ("Tiny", False)
