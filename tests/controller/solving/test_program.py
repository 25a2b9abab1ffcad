import numpy as np
import pytest

from metrompc.controller.solving.outcome import Effort
from metrompc.controller.solving.program import Builder
from metrompc.controller.solving.solve import solve


@pytest.mark.parametrize("solver", ["cbc", "highs"])
@pytest.mark.parametrize(
    ("kinks", "slopes", "at", "cost"),
    [
        ([-2, 3], [-4, 0, 5], -7, 20),
        ([-2, 3], [-4, 0, 5], 2, 0),
        ([-2, 3], [-4, 0, 5], 5, 10),
        ([-2, 3], [-4, -4, 5], 5, -2),
        ([-2, 3], [-4, 5, 5], -3, -6),
        ([-2, 3], [2, 2, 2], -6, -12),
        ([4], [-1, 1], 6, -2),
    ],
)
def test_a_convex_penalty_is_the_area_under_its_slopes(solver, kinks, slopes, at, cost):
    builder = Builder()
    x = builder.columns(at, at)
    builder.rows([(x, 1)], upper=100)
    builder.convex_penalty([(x, 1)], np.array(kinks, float), np.array([slopes], float))
    assert solve(builder.build(), solver, Effort(30, lean=True)).cost == pytest.approx(cost)


def test_trying_each_binary_keeps_those_that_pay_and_fit():
    # The first pays 5 for 2 of x at 1, and the second 3 for 4 more. The third does not fit.
    builder = Builder()
    x, chosen = builder.columns(0, 7, 1), builder.columns(0, 1, [-5, -3, -90, -2], integer=True)
    builder.add_terms(builder.rows([(x, -1)], upper=0), chosen, [2, 4, 6, 1])
    found = solve(builder.build(), "highs", Effort(30, greedy=True))
    assert [*found.values, found.cost] == pytest.approx([3, 1, 0, 0, 1, -4])
