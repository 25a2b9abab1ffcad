"""Wang 2015, Tables 7 and 8, and its rolling horizon."""

from collections.abc import Callable
from functools import partial

from metrompc.papers.figures import Sheet, count_violations
from metrompc.papers.optimisers.problem import Candidate, Problem
from metrompc.papers.optimisers.search import genetic_algorithm, require_pymoo
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.wang2015.case import two_loops
from metrompc.papers.wang2015.fixed_headway import fixed_headway
from metrompc.papers.wang2015.problem import Objective, Stretch
from metrompc.papers.wang2015.rolling import roll
from metrompc.papers.wang2015.splitting import splitting_rates

_OBJECTIVE = Objective()
_SHORT, _LONG = "2500 s", "3600 s"
_SIZES = {_SHORT: (2500, 7), _LONG: (3600, 10)}
"""The length of the period, and the services on each line."""
_HORIZON_S = 1800
_ITERATIONS = 200
_GENERATIONS = 1000

# Objective, energy, finished, not finished, travel time, penalty and computation time.
_TABLES: dict[tuple[str, str], tuple[float | None, ...]] = {
    (_SHORT, "fixed-headway 1"): (4.754, 3.370e9, 24710, 9395, 1.862e7, 3.005e6, 14.381),
    (_SHORT, "fixed-headway 2"): (4.836, 3.370e9, 24960, 9369, 1.883e7, 2.986e6, 15.985),
    (_SHORT, "sqp"): (4.413, 2.734e9, 25580, 8808, 1.871e7, 2.586e6, 11280),
    (_SHORT, "genetic"): (4.554, 2.739e9, 24340, 9531, 1.885e7, 2.887e6, 34900),
    (_LONG, "fixed-headway 1"): (7.840, 4.710e9, 32250, 12920, 2.931e7, 5.390e6, None),
    (_LONG, "sqp"): (7.376, 4.018e9, 34060, 11620, 3.273e7, 4.877e6, None),
}
_HEADWAYS_S = {
    (_SHORT, "fixed-headway 1"): (340.0, 382.6),
    (_SHORT, "fixed-headway 2"): (327.7, 368.0),
}


def run(sheet: Sheet) -> None:
    require_pymoo("wang2015")
    fixed = min(reference(sheet, _SHORT, 1), reference(sheet, _SHORT, 2))
    reference(sheet, _SHORT, 1, choose_pace=True)
    optimise(sheet, _SHORT, "sqp", partial(by_sqp, starts=10, sheet=sheet), fixed)
    optimise(sheet, _SHORT, "genetic", by_genetic_algorithm, fixed)
    fixed = reference(sheet, _LONG, 1)
    optimise(sheet, _LONG, "sqp", partial(by_sqp, starts=3, sheet=sheet), fixed)
    optimise(sheet, _LONG, "sqp, rolling horizon", by_rolling_horizon, fixed)


def reference(sheet: Sheet, case: str, number: int, choose_pace: bool = False) -> float:
    method = f"fixed-headway {number}" + ", best pace" * choose_pace
    stretch = two_loops(*_SIZES[case], transfer_dwell_s=(60, 90)[number - 1])
    found, took_s = sheet.timed(
        f"{case}: {method}", lambda: fixed_headway(stretch, _OBJECTIVE, choose_pace)
    )
    cost = _score(sheet, case, method, found.stretch, took_s)
    first, second = zip(found.headways_s, _HEADWAYS_S.get((case, method), (None,) * 2), strict=True)
    sheet.add(case, method, headway_line_1_s=first, headway_line_2_s=second)
    return cost


def optimise(
    sheet: Sheet, case: str, method: str, improve: Callable[[Stretch], Stretch], fixed: float
) -> None:
    found, took_s = sheet.timed(f"{case}: {method}", lambda: improve(two_loops(*_SIZES[case])))
    cost = _score(sheet, case, method, found, took_s)
    paper = _TABLES.get((case, method), (None,))[0]
    paper_fixed = _TABLES[case, "fixed-headway 1"][0]
    paper_gain = round(100 * (1 - paper / paper_fixed), 1) if paper and paper_fixed else None
    sheet.add(case, method, gain_pct=(100 * (1 - cost / fixed), paper_gain))
    for station, rate in zip((5, 6, 12), splitting_rates(found.scenario), strict=True):
        sheet.add(case, method, **{f"share_on_line_1_to_{station}": (rate, None)})


def by_sqp(stretch: Stretch, starts: int, sheet: Sheet | None = None) -> Stretch:
    def tell(found: Candidate) -> None:
        (sheet or Sheet()).say(f"  a start ended at {found.cost:.4f}")

    return _solved(stretch, lambda p: multi_start_sqp(p, starts, 1, _ITERATIONS, tell))


def by_genetic_algorithm(stretch: Stretch) -> Stretch:
    return _solved(stretch, lambda problem: genetic_algorithm(problem, 1, _GENERATIONS))


def by_rolling_horizon(stretch: Stretch) -> Stretch:
    return roll(stretch, partial(by_sqp, starts=3), _HORIZON_S)


def _solved(stretch: Stretch, solve: Callable[[Problem], Candidate]) -> Stretch:
    frame = stretch.frame()
    return stretch.adopting(frame, solve(stretch.problem(frame, _OBJECTIVE)).point)


def _score(sheet: Sheet, case: str, method: str, stretch: Stretch, took_s: float) -> float:
    terms, timetable = stretch.as_it_stands(), stretch.scenario.timetable
    judged = stretch.problem(stretch.frame(), _OBJECTIVE).judge_reference()
    paper = _TABLES.get((case, method), (None,) * 7)
    sheet.add(
        case,
        method,
        objective=(judged.cost, paper[0]),
        energy_j=(terms.energy_j[0], paper[1]),
        finished=(terms.flows.delivered[0], paper[2]),
        not_finished=(terms.flows.waiting_at_end[0], paper[3]),
        total_travel_time_s=(terms.travel_s[0], paper[4]),
        penalty_s=(terms.penalty_s[0], paper[5]),
        longest_headway_s=(stretch.longest_headway_s(), None),
        violations=(count_violations(timetable, stretch.times_s, stretch.now_s), None),
        dwell_shortfall_s=(judged.breach, None),
        time_s=(took_s, paper[6]),
    )
    return judged.cost
