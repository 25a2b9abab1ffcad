"""Splitting rates as decisions: Wang 2015 (2), (3) and (6).

A scenario's `[[splits]]` between two lines are the choices. Those with the same station,
destination and lines share one rate, as in the paper's case study.
"""

from dataclasses import replace

import numpy as np

from metrompc.models.arrays import Floats
from metrompc.models.people.routing import build_routing
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Split


def _choice(split: Split) -> tuple[object, ...]:
    return split.station, split.destination, *((line.route, line.direction) for line in split.to)


def _choices(scenario: Scenario) -> dict[tuple[object, ...], Split]:
    return {_choice(split): split for split in scenario.settings.splits if len(split.to) == 2}


def splitting_rates(scenario: Scenario) -> Floats:
    """By choice: the share that takes the first of the two lines."""
    return np.array([split.to[0].share for split in _choices(scenario).values()], float)


def with_splitting_rates(scenario: Scenario, rates: Floats) -> Scenario:
    if not len(rates):
        return scenario
    chosen = dict(zip(_choices(scenario), np.clip(rates, 0, 1).tolist(), strict=True))

    def changed(split: Split) -> Split:
        if (rate := chosen.get(_choice(split))) is None:
            return split
        shares = zip(split.to, (rate, 1 - rate), strict=True)
        to = tuple(line.model_copy(update={"share": share}) for line, share in shares)
        return split.model_copy(update={"to": to})

    splits = tuple(map(changed, scenario.settings.splits))
    settings = scenario.settings.model_copy(update={"splits": splits})
    return replace(scenario, settings=settings, routing=build_routing(scenario.timetable, settings))


def corner_scenarios(scenario: Scenario) -> list[Scenario]:
    """With every rate zero, and then with each in turn at one. Routing is affine in the rates, so
    these give it for any rates."""
    count = len(splitting_rates(scenario))
    return [with_splitting_rates(scenario, rates) for rates in np.eye(count + 1, count, k=-1)]


def corner_weights(rates: Floats) -> Floats:
    """From rows of rates to rows of weights for `corner_scenarios`."""
    return np.column_stack((1 - rates.sum(axis=1), rates))
