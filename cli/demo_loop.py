"""Runs the demo's two processes, follows them, and gathers what they did."""

import csv
import json
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np

from cli.children import Child, start, start_service
from cli.history import from_pages
from cli.terminal import progress
from controller.local import LocalController
from controller.regulation.catalogue import find_controller
from formats.examples import BEIJING
from formats.results.folders import make_folder
from formats.scenario.loading import load_actual_demand, load_scenario
from formats.tables.csv_out import restored
from models.errors import InputError
from models.railway.clock import format_clock
from models.scenario import Scenario
from plant.bench import Conditions, run_bench
from plant.disturbances import Disturbance
from plant.results import COUNTED, CallsMade, Run, StepOutcome

_CONDITIONS = Conditions(Disturbance.INCIDENT)
_LIVE_STEP_S = 60
"""Shorter than the scenario's, so that the console moves and an order takes effect sooner."""
_FOLLOW_S = 0.5


def run_demo(out: Path, controller: str | None, pace: float | None) -> tuple[Scenario, Run, Run]:
    """The scenario, the timetable's run, and the controller's, whose files are then in `out`."""
    scenario = load_scenario(BEIJING).with_control(
        controller=controller, step_s=_LIVE_STEP_S if pace else None
    )
    control = scenario.settings.control
    find_controller(control.controller)
    make_folder(out)
    playing = [BEIJING, "--disturbance", _CONDITIONS.disturbance.value, "--seed", _CONDITIONS.seed]
    playing += ["--step", control.step_s, "--out", out.resolve(), *(["--pace", pace] * bool(pace))]
    with (
        _unwinding_on_signals(),
        tempfile.TemporaryDirectory(prefix="metrompc-demo-") as name,
        start_service(Path(name), BEIJING, "--controller", control.controller) as (service, url),
        httpx.Client(base_url=f"{url}/v1/networks/", trust_env=False, timeout=30) as http,
        start(Path(name), "plant", *playing, "--url", url) as plant,
    ):
        _announce(scenario, url, pace)
        with progress(control.controller) as advance:
            by_timetable = LocalController(scenario.with_control(controller="timetable"))
            actual = load_actual_demand(BEIJING, scenario)
            baseline = run_bench(scenario, actual, by_timetable, _CONDITIONS)
            for step in _follow(http, service, plant):
                advance(min(step / len(baseline.steps), 0.99))
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        result = Run(summary, _read_calls(scenario, out), list(_read_steps(scenario, http)))
    return scenario, baseline, result


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Being told to end then stops the children and removes the store, as Ctrl-C does."""
    endings = signal.SIGTERM, signal.SIGHUP
    before = {end: signal.signal(end, lambda number, _: sys.exit(128 + number)) for end in endings}
    try:
        yield
    finally:
        for end, handler in before.items():
            signal.signal(end, handler)


def _announce(scenario: Scenario, url: str, pace: float | None) -> None:
    incident, start_s = scenario.settings.incident, scenario.settings.period.start
    lines = [f"Watch the console at {url}/"]
    if pace and incident:
        station = scenario.network.stations[scenario.network.station_index[incident.station]]
        lines.append(
            f"The clock starts at {format_clock(start_s)[:5]} and runs up to {pace:g} times as "
            f"fast as yours. After {format_clock(incident.at)[:5]}, a train on line "
            f"{incident.route} sticks at {station.name} for {incident.duration_s / 60:g} minutes. "
            "Ctrl-C stops."
        )
    print(*lines, sep="\n", flush=True)


def _follow(http: httpx.Client, service: Child, plant: Child) -> Iterator[int]:
    """The number of the last step, again and again until the plant has finished."""
    while not plant.finished():
        # The plant would carry on without advice, and that is not what the demo is to show.
        if service.finished():
            raise InputError("the service was stopped before the plant had finished")
        with suppress(httpx.HTTPError):
            if last := http.get("default").raise_for_status().json()["last_step"]:
                yield last["step"]
        time.sleep(_FOLLOW_S)


def _read_calls(scenario: Scenario, folder: Path) -> CallsMade:
    with (folder / "events.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    find_call = scenario.timetable.find_call
    calls = [find_call(restored(row["trip_id"]), int(row["stop_sequence"])) for row in rows]
    columns = (np.array([float(row[name]) for row in rows]) for name in COUNTED)
    return CallsMade(scenario.timetable, {}, np.array(calls), *columns)


def _read_steps(scenario: Scenario, http: httpx.Client) -> Iterator[StepOutcome]:
    def page_after(step: int) -> bytes:
        return http.get("default/steps", params={"after": step}).raise_for_status().content

    for record in from_pages(page_after, "the service"):
        yield StepOutcome.of(scenario.day.seconds(record.plan.time), record.plan, record.took_s)
