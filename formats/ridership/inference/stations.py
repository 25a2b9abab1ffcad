"""Which columns say where people enter and leave."""

from collections.abc import Sequence
from itertools import combinations

from metrompc.formats.ridership.inference.columns import Column, has_figure
from metrompc.formats.ridership.inference.draft import Draft
from metrompc.formats.ridership.inference.titles import rank, side
from metrompc.formats.ridership.layout import PLACES

_SIDES = {"origin": "in", "destination": "out", "station": None}
_NEARBY_DEGREES = 0.5


def take_stations(draft: Draft) -> None:
    """Gives the draft one place or two, each with the names and coordinates that go with it."""
    points = _points(draft.free)
    free = [c for c in draft.free if not any(c in point for point in points)]
    given = {part: draft.parts[part] for part in draft.places}
    found = _candidates(free, bool(draft.parts.keys() & {"station", "entries", "exits"}))
    groups = {part: [c for c in found if c.side == way] for part, way in _SIDES.items()}
    for part, column in given.items():
        groups[part] = [column]
    if not given.keys() & {"origin", "destination"} and _counts_gates(draft, groups):
        groups = {"station": groups["station"] or groups["origin"] or found}
    elif groups["origin"] and groups["destination"]:
        del groups["station"]
    else:
        groups = _by_order(draft, groups)

    for number, (part, group) in enumerate((p, g) for p, g in groups.items() if g):
        label = given.get(part) or max(group, key=_fitness)
        draft.parts[part] = label
        beside = [c for c in found if c.side == label.side] if part in given else group
        names = [c for c in beside if c.holds_names and c in draft.free]
        if names and not label.holds_names:
            # Where titles give no side, a name goes with the id that it follows.
            draft.parts[f"{part}_name"] = min(names, key=lambda c: abs(c.at - label.at - 0.5))
        own = [point for point in points if point[0].side == label.side]
        if len(own) != 1 and len(points) == sum(map(bool, groups.values())):
            own = [points[number]] if all(point[0].side is None for point in points) else []
        if len(own) == 1 and own[0][0] in draft.free:
            draft.parts[f"{part}_lat"], draft.parts[f"{part}_lon"] = own[0]


def _fitness(column: Column) -> tuple[float, ...]:
    """Ids tell namesakes apart, and are checked against the names when they are read."""
    whole = column.known > 0.5 and column.cells.null_count() <= 5
    titled = side(column.title, sure=True) is not None or column.says("station")
    return (
        column.known > 0,
        whole,
        titled,
        len(column.values) > 1 or column.says("label"),
        not column.holds_names,
        column.known,
    )


def _candidates(free: Sequence[Column], at_gates: bool) -> list[Column]:
    """The columns whose titles speak of places, or whose values are stations."""

    is_matrix = sum(c.finder.knows(c.title) for c in free) > 1

    def may_be(c: Column) -> bool:
        if c.holds_text and c.known > 0.5:
            return c.says("station") or c.side is not None or not c.says("other")
        is_heading = c.holds_numbers and (
            (is_matrix and c.finder.knows(c.title)) or has_figure(c.title)
        )
        is_else = c.says("count", "time", "calendar") or rank(c.title, "hour") is not None
        is_else |= c.says("other") and not (c.known > 0.5 and c.says("station"))
        return (c.holds_text or c.holds_numbers) and not is_heading and not is_else

    has_count = any(c.side is None and (c.says("count") or has_figure(c.title)) for c in free)
    free = list(filter(may_be, free))
    named = [
        c
        for c in free
        if c.says("station") or c.title.lower() == "name" or (c.holds_text and c.known >= 0.3)
    ]
    # Numbers may be ids by chance, so they come last.
    numbered = [c for c in free if c.side is None and c.known > 0.8 and not c.is_titled]
    if has_count and {"in", "out"} <= {c.side for c in free if c.known > 0.8}:
        numbered = []
    # Beside a plain column of stations, numbers under "in" and "out" are people.
    at_gates = at_gates or any(c.side is None for c in named or numbered)

    def is_an_end(c: Column) -> bool:
        if c.says("label"):
            return True
        if c.holds_numbers:
            return not (at_gates and c.says("gate")) and (c.known > 0.5 or not named + numbered)
        # Where no value is a station, it may be a direction, or the source of the data.
        is_sure = side(c.title, sure=True) is not None or not at_gates
        return c.known > 0 or (is_sure and c.share(lambda cell: side(cell) is not None) < 0.5)

    sided = [c for c in free if c.side and is_an_end(c)]
    found = [c for c in free if c in named or c in sided]
    return found if any(c.known or c.says("station") for c in found) else numbered or found


def _counts_gates(draft: Draft, groups: dict[str, list[Column]]) -> bool:
    sided = groups["origin"] + groups["destination"]
    counts = [c for c in draft.numbers if c.says("count", "gate") and not c.says("time")]
    ways = {c.side for c in counts if c not in sided}
    by_title = bool(groups["station"]) and ("in" in ways) and not any(c.holds_names for c in sided)
    return by_title or bool(draft.parts.keys() & {"station", "entries", "exits", "direction"})


def _by_order(draft: Draft, groups: dict[str, list[Column]]) -> dict[str, list[Column]]:
    """Where titles do not give both ends, the other places in the row are the missing ones."""
    sided = {part: groups[part] for part in PLACES[:2] if groups[part]}
    plain = groups["station"]
    if not any(c.known for c in plain):
        return sided or {"station": plain}
    places = _distinct([c for group in sided.values() for c in group] + plain)
    others = [p for p in places if not any(c in group for group in sided.values() for c in p)]
    if len(places) == 1:
        return {next(iter(sided), "station"): places[0]}
    is_timed = draft.titled("hour") or any(column.holds_clocks for column in draft.columns)
    if len(places) > 2 or (not is_timed and others and _may_be_hours(others[0][0], places)):
        labels = [place[0] for place in places[:4]]
        readings = {
            f"people go from {a.name} to {b.name}": draft.naming(origin=a, destination=b)
            for pair in combinations(labels, 2)
            for a, b in (pair, pair[::-1])
        }
        readings |= {f"people enter at {c.name}": draft.naming(station=c) for c in labels}
        raise draft.unclear("the values do not show which columns hold the stations", readings)
    if sided:
        missing = "destination" if "origin" in sided else "origin"
        return sided | {missing: others[0]}
    origin, destination = sorted(places, key=lambda place: place[0].at)
    draft.guesses.append(
        f"people go from {origin[0].name} to {destination[0].name}, by their order alone"
    )
    return {"origin": origin, "destination": destination}


def _may_be_hours(column: Column, places: list[list[Column]]) -> bool:
    """Small numbers may be ids by chance, unless both places draw on the same ones."""
    if not column.holds_numbers or column.says("station") or column.numbers[-1] > 47:
        return False
    first, second = (set(place[0].values) for place in places)
    return len(first & second) <= len(first | second) / 2


def _distinct(columns: list[Column]) -> list[list[Column]]:
    """Columns grouped by the place that they give: in two languages, or as a name and an id."""
    places: list[list[Column]] = []
    for column in sorted(
        (c for c in columns if c.known or c.side), key=lambda c: not c.holds_names
    ):
        same = [place for place in places if _agree(column, place[0])]
        if not same and not column.holds_names:
            named = [place for place in places if len(place) == 1 and place[0].holds_names]
            same = [p for p in named if column.holds_numbers or _one_for_one(column, p[0])]
        if same:
            min(same, key=lambda place: abs(place[0].at - column.at - 0.5)).append(column)
        else:
            places.append([column])
    return places


def _agree(a: Column, b: Column) -> bool:
    found = a.finder.find({cell for cell in a.sample + b.sample if cell})
    pairs = [
        (found.get(x or ""), found.get(y or "")) for x, y in zip(a.sample, b.sample, strict=True)
    ]
    same = [bool(set(x) & set(y)) for x, y in pairs if x and y]
    return sum(same) > 0.7 * len(same) > 0


def _one_for_one(a: Column, b: Column) -> bool:
    return a.follows([b]) and b.follows([a]) and (len(a.values) > 2 or a.says("label"))


def _points(free: Sequence[Column]) -> list[tuple[Column, Column]]:
    """Pairs of columns whose numbers are the latitudes and longitudes of the network's area."""
    stations = free[0].finder.network.stations if free else ()

    def within(degrees: list[float]) -> list[Column]:
        low = min(degrees, default=999) - _NEARBY_DEGREES
        high = max(degrees, default=0) + _NEARBY_DEGREES

        def fits(cell: str) -> bool:
            plain = cell.replace(",", ".")
            return plain.replace(".", "", 1).removeprefix("-").isdecimal() and (
                low <= float(plain) <= high
            )

        return [c for c in free if not c.says("count") and c.share(fits) > 0.8]

    lats = within([s.lat for s in stations if s.lat is not None])
    lons = within([s.lon for s in stations if s.lon is not None])
    return (
        list(zip(lats, lons, strict=True)) if len(lats) == len(lons) <= 2 and lats != lons else []
    )
