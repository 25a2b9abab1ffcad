"""Everything on the console's page, for one route."""

from math import inf

from metrompc.models.messages.plan import Departure, Plan, WarningCode
from metrompc.service.console.diagram import Diagram, Line
from metrompc.service.console.figure import LOAD_BANDS, Json, TimeDistanceFigure
from metrompc.service.console.order_display import describe, mark_orders
from metrompc.service.console.snapshot import Snapshot

_WARNINGS_SHOWN = 50

_Coming = dict[int, list[tuple[int, Departure]]]
"""By trip, its planned departures in order, each with its call."""


def view_of(snapshot: Snapshot, route_id: str | None, direction: str) -> Json:
    """`direction` is a direction's id or `both`."""
    scenario, coming = snapshot.scenario, _coming(snapshot)
    route = next((x for x in snapshot.lines if x.route.id == route_id), snapshot.lines[0]).route
    ways = [line for line in snapshot.lines if line.route == route]
    lines = [line for line in ways if direction in ("both", str(line.direction_id))] or ways[:1]
    return {
        "network": snapshot.network_id,
        "name": scenario.name,
        "capacity": scenario.settings.trains.capacity,
        "load_bands": [{"name": b.name, "colour": b.colour, "width": b.width} for b in LOAD_BANDS],
        "step": _step(snapshot),
        "routes": _routes(snapshot, coming),
        "route": route.id,
        "lines": [_line(snapshot, line, coming) for line in lines],
        "departures": _departures(snapshot, lines, coming),
        "crowding": _crowding(snapshot, lines),
        "orders": [{"id": k.id, "text": describe(snapshot, k.order)} for k in snapshot.orders],
        "proposals": _proposals(snapshot),
    }


def _proposals(snapshot: Snapshot) -> list[Json]:
    """Those that are still to be accepted, on any route."""
    given = [kept.order for kept in snapshot.orders]
    return [
        proposal.model_dump(include={"id", "route_id", "summary", "saves_passenger_hours"})
        | {"accept_by": snapshot.clock(snapshot.scenario.day.seconds(proposal.accept_by))}
        for proposal in snapshot.plan.proposals
        if any(order not in given for order in proposal.orders)
    ]


def _coming(snapshot: Snapshot) -> _Coming:
    timetable, coming = snapshot.scenario.timetable, _Coming()
    for call, entry in snapshot.calls_of(snapshot.plan):
        if not timetable.is_last[call]:
            coming.setdefault(int(timetable.trip[call]), []).append((call, entry))
    return coming


def _step(snapshot: Snapshot) -> Json:
    plan = snapshot.plan
    facts = {"time", "source", "reason", "detail", "controller", "feed", "forecast_error_s"}
    return plan.model_dump(mode="json", include=facts) | {
        "number": plan.step,
        "time_s": snapshot.now_s,
        "clock": snapshot.clock(snapshot.now_s),
        "took_s": snapshot.loads.took_s,
        "warnings": _warnings(plan),
        "parts_fallen_back": sum(w.code is WarningCode.PART_FELL_BACK for w in plan.warnings),
        "warning_count": len(plan.warnings),
    }


def _warnings(plan: Plan) -> list[str]:
    grave = (
        WarningCode.PART_FELL_BACK,
        WarningCode.SLOW_ZONE,
        WarningCode.TRACK_OVERFULL,
        WarningCode.TRAIN_IDLE,
    )
    gravest = sorted(plan.warnings, key=lambda w: w.code not in grave)
    return [
        f"{warning.trip_id}: {warning.message}" if warning.trip_id else warning.message
        for warning in gravest[:_WARNINGS_SHOWN]
    ]


def _routes(snapshot: Snapshot, coming: _Coming) -> list[Json]:
    full = {trip for trip, calls in coming.items() if any(e.expected_left_behind for _, e in calls)}
    routes: dict[str, Json] = {}
    for route, direction_id, trips, heading in snapshot.lines:
        way = {"id": direction_id, "heading": heading, "leaves_people": not full.isdisjoint(trips)}
        named: Json = {"id": route.id, "name": route.name, "colour": route.color, "directions": []}
        routes.setdefault(route.id, named)["directions"].append(way)
    return list(routes.values())


def _line(snapshot: Snapshot, line: Line, coming: _Coming) -> Json:
    def stops(trip: int) -> list[Json]:
        return [
            {"id": entry.stop_id, "name": snapshot.station(entry.stop_id).name}
            for _, entry in coming[trip]
        ]

    diagram = snapshot.diagram(line)
    stations = {row.station_id: row.name for row in diagram.rows} if diagram else {}
    scheduled = snapshot.scenario.network.trips
    trips = sorted(coming.keys() & line.trips, key=lambda trip: scheduled[trip].departures_s[0])
    return {
        "title": line.title,
        "direction_id": line.direction_id,
        "figure": diagram and _figure(snapshot, line, diagram),
        "stations": [{"id": station, "name": name} for station, name in stations.items()],
        "trains": [{"id": coming[trip][0][1].trip_id, "stops": stops(trip)} for trip in trips],
    }


def _figure(snapshot: Snapshot, line: Line, diagram: Diagram) -> Json:
    movements, now_s = snapshot.movements, snapshot.now_s
    capacity = snapshot.scenario.settings.trains.on(line.route.id).capacity
    figure = TimeDistanceFigure(diagram, capacity, *snapshot.span_s)
    since = snapshot.loads.since
    figure.add_past(movements, snapshot.scenario.day.seconds(since) if since else -inf, now_s)
    figure.add_plan(movements, now_s)
    figure.add_now(movements.times_s, now_s, f"now {snapshot.clock(now_s)}")
    mark_orders(figure, snapshot, line)
    return figure.json()


def _departures(snapshot: Snapshot, lines: list[Line], coming: _Coming) -> list[Json]:
    """Each train's next one. Those that wait for an order or are overdue come first."""
    scenario = snapshot.scenario
    found = [(coming[trip][0][1], line) for line in lines for trip in line.trips if trip in coming]
    found.sort(
        key=lambda pair: (pair[0].hold_reason not in ("order", "overdue"), pair[0].departure)
    )
    return [
        entry.model_dump(
            include={"trip_id", "delay_s", "hold_s", "hold_reason", "waits_for", "stale"}
        )
        | {
            "leaves": snapshot.clock(scenario.day.seconds(entry.departure)),
            "station": snapshot.station(entry.stop_id).name,
            "heading": line.heading,
            "load_share": entry.expected_load / scenario.settings.trains.on(line.route.id).capacity,
            "left_behind": entry.expected_left_behind,
        }
        for entry, line in found
    ]


def _crowding(snapshot: Snapshot, lines: list[Line]) -> list[Json]:
    """The fullest platforms first."""
    platforms = snapshot.scenario.timetable.platforms
    waiting = snapshot.memory.crowds.queues.sum(axis=1).round().tolist()
    found: list[Json] = [
        {"station": snapshot.station(platform.stop_id).name, "heading": line.heading, "waiting": n}
        for line in lines
        for platform, n in zip(platforms, waiting, strict=True)
        if n >= 1 and (line.route.id, line.direction_id) in platform.lines
    ]
    return sorted(found, key=lambda entry: -entry["waiting"])
