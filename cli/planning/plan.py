"""`metrompc plan`: one open-loop timetable, by one of the papers' methods."""

import math
import time
from dataclasses import replace
from typing import Annotated, Any

import typer

from metrompc.cli.options import OutOption, ScenarioArgument, SolverOption
from metrompc.cli.terminal import print_summary, progress
from metrompc.models.errors import InputError
from metrompc.papers.catalogue import METHODS, find_method


def plan(
    scenario_file: ScenarioArgument,
    method: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(METHODS)}.")],
    out: OutOption = None,
    starts: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Starting points; 1 unless given.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**32 - 1, help="Chooses the random points.")
    ] = None,
    time_weight: Annotated[
        float | None, typer.Option(min=0, max=1e6, help="Of travel time, against 1 for energy.")
    ] = None,
    max_headway: Annotated[
        float | None, typer.Option(min=1, help="The most seconds between two departures.")
    ] = None,
    solver: SolverOption = None,
    deadline: Annotated[
        float | None, typer.Option(min=0.1, help="Seconds for each horizon; 20 unless given.")
    ] = None,
) -> None:
    """Plan the period's timetable in advance, by one of the papers' methods."""
    from metrompc.cli.report import write_report
    from metrompc.controller.solving.outcome import SolveError
    from metrompc.formats.results.folders import make_folder
    from metrompc.formats.scenario.loading import load_scenario
    from metrompc.models.railway.checker import find_violations
    from metrompc.papers.optimisers.search import require_pymoo
    from metrompc.papers.playing import play
    from metrompc.papers.request import Request
    from metrompc.papers.wang2015.problem import Stretch
    from metrompc.plant.scoring.results import write_results

    chosen = find_method(method)
    options = _given(
        method,
        starts=starts,
        seed=seed,
        time_weight=time_weight,
        max_headway_s=max_headway,
        solver=solver,
        deadline_s=deadline,
    )
    if chosen.needs_pymoo:
        require_pymoo(f"--method {method}")
    scenario = load_scenario(scenario_file).with_control(solver=options.pop("solver", None))
    if out is not None:
        make_folder(out)
    started = time.perf_counter()
    try:
        with progress(method) as advance:
            planned, times_s = chosen.load()(scenario, Request(**options, on_progress=advance))
    except SolveError as error:
        cure = "raise --deadline, or try" if "deadline_s" in chosen.options else "try"
        raise InputError(f"{method} found no plan: {error}; {cure} another method") from error
    took_s = time.perf_counter() - started
    timetable, start_s = scenario.timetable, scenario.settings.period.start
    if violations := find_violations(timetable, times_s, times_s >= start_s):
        fault = violations[0].describe(timetable)
        raise InputError(f"{method} found no plan within the limits: {fault}; try another method")
    longest_s = replace(Stretch.of_period(planned), times_s=times_s).longest_headway_s()
    if max_headway is not None and longest_s > max_headway + 0.5:
        typer.echo(
            f"A gap of {longest_s:.0f} s remains: where the timetable's own gap is longer than "
            "--max-headway, that gap is the limit.",
            err=True,
        )

    runs = [play(scenario, timetable.times_s, "timetable"), play(planned, times_s, method, took_s)]
    if splits := planned.settings.splits:
        runs[1].summary["splits"] = [split.model_dump(exclude_none=True) for split in splits]
    if out is not None:
        write_results(out, runs[1])
        write_report(out / "report.html", planned, runs)
    print_summary(runs[1].summary, runs[0].summary)


def _given(method: str, **options: Any) -> dict[str, Any]:
    """The options that were set, if they all mean something to the method."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        flag = f"--{name.removesuffix('_s').replace('_', '-')}"
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{flag}: give a finite number")
        if name not in METHODS[method].options:
            users = ", ".join(other for other in METHODS if name in METHODS[other].options)
            raise InputError(f"{flag} means nothing to {method}; leave it out, or use {users}")
    return given
