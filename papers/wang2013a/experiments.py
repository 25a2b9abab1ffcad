"""Wang 2013a, section V."""

from metrompc.papers.figures import Sheet, count_violations
from metrompc.papers.optimisers.sqp import multi_start_sqp
from metrompc.papers.wang2013a.case import min_run_s, yizhuang_case

TABLE_I_S = (
    *(87.700, 85.628, 121.664, 129.727, 132.700, 88.691, 85.358),
    *(97.250, 72.385, 116.664, 134.412, 88.466, 145.268),
)
_DEPARTURES_S = (360, 600, 840, 961.2, 1065.7, 1170.3, 1274.8)
_STARTS = 5
_ITERATIONS = 300


def run(sheet: Sheet) -> None:
    for number, pair in enumerate(zip(min_run_s(), TABLE_I_S, strict=True), 1):
        sheet.add(f"section {number}", "equation (14)", min_run_s=pair)

    case, timetable = yizhuang_case(trains=7, stations=14)
    best, took_s = sheet.timed(
        f"SQP from {_STARTS} starts",
        lambda: multi_start_sqp(
            case.problem,
            _STARTS,
            seed=1,
            iterations=_ITERATIONS,
            on_start=lambda found: sheet.say(f"  a start ended at {found.cost:,.0f} s"),
        ),
    )
    _, departure_s, flows = case.simulate(best.point[None])
    sheet.add(
        "7 trains, 14 stations",
        "line-sqp",
        total_travel_time_s=(best.cost, 2.1047e7),
        most_left_behind=(flows.left_behind.max(), 225),
        violations=(count_violations(timetable, case.frame.schedule_s(best.point), 0), None),
        dwell_shortfall_s=(best.breach, None),
        time_s=(took_s, None),
    )
    for train, paper_s in enumerate(_DEPARTURES_S, 1):
        sheet.add(
            f"train {train}", "line-sqp", first_departure_s=(departure_s[train, 0, 0], paper_s)
        )

    # The paper's last trains leave 104.6 s apart, which needs 0.0505 s for each boarder.
    case, _ = yizhuang_case(7, 14, dwell_per_alighting_s=0.0466, dwell_per_boarding_s=0.0505)
    sheet.say("the same, with Table II's two coefficients exchanged")
    best = multi_start_sqp(case.problem, 1, seed=1, iterations=_ITERATIONS)
    _, departure_s, flows = case.simulate(best.point[None])
    sheet.add(
        "coefficients exchanged",
        "line-sqp",
        total_travel_time_s=(best.cost, 2.1047e7),
        most_left_behind=(flows.left_behind.max(), 225),
        last_headway_s=(departure_s[-1, 0, 0] - departure_s[-2, 0, 0], 104.6),
    )
