"""`metrompc replay`."""

import json

from metrompc.service.networks import stepping
from tests.service.rig import NETWORK
from tests.service.tiny import AT_0710, at, seen


def table(output):
    rows = (line.split("│") for line in output.splitlines() if "│" in line)
    return {label.strip(): float(value) for _, label, value, _ in rows}


def test_a_replay_repeats_the_recorded_plans_or_shows_another_controllers(
    serve, scenario, sqlite_url, command, tmp_path
):
    api = serve(controller="headway")
    api.order("hold", trip_id="R0715", stop_id="B", until=at("07:21"))
    command("plant", scenario, "--url", api.url, "--disturbance", "incident")
    recorded = [record["plan"] for record in api.history()]
    (tmp_path / "pages").write_bytes(api.get(f"{NETWORK}/steps?limit=100").content)

    for source in (("--store", sqlite_url), ("--url", api.url), ("--file", tmp_path / "pages")):
        status, output, _ = command("replay", scenario, *source, "--out", tmp_path)
        assert (status, table(output)["Same as recorded"]) == (0, len(recorded))
        assert list(map(json.loads, (tmp_path / "plans.jsonl").open())) == recorded
    other = table(command("replay", scenario, "--url", api.url, "--controller", "timetable")[1])
    assert other["Same as recorded"] < other["Steps"] == len(recorded)
    assert other["Largest shift (s)"] > 0


def test_a_replay_of_a_trimmed_history_is_exact_from_its_first_checkpoint(
    serve, scenario, sqlite_url, command, tmp_path, monkeypatch
):
    monkeypatch.setattr(stepping, "CHECKPOINT_STEPS", 3)
    api = serve(history_steps=4)
    crowd = [{"stop_id": "A", "route_id": "R", "direction_id": 0, "waiting": 450}]
    plans = [api.step(seen(f"07:0{minute}", platforms=crowd)) for minute in range(1, 7)]
    output = command("replay", scenario, "--store", sqlite_url, "--out", tmp_path)[1]
    again = list(map(json.loads, (tmp_path / "plans.jsonl").open()))
    assert (again[0] != plans[2], again[1:]) == (True, plans[3:])
    assert table(output)["Without their earlier state"] == 1


def test_a_replay_that_cannot_write_its_plans_names_the_file(api, scenario, command, tmp_path):
    api.step(AT_0710)
    (tmp_path / "plans.jsonl").mkdir()
    status, _, errors = command("replay", scenario, "--url", api.url, "--out", tmp_path)
    assert (status, "plans.jsonl: cannot write" in errors) == (2, True)
