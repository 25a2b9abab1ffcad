"""`metrompc demo`: the service and the plant, as two processes, on the Beijing example."""

from pathlib import Path
from typing import Annotated

import typer

from cli.options import ControllerOption
from cli.terminal import print_summary
from models.errors import InputError

_LIVE_PACE = 20.0


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the results and the report.")
    ] = Path("out/demo"),
    live: Annotated[
        bool, typer.Option("--live", help="Slow the plant down, to be watched in the console.")
    ] = False,
    pace: Annotated[
        float | None,
        typer.Option(help="Simulated seconds to a real one. Implies --live, which has 20."),
    ] = None,
    controller: ControllerOption = None,
) -> None:
    """Regulate two Beijing lines through an incident, and compare that with the timetable."""
    from cli.demo_loop import run_demo
    from cli.report import write_report

    if pace is not None and not 0.01 <= pace < float("inf"):
        raise InputError("pace: give a number from 0.01 up; 1 is real time")
    scenario, baseline, result = run_demo(out, controller, pace or (_LIVE_PACE if live else None))
    print_summary(result.summary, baseline.summary)
    write_report(out / "report.html", scenario, [baseline, result])
    print(f"Open the report: {(out / 'report.html').resolve()}")
