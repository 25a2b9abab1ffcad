"""`metrompc demo`: what a better timetable and live control do for the Beijing example."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrompc.cli.labels import provenance
from metrompc.cli.options import ControllerOption
from metrompc.cli.terminal import print_pair, say
from metrompc.models.errors import InputError

if TYPE_CHECKING:
    from metrompc.cli.demo.loop import Story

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
    """Retime two Beijing lines, then regulate them through a blockage, all in simulation."""
    from metrompc.cli.demo.loop import run_demo
    from metrompc.cli.report import write_report

    if pace is not None and not 0.01 <= pace < float("inf"):
        raise InputError("pace: give a number from 0.01 up; 1 is real time")
    story = run_demo(out, controller, pace or (_LIVE_PACE if live else None))
    _tell(story)
    write_report(out / "report.html", story.scenario, [story.waiting, story.live])
    print(f"Open the report: {(out / 'report.html').resolve()}")


def _tell(story: "Story") -> None:
    from metrompc.cli.demo.loop import blockage_words
    from metrompc.cli.report.findings import cautions

    live = story.live.summary
    say(f"\n{story.scenario.name}", style="bold")
    say(f"{provenance(live)}, seed {live['seed']}")

    say("\n1. A better timetable", style="bold")
    say("An ordinary morning with small delays, and no live control.")
    print_pair({"published": story.published.summary, "retimed": story.retimed.summary})

    say("\n2. Live control through a blockage", style="bold")
    say(f"{blockage_words(story.scenario)} Both runs start from the published timetable.")
    print_pair({"waiting it out": story.waiting.summary, live["controller"]: live})
    if turned := len(story.live.made.timetable.succession.turned):
        say(
            f"Trains turned short: {turned}. The change is that of the turns and the advice "
            "together. Of the example's three blockages, this is the one where turning helps most."
        )
    else:
        say("No train was turned short.")
    ordinary = [story.published.summary, story.retimed.summary]
    for caution in cautions(ordinary) + cautions([story.waiting.summary]) + cautions([live]):
        say(caution)
