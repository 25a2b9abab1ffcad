"""The report's answer: one sentence, and the table behind it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from metrompc.cli.labels import (
    INDICATORS,
    RETIMED,
    RETIMED_LIVE,
    SHARE_FORM,
    baseline_words,
    count_rows,
    format_change,
    share_of,
)
from metrompc.plant.scoring.indicators import value_of
from metrompc.plant.scoring.results import Run

_ROWS = (
    INDICATORS
    | count_rows("passengers", "stranded", "advice_changes", "violations", "fallback_steps")
    | {"step_time_s": ("Mean step time (s)", ".2f")}
)
_SUBJECTS = {RETIMED: "retimed timetable", RETIMED_LIVE: "retimed timetable with journey"}
_NO_CHANGE = 0.0005
_WORTH_A_WORD = 0.05
"""The headline mentions those left behind, and punctuality, if they worsen by this share."""


class Score(NamedTuple):
    mean: float
    low: float | None = None
    high: float | None = None
    """The 95% interval of the difference from the timetable."""


class Cell(NamedTuple):
    value: str
    change: str = ""
    interval: str = ""
    verdict: str = ""
    """`better` or `worse`, unless the interval allows both."""


Scores = list[tuple[str, dict[str, Score]]]
"""Each controller's name and indicators, the timetable's first."""


def scores(runs: Sequence[Run], comparison: Mapping[str, Any] | None) -> Scores:
    if comparison is None:
        return [
            (run.summary["controller"], {key: Score(value_of(run.summary, key)) for key in _ROWS})
            for run in runs
        ]
    found = [
        (name, {key: Score(of["mean"], of["low"], of["high"]) for key, of in indicators.items()})
        for name, indicators in comparison["controllers"].items()
    ]
    return sorted(found, key=lambda entry: entry[0] != comparison["baseline"])


def headline(results: Scores, noun: str) -> str:
    """`noun` says what the others are: a controller or a plan."""
    (first, base), *others = results
    journey_s = base["mean_journey_s"].mean
    if not others:
        return (
            f"Under the {first} controller, the mean simulated journey took {journey_s:,.0f} s, "
            f"full trains left {base['left_behind'].mean:,.0f} people behind, and traction used "
            f"{base['energy_kwh'].mean:,.0f} kWh."
        )
    name, best = min(others, key=lambda entry: entry[1]["mean_journey_s"].mean)

    def change(key: str, fell: str, rose: str, same: str) -> str:
        share = share_of(best[key].mean - base[key].mean, base[key].mean) or 0.0
        if abs(share) < _NO_CHANGE:
            return same
        words = (fell if share < 0 else rose).format(f"{abs(share):.1%}")
        return words + " (within the noise between seeds)" * _in_doubt(best[key])

    parts = [
        change(
            "mean_journey_s",
            "made the mean journey {} shorter",
            "made the mean journey {} longer",
            "did not change the mean journey",
        ),
        change("energy_kwh", "used {} less energy", "used {} more energy", "used the same energy"),
    ]
    more = best["left_behind"].mean - base["left_behind"].mean
    worse = more > max(_WORTH_A_WORD * base["left_behind"].mean, 1)
    subject = _SUBJECTS.get(name, f"{name} {noun}")
    unpunctual = best["on_time"].mean < base["on_time"].mean - _WORTH_A_WORD
    return (
        f"Against {baseline_words(results[0][0])}, in simulation, the {subject}"
        + f", the best of {len(others)} for journey time," * (len(others) > 1)
        + f" {parts[0]} and {parts[1]}"
        + f", and left {more:,.0f} more people behind" * worse
        + f", but only {best['on_time'].mean:.0%} of its departures were on time" * unpunctual
        + "."
    )


def cautions(summaries: Sequence[Mapping[str, Any]]) -> list[str]:
    """What a reader must know before trusting the headline, summed over each controller's runs."""
    texts = {
        "stranded": "{:,.0f} passengers never reached their destination",
        "violations": "operating limits were broken {:,.0f} times",
        "fallback_steps": "{:,.0f} of the steps fell back on a simple rule",
        "partial_fallback_steps": "part of the network fell back in {:,.0f} of the steps",
        "unanswered_steps": "{:,.0f} of the steps got no answer",
    }
    return [
        f"Under {name}, {text.format(total)}."
        for name in dict.fromkeys(summary["controller"] for summary in summaries)
        for key, text in texts.items()
        if (total := sum(one[key] for one in summaries if one["controller"] == name)) >= 1
    ]


def indicator_rows(results: Scores) -> list[tuple[str, list[Cell]]]:
    base = results[0][1]
    return [
        (
            label,
            [
                _cell(found[key], base[key], form)
                if found is not base and key in INDICATORS
                else Cell(format(found[key].mean, form))
                for _, found in results
            ],
        )
        for key, (label, form) in _ROWS.items()
        if key in base
    ]


def _cell(score: Score, base: Score, form: str) -> Cell:
    def signed(difference: float) -> str:
        return format_change(difference, base.mean, form)

    difference = score.mean - base.mean
    same = format(score.mean, form) == format(base.mean, form)
    slight = same or abs(difference) < _NO_CHANGE * base.mean
    better = (difference > 0) == (form == SHARE_FORM)
    return Cell(
        format(score.mean, form),
        "" if same else signed(difference),
        ""
        if score.low is None or score.high is None
        else f"{signed(score.low)} to {signed(score.high)}",
        "" if slight or _in_doubt(score) else "better" if better else "worse",
    )


def _in_doubt(score: Score) -> bool:
    return score.low is not None and score.high is not None and score.low <= 0 <= score.high
