"""The subcommands of `metrompc`."""

import typer

from metrompc.cli.demo.command import demo
from metrompc.cli.planning.export import export
from metrompc.cli.planning.plan import plan
from metrompc.cli.planning.reproduce import reproduce
from metrompc.cli.planning.retime import retime
from metrompc.cli.preparing.calibrate import calibrate
from metrompc.cli.preparing.check import check
from metrompc.cli.preparing.init import init
from metrompc.cli.serving.replay import replay
from metrompc.cli.serving.serve import serve
from metrompc.cli.simulating.compare import compare
from metrompc.cli.simulating.plant import plant
from metrompc.cli.simulating.run import run

app = typer.Typer(
    help="Closed-loop model predictive control for metro networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

app.command()(demo)
app.command()(init)
app.command()(check)
app.command()(calibrate)
app.command()(run)
app.command()(compare)
app.command()(retime)
app.command()(serve)
app.command()(plant)
app.command()(replay)
app.command()(plan)
app.command()(reproduce)
app.command()(export)
