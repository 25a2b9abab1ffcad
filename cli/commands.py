"""The subcommands of `metrompc`."""

import typer

from cli.demo.command import demo
from cli.planning.export import export
from cli.planning.plan import plan
from cli.planning.reproduce import reproduce
from cli.planning.retime import retime
from cli.preparing.calibrate import calibrate
from cli.preparing.check import check
from cli.preparing.init import init
from cli.serving.replay import replay
from cli.serving.serve import serve
from cli.simulating.compare import compare
from cli.simulating.plant import plant
from cli.simulating.run import run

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
