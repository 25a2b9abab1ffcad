"""Wang 2013b, Table III, and the trade-off between time and energy."""

from collections.abc import Callable
from pathlib import Path

from metrompc.models.railway.timetable import Timetable
from metrompc.papers.figures import Figure, Sheet, count_violations
from metrompc.papers.optimisers.problem import Candidate
from metrompc.papers.optimisers.search import pattern_search, require_pymoo
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.wang2013a.case import yizhuang_case
from metrompc.papers.wang2013a.problem import LineCase
from metrompc.papers.wang2013b.line_milp import piecewise_affine_milp
from metrompc.papers.wang2013b.line_minlp import bilevel_minlp, is_exhaustive

# For pattern search, MINLP and MILP: time, objective, suboptimality, travel time and energy.
_TABLE_III: dict[tuple[int, int], list[tuple[float | None, ...]]] = {
    (2, 3): [
        (28.850, 2.167, 7.3, 4.332e5, 1.801e8),
        (7.628, 2.019, 0, 3.840e5, 1.771e8),
        (0.804, 2.563, 26.9, 4.237e5, 2.556e8),
    ],
    (3, 3): [
        (44.724, 2.170, 5.14, 6.128e5, 2.692e8),
        (25.722, 2.064, 0, 5.648e5, 2.654e8),
        (0.871, 2.736, 32.6, 6.944e5, 3.793e8),
    ],
    (3, 4): [
        (115.424, 2.144, 6.6, 1.307e6, 5.344e8),
        (248.231, 2.012, 0, 1.175e6, 5.262e8),
        (1.206, 2.443, 21.4, 1.183e6, 7.522e8),
    ],
    (3, 5): [
        (204.979, 2.126, 8.8, 2.414e6, 8.599e8),
        (1207, 1.954, 0, 2.105e6, 8.370e8),
        (2.320, 2.262, 15.8, 2.096e6, 1.107e9),
    ],
    (4, 5): [
        (268.815, 2.145, 7.3, 3.099e6, 1.143e9),
        (17060, 2.000, 0, 2.765e6, 1.118e9),
        (7.526, 2.366, 18.3, 2.745e6, 1.543e9),
    ],
    (4, 6): [
        (410.030, 2.118, 0, 5.373e6, 1.634e9),
        (None,) * 5,
        (56.270, 2.252, 6.3, 4.543e6, 2.008e9),
    ],
}
_TIME_WEIGHTS = (0.25, 0.75, 1, 1.25, 1.5, 2, 3, 5)
_TRADE_OFF = "trade-off, weight "
_PATTERN_STARTS = 2
_PATTERN_EVALUATIONS = 6000


def paper_case(trains: int, stations: int, time_weight: float = 1) -> tuple[LineCase, Timetable]:
    case, timetable = yizhuang_case(
        trains,
        stations,
        dwell_per_alighting_s=0.047,
        dwell_per_boarding_s=0.051,
        resistance=(1.210e-2, 5.049e-4, 8.521),
    )
    return case.weighted(time_weight), timetable


def run(sheet: Sheet) -> None:
    require_pymoo("wang2013b")
    for trains, stations in _TABLE_III:
        compare_methods(sheet, trains, stations)
    trade_off(sheet, 4, 6)


def compare_methods(sheet: Sheet, trains: int, stations: int) -> None:
    name = f"{trains} trains, {stations} stations"
    case, timetable = paper_case(trains, stations)
    solves: list[Candidate] = []

    def milp() -> Candidate:
        solves.extend(piecewise_affine_milp(case, "highs"))
        return solves[-1]

    methods: dict[str, Callable[[], Candidate]] = {
        "pattern-search": lambda: pattern_search(
            case.problem, _PATTERN_STARTS, 1, _PATTERN_EVALUATIONS
        ),
        "minlp": lambda: bilevel_minlp(case, seed=1),
        "pwa-milp": milp,
    }
    results = {method: sheet.timed(f"{name}: {method}", work) for method, work in methods.items()}
    least = min(found.cost for found, _ in results.values())
    for method, paper in zip(methods, _TABLE_III[trains, stations], strict=True):
        found, took_s = results[method]
        travel_s, energy_j = case.totals(found.point)
        sheet.add(
            name,
            method,
            objective=(found.cost, paper[1]),
            suboptimality_pct=(100 * (found.cost / least - 1), paper[2]),
            total_travel_time_s=(travel_s, paper[3]),
            energy_j=(energy_j, paper[4]),
            violations=(count_violations(timetable, case.frame.schedule_s(found.point), 0), None),
            dwell_shortfall_s=(found.breach, None),
            time_s=(took_s, paper[0]),
        )
        if method == "minlp":
            sheet.add(name, method, exhaustive=(is_exhaustive(case), None))
    sheet.add(name, "pwa-milp", first_solve_off_pct=(100 * (solves[0].cost / least - 1), None))


def trade_off(sheet: Sheet, trains: int, stations: int) -> None:
    sheet.say("the trade-off between time and energy")
    for weight in _TIME_WEIGHTS:
        case, _ = paper_case(trains, stations, weight)
        travel_s, energy_j = case.totals(multi_start_sqp(case.problem, 3, 1, 200).point)
        sheet.add(
            f"{_TRADE_OFF}{weight:g}",
            "line-sqp",
            total_travel_time_s=(travel_s, None),
            energy_j=(energy_j, None),
        )


def plot_trade_off(path: Path, figures: list[Figure]) -> None:
    import plotly.graph_objects as go

    points = [figure for figure in figures if figure.case.startswith(_TRADE_OFF)]
    times, energies = points[::2], points[1::2]
    chart = go.Figure(
        go.Scatter(
            x=[figure.ours / 3600 for figure in times],
            y=[figure.ours / 1e6 for figure in energies],
            text=[f"λ = {figure.case.removeprefix(_TRADE_OFF)}" for figure in times],
            mode="lines+markers+text",
            textposition="top right",
            cliponaxis=False,
        )
    )
    chart.update_layout(
        title="Travel time against energy: 4 trains, 6 stations of the Yizhuang line (simulated)",
        xaxis_title="Total travel time (passenger-hours)",
        yaxis_title="Energy (MJ)",
        template="plotly_white",
    )
    chart.write_html(path)
