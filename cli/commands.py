"""The subcommands of `metrompc`."""

import typer

from cli.calibrate import calibrate
from cli.check import check
from cli.compare import compare
from cli.demo import demo
from cli.export import export
from cli.init import init
from cli.plan import plan
from cli.plant import plant
from cli.replay import replay
from cli.reproduce import reproduce
from cli.retime import retime
from cli.run import run
from cli.serve import serve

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
