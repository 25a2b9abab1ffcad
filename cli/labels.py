"""How the terminal and the report name a run's indicators and state their changes."""

from collections.abc import Mapping
from typing import Any

from metrompc.models.messages.plan import OBSERVE

BASELINE, RETIMED, RETIMED_LIVE = "timetable", "retimed", "retimed+journey"
SHARE_FORM = ".1%"
"""More of a share is better, and its changes are in points."""
INDICATORS = {
    "mean_journey_s": ("Mean journey (s)", ",.1f"),
    "p95_journey_s": ("95% of journeys within (s)", ",.0f"),
    "mean_wait_s": ("Mean wait (s)", ",.1f"),
    "left_behind": ("Left behind", ",.0f"),
    "missed_connections": ("Missed connections", ",.0f"),
    "energy_kwh": ("Energy (kWh)", ",.0f"),
    "on_time": ("Departures on time", SHARE_FORM),
    "regular": ("Regular gaps", SHARE_FORM),
    "headway_cv": ("Gap variation", ".3f"),
}
"""Those that are worth comparing as a percentage, each with its label and format."""
COUNTS = {
    "passengers": "Passengers",
    "stranded": "Stranded",
    "advice_changes": "Changes of advice",
    "violations": "Violations",
    "steps": "Steps",
    "fallback_steps": "Fallback steps",
    "partial_fallback_steps": "Steps where a part fell back",
    "unanswered_steps": "Unanswered steps",
}
COUNT_FORM = ",.0f"
_NOTHING = 1e-3


def baseline_under(disturbance: str) -> str:
    """What the others are set against: on a recorded day, the railway as it is run."""
    return OBSERVE if disturbance == "recorded" else BASELINE


def baseline_words(name: str) -> str:
    return "the railway as it is run today" if name == OBSERVE else "the timetable"


def provenance(summary: Mapping[str, Any]) -> str:
    how = "Simulated in SUMO" if "sumo" in summary else "Simulated"
    return f"{how}, with synthetic demand" if summary["synthetic_demand"] else how


def split_sentence(comparison: Mapping[str, Any]) -> str | None:
    """Where the gain of a comparison comes from, if it has both parts."""
    if not (split := comparison.get("split")):
        return None

    def parts(key: str) -> str:
        base = comparison["controllers"][comparison["baseline"]][key]["mean"]
        form = INDICATORS[key][1]
        timetable, live = (split[part][key]["difference"] for part in ("timetable", "live"))
        texts = (format_change(part, base, form) for part in (timetable + live, timetable, live))
        return "{}: {} from the better timetable, and {} from live control".format(*texts)

    return (
        f"Under {split['controller']}, the mean journey changes by {parts('mean_journey_s')}. "
        f"The number left behind changes by {parts('left_behind')}."
    )


def count_rows(*keys: str) -> dict[str, tuple[str, str]]:
    """Some of the counts, in the shape of `INDICATORS`."""
    return {key: (COUNTS[key], COUNT_FORM) for key in keys}


def share_of(difference: float, base: float) -> float | None:
    """None if the base is too near nothing to have shares."""
    return difference / base if base > _NOTHING else None


def format_change(difference: float, base: float, form: str, sign: str = "+") -> str:
    """As a percentage of `base`, or in `form` if that is nothing."""
    if form == SHARE_FORM:
        return f"{100 * difference:{sign}.1f} pt"
    share = share_of(difference, base)
    return format(difference, sign + form) if share is None else format(share, sign + ".1%")
