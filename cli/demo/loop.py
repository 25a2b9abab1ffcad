"""Runs the demo: two processes for live control, and meanwhile the runs that need no service."""

import json
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from metrompc.cli.demo.children import Child, start, start_service
from metrompc.cli.labels import BASELINE, RETIMED
from metrompc.cli.planning.better_timetable import retimed
from metrompc.cli.serving.history import from_pages
from metrompc.cli.simulating.trials import Trial, run_trial
from metrompc.cli.terminal import progress
from metrompc.controller.regulation.catalogue import find_controller
from metrompc.formats.examples import BEIJING_BLOCKED
from metrompc.formats.results.folders import make_folder
from metrompc.formats.scenario.loading import load_actual_demand, load_scenario
from metrompc.models.errors import InputError
from metrompc.models.people.demand import Demand
from metrompc.models.railway.clock import format_clock
from metrompc.models.scenario import Scenario
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.scoring.results import Run, StepOutcome
from metrompc.plant.trouble.disturbances import Disturbance

_ORDINARY, _BLOCKED = Conditions(Disturbance.NOISY), Conditions(Disturbance.BLOCKAGE)
_LIVE_STEP_S = 60
"""Shorter than the scenario's, so that the console moves and an order takes effect sooner."""
_FOLLOW_S = 0.5


@dataclass(frozen=True, eq=False)
class Story:
    scenario: Scenario
    published: Run
    retimed: Run
    """These two are of an ordinary morning, and the next two of the blockage."""
    waiting: Run
    live: Run


def run_demo(out: Path, controller: str | None, pace: float | None) -> Story:
    """The files of the live run are then in `out`."""
    scenario = load_scenario(BEIJING_BLOCKED).with_control(
        controller=controller, step_s=_LIVE_STEP_S if pace else None
    )
    control = scenario.settings.control
    find_controller(control.controller)
    make_folder(out)
    serving = [BEIJING_BLOCKED, "--controller", control.controller]
    playing = [BEIJING_BLOCKED, "--disturbance", _BLOCKED.disturbance.value]
    playing += ["--seed", _BLOCKED.seed, "--step", control.step_s, "--out", out.resolve()]
    playing += ["--pace", pace] * bool(pace)
    with (
        _unwinding_on_signals(),
        tempfile.TemporaryDirectory(prefix="metrompc-demo-") as name,
        start_service(Path(name), *serving) as (service, url),
        httpx.Client(base_url=f"{url}/v1/networks/", trust_env=False, timeout=30) as http,
        start(Path(name), "plant", *playing, "--url", url) as plant,
    ):
        _announce(scenario, url, pace)
        actual = load_actual_demand(BEIJING_BLOCKED, scenario)

        def follow() -> None:
            with progress(control.controller) as advance:
                _follow(http, service, plant, lambda step: advance(step / len(waiting.steps)))

        waiting = run_trial(scenario, actual, Trial(BASELINE, _BLOCKED))
        if pace:
            follow()  # Someone is watching, so the retiming leaves the processor to the console.
        with progress("retiming") as advance:
            retimed_s = retimed(scenario, advance).timetable.times_s
            published = run_trial(scenario, actual, Trial(BASELINE, _ORDINARY))
            better = run_trial(scenario, actual, Trial(RETIMED, _ORDINARY, retimed_s))
        follow()
        return Story(scenario, published, better, waiting, _live_run(scenario, actual, http, out))


def blockage_words(scenario: Scenario) -> str:
    [blockage], network = scenario.settings.blockages, scenario.network
    ends = (network.stations[network.station_index[end]].name for end in blockage.between)
    return (
        f"At {format_clock(blockage.at)[:5]}, line {blockage.route} is blocked between "
        f"{' and '.join(ends)} for {blockage.duration_s / 60:g} minutes."
    )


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
    lines = [f"Watch the console at {url}/"]
    if pace:
        lines.append(
            f"The clock starts at {format_clock(scenario.settings.period.start)[:5]} and runs up "
            f"to {pace:g} times as fast as yours. {blockage_words(scenario)} A simulated "
            "dispatcher accepts every proposal. Ctrl-C stops."
        )
    print(*lines, sep="\n", flush=True)


def _follow(
    http: httpx.Client, service: Child, plant: Child, on_step: Callable[[int], None]
) -> None:
    """Until the plant has finished. `on_step` gets the number of the last step."""
    # The plant would carry on without advice, and that is not what the demo is to show.
    while not service.finished():
        if plant.finished():
            return
        with suppress(httpx.HTTPError):
            if last := http.get("default").raise_for_status().json()["last_step"]:
                on_step(last["step"])
        time.sleep(_FOLLOW_S)
    raise InputError("the service was stopped before the demo had finished")


def _live_run(scenario: Scenario, actual: Demand, http: httpx.Client, out: Path) -> Run:
    """The report needs the day that was really run, with its turned trains, and the files do not
    hold it. So the same seed is played again here, to the plans in the service's history."""

    def page_after(step: int) -> bytes:
        return http.get("default/steps", params={"after": step}).raise_for_status().content

    records = list(from_pages(page_after, "the service"))
    plans = {record.plan.time: record.plan for record in records}
    again = run_bench(scenario, actual, lambda measurement: plans.get(measurement.time), _BLOCKED)
    steps = [StepOutcome.of(scenario.day.seconds(r.plan.time), r.plan, r.took_s) for r in records]
    return Run(json.loads((out / "summary.json").read_text(encoding="utf-8")), again.made, steps)
