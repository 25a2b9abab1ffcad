"""Dwells for routes whose feed gives one time for both arrival and departure."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import eq

from metrompc.formats.notebook import Notebook
from metrompc.models.phrases import listed
from metrompc.models.railway.network import Trip

_NEARLY_ALL = 0.75


def with_dwells(trips: Sequence[Trip], dwell_s: int, notebook: Notebook) -> list[Trip]:
    """Arrivals move earlier by `dwell_s`, or by a third of the run before if that is less."""
    calls: Counter[str] = Counter()
    zeros: Counter[str] = Counter()
    for trip in trips:
        inner = slice(1, -1) if len(trip.stop_ids) > 2 else slice(None)
        calls[trip.route_id] += len(trip.arrivals_s[inner])
        zeros[trip.route_id] += sum(map(eq, trip.arrivals_s[inner], trip.departures_s[inner]))
    routes = [route for route in calls if zeros[route] >= _NEARLY_ALL * calls[route]]
    if not routes or not dwell_s:
        return list(trips)
    notebook.assumed(
        f"The feed gives trains no time at stops on {listed(routes)}. They arrive up to "
        f"{dwell_s} s before they leave, taken from the run before (timetable.assumed_dwell_s)."
    )

    changed = {}
    free_from_s: dict[str | None, int] = {}
    for trip in sorted(trips, key=lambda trip: trip.departures_s[0]):
        if trip.route_id in routes:
            arrivals = [
                arrival if arrival < departure else arrival - min(dwell_s, (arrival - left) // 3)
                for left, arrival, departure in zip(
                    trip.departures_s, trip.arrivals_s[1:], trip.departures_s[1:], strict=False
                )
            ]
            # A train cannot start a trip before it has ended the last.
            first_s = max(trip.departures_s[0] - dwell_s, free_from_s.get(trip.block_id, 0))
            changed[trip.id] = replace(
                trip, arrivals_s=(min(first_s, trip.arrivals_s[0]), *arrivals)
            )
        if trip.block_id:
            free_from_s[trip.block_id] = trip.departures_s[-1]
    return [changed.get(trip.id, trip) for trip in trips]
