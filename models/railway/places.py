"""What differs from place to place: each route's train, and a platform's or a section's limits."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metrompc.models.arrays import NONE, Bools, Floats, Ints
from metrompc.models.errors import InputError
from metrompc.models.phrases import nearest, quoted
from metrompc.models.railway.network import Network
from metrompc.models.settings import AtPlatforms, OnSections, Settings, Train, Trains


def trains_by_route(trains: Trains, network: Network, route: Ints) -> Train:
    """For arithmetic on many trains at once. Where routes differ, each figure is an array in the
    shape of `route`, which counts the network's routes."""
    if not trains.routes:
        return trains
    fleet = [trains.on(each.id) for each in network.routes]
    figures: dict[str, Any] = {
        key: np.array([getattr(train, key) for train in fleet], float).T[..., route]
        for key in Train.model_fields
    }
    figures["doors"] = np.nan_to_num(figures["doors"], nan=np.inf)
    return Train.model_construct(None, **figures)


@dataclass(frozen=True, eq=False)
class Places:
    """Finds the calls that an entry of the scenario means. The arrays are by call."""

    network: Network
    trip: Ints
    station: Ints
    is_last: Bools

    def calls(self, place: AtPlatforms | OnSections) -> Ints:
        """For a section, those from which trains enter it."""
        find = self.network.station_of
        if isinstance(place, AtPlatforms):
            found = self._groups.get(find(place.station), [])
            ways = [g for g in found if place.direction in (None, g[2])]
        else:
            ways = [g for g in self._groups.get(find(place.start), []) if g[0] == find(place.to)]
        calls = [g[3] for g in ways if place.route in (None, g[1])]
        return np.concatenate(calls) if calls else np.empty(0, np.int64)

    def stated(self, entries: tuple[AtPlatforms | OnSections, ...], key: str) -> Floats:
        """By call: what the last entry that covers it and has this key says, or NaN."""
        values = np.full(len(self.trip), np.nan)
        for entry in entries:
            if (value := getattr(entry, key)) is not None:
                values[self.calls(entry)] = value
        return values

    def check(self, settings: Settings) -> None:
        network, routes = self.network, list(self.network.lines)
        for route in settings.trains.routes.keys() - set(routes):
            raise InputError(
                f'trains.routes: no route has the id "{route}"; choose from {quoted(routes)}'
            )
        limits = settings.limits
        for kind in ("platforms", "sections"):
            for number, entry in enumerate(getattr(limits, kind)):
                key = f"limits.{kind}[{number}]"
                names = (
                    [entry.station] if isinstance(entry, AtPlatforms) else [entry.start, entry.to]
                )
                for name in names:
                    if network.station_of(name) is None:
                        ids = list(network.station_index)
                        raise InputError(
                            f'{key}: no station has the id "{name}"; give one such as '
                            f"{quoted(nearest(name, ids) or ids)}"
                        )
                if not len(self.calls(entry)):
                    what = "calls at" if len(names) == 1 else "runs straight between"
                    raise InputError(
                        f"{key}: no such train {what} {quoted(names)} on {network.day.date}; "
                        "correct its stations, route or direction, or remove it"
                    )

    @cached_property
    def _groups(self) -> dict[int | None, list[tuple[int, str, int, Ints]]]:
        """By station: the next station, the route, the direction, and the calls that have those."""
        lines = list(dict.fromkeys(trip.line for trip in self.network.trips))
        number = {line: index for index, line in enumerate(lines)}
        line = np.array([number[trip.line] for trip in self.network.trips])[self.trip]
        onward = np.where(self.is_last, NONE, np.roll(self.station, -1))
        order = np.lexsort((line, onward, self.station))
        changes = np.diff([self.station[order], onward[order], line[order]]).any(axis=0)
        groups: dict[int | None, list[Any]] = defaultdict(list)
        for calls in np.split(order, np.flatnonzero(changes) + 1):
            at = calls[0]
            groups[self.station.item(at)].append((onward.item(at), *lines[line[at]], calls))
        return dict(groups)
