"""The saving that a blockage's first proposal promises, against what the plant then gives.

python -m benchmarks.promises SCENARIO ... [--shares 0.6 1] [--plot]

Each blockage is played for these shares of its duration. The controller is told the true end, so
that the promise is for that duration alone. The plant's saving is of accepting every proposal,
against `control.recovery = "off"`. `--plot` needs matplotlib.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import load
from metrompc.controller.local import LocalController
from metrompc.controller.solving.workers import Workers
from metrompc.models.messages.measurement import Measurement
from metrompc.models.messages.orders import Block, Order
from metrompc.models.messages.plan import Plan
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance

_CHART = Path(__file__).parents[1] / "docs" / "images" / "promises.png"


class _Informed(LocalController):
    """A dispatcher's guess at the end of a block is taken as the end."""

    promised_h = 0.0

    def __call__(self, measurement: Measurement) -> Plan:
        plan = super().__call__(measurement)
        self.promised_h = self.promised_h or sum(p.saves_passenger_hours for p in plan.proposals)
        return plan

    def give(self, order: Order) -> str:
        if isinstance(order, Block):
            order = order.model_copy(update={"until": order.expected_until, "expected_until": None})
        return super().give(order)


def _run(task: tuple[Path, float, str]) -> tuple[float, float]:
    """The passenger-hours of the run, and those that were first promised."""
    path, share, recovery = task
    scenario, actual = load(path)
    blockages = tuple(
        each.model_copy(
            update=dict.fromkeys(("duration_s", "announced_s"), share * each.duration_s)
        )
        for each in scenario.settings.blockages
    )
    settings = scenario.settings.model_copy(update={"blockages": blockages})
    scenario = replace(scenario, settings=settings).with_control(recovery=recovery)
    desk = _Informed(scenario)
    summary = run_bench(scenario, actual, desk, Conditions(Disturbance.BLOCKAGE), desk=desk).summary
    return summary["mean_journey_s"] * summary["passengers"] / 3600, desk.promised_h


def _plot(points: dict[str, tuple[float, float]]) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(6.4, 5), layout="constrained")
    axes.axline((1, 1), (10, 10), color="grey", linewidth=1, label="as promised")
    axes.scatter(*zip(*points.values(), strict=True))
    for name, point in points.items():
        axes.annotate(name, point, (5, -3), textcoords="offset points", fontsize=8)
    axes.set(xscale="log", yscale="log", xlim=(50, 60_000), ylim=(50, 60_000))
    axes.set(xlabel="Promised (passenger-hours)", ylabel="Saved in simulation (passenger-hours)")
    axes.legend()
    figure.savefig(_CHART, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=Path, nargs="+")
    parser.add_argument("--shares", type=float, nargs="+", default=[0.6, 1.0])
    parser.add_argument("--plot", action="store_true")
    options = parser.parse_args()
    cases = [(path, share) for path in options.scenarios for share in options.shares]
    tasks = [(*case, recovery) for case in cases for recovery in ("off", "propose")]
    with Workers() as pool:
        done = dict(pool.each(_run, (), tasks))
    points = {}
    for number, (path, share) in enumerate(cases):
        (waited_h, _), (turned_h, promised_h) = done[2 * number], done[2 * number + 1]
        blockage = load(path)[0].settings.blockages[0]
        name = f"{blockage.between[0]}, {share * blockage.duration_s / 60:.0f} min"
        points[name] = promised_h, waited_h - turned_h
        print(f"{name:16} promised {promised_h:6.0f} h  saved {waited_h - turned_h:6.0f} h")
    if options.plot:
        _plot(points)


if __name__ == "__main__":
    main()
