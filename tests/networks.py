"""Networks small enough to work out on paper, and random ones. Times are seconds after 00:00."""

from datetime import date

import numpy as np

from metrompc.controller.local import LocalController
from metrompc.models.event_driven import EventModel
from metrompc.models.messages.measurement import Measurement, PlatformReport, TrainReport
from metrompc.models.people.demand import Demand
from metrompc.models.people.routing import build_routing
from metrompc.models.railway.clock import ServiceDay, format_clock
from metrompc.models.railway.network import Network, Route, Station, Trip
from metrompc.models.railway.timetable import build_timetable
from metrompc.models.scenario import Scenario
from metrompc.models.settings import Settings
from metrompc.plant.bench import Conditions, run_bench
from metrompc.plant.trouble.disturbances import Disturbance

DAY = ServiceDay(date(2026, 3, 4), "UTC")
LIMITS = {
    "min_dwell_s": 20,
    "max_dwell_s": 150,
    "min_headway_s": 60,
    "run_time_factor": [0.8, 1.3],
    "max_early_s": 60,
}
INSTANT_BOARDING = {"dwell_base_s": 0, "dwell_per_alighting_s": 0, "dwell_per_boarding_s": 0}


def trip(name, stops, leaves, *, route="L", direction=0, run=100, dwell=40, block=None):
    """Stops are letters, 1 km apart. `leaves` is the first departure."""
    departures = tuple(leaves + k * (run + dwell) for k in range(len(stops)))
    return Trip(
        name,
        route,
        direction,
        tuple(stops),
        tuple(range(1, len(stops) + 1)),
        tuple(time - dwell for time in departures),
        departures,
        (1000.0,) * (len(stops) - 1),
        block,
    )


def service(stops, count, *, first=100, every=300, route="L", **more):
    """Trips L0, L1, ... in direction 0, or L0r, L1r, ... in direction 1."""
    mark = "r" * more.get("direction", 0)
    return [
        trip(f"{route}{k}{mark}", stops, first + k * every, route=route, **more)
        for k in range(count)
    ]


def scenario_of(trips, demand=None, *, period=(0, 600), walks=None, **sections):
    """`demand` maps two letters, like "AC", to passengers a second."""
    stops = sorted({stop for t in trips for stop in t.stop_ids})
    network = Network(
        DAY,
        tuple(Station(stop, stop) for stop in stops),
        {stop: stop for stop in stops},
        tuple(Route(route, route) for route in sorted({t.route_id for t in trips})),
        tuple(trips),
        walks or {},
    )
    sections["limits"] = LIMITS | sections.get("limits", {})
    sections["period"] = {"start": format_clock(period[0]), "end": format_clock(period[1])}
    settings = Settings.model_validate(sections)
    timetable = build_timetable(network, settings.limits, settings.trains, settings.single_track)
    passengers = np.zeros((1, len(stops), len(stops)))
    for (origin, destination), rate in (demand or {}).items():
        passengers[0, stops.index(origin), stops.index(destination)] = rate * np.ptp(period)
    forecast = Demand(np.array(period, float), passengers, synthetic=True)
    return Scenario("test", settings, timetable, build_routing(timetable, settings), forecast)


def crossing(trains=8, period=(0, 1200), capacity=1500, **sections):
    """Two lines that cross at C, each in one direction, with cycles of 300 s and 240 s."""
    trips = service("ABCDE", trains) + service("FGCH", trains + 3, route="M", first=60, every=240)
    demand = {"AE": 1.0, "AD": 0.5, "BE": 0.5, "FE": 0.6, "AH": 0.3, "GH": 0.3, "CE": 0.2}
    return scenario_of(trips, demand, period=period, trains={"capacity": capacity}, **sections)


def shuttle(demand=None, **sections):
    """Six trains work A to F and back, and can turn at C and D in 180 s. Lk leaves A at 100 + 300k
    and each later stop 140 s on; Lkr leaves F at 1000 + 300k; that train then works L(k+6)."""
    trips = []
    for k in range(36):
        block = f"b{k % 6}"
        trips.append(trip(f"L{k}", "ABCDEF", 100 + 300 * k, block=block))
        trips.append(trip(f"L{k}r", "FEDCBA", 1000 + 300 * k, direction=1, block=block))
    demand = demand or {"AC": 1.0, "CA": 1.0, "BA": 0.3, "AF": 0.1, "FA": 0.1, "FD": 0.3, "DF": 0.3}
    sections = {"turnbacks": {"stations": {"L": ["C", "D"]}}} | sections
    return scenario_of(trips, demand, period=(1800, 4200), **sections)


def random_scenario(seed, *, trains=9, period=(0, 900), **sections):
    """A line with blocks and short turns, a branch on its track, and a line that crosses it."""
    random = np.random.default_rng(seed)

    def pick(low, high):
        return int(random.integers(low, high))

    every, run, dwell = pick(280, 400), pick(80, 130), pick(15, 50)
    trips = []
    for k in range(trains):
        out = 60 + k * every
        times = {"run": run, "dwell": dwell}
        trips.append(trip(f"L{k}", "ABCD", out, block=f"b{k}", **times))
        back = out + 3 * (run + dwell) + dwell + 150
        trips.append(trip(f"L{k}r", "DCBA", back, direction=1, block=f"b{k}", **times))
        stops, route = [("ABC", "L"), ("ABE", "N")][k % 2] if k < trains - 2 else ("ABE", "N")
        trips.append(trip(f"X{k}", stops, out + every // 2 + pick(-40, 40), route=route, **times))
    trips += service("FCG", 2 * trains, route="M", first=pick(50, 200), every=pick(200, 330))
    pairs = ("AD", "AC", "BD", "AE", "DA", "CB", "FG", "FD", "AG", "BC")
    demand = {pair: random.uniform(0, 0.5) for pair in pairs}
    transfers = {"walk_s": pick(0, 90), "spread_s": pick(0, 90)}
    sections = {"trains": {"capacity": pick(200, 600)}, "transfers": transfers} | sections
    return scenario_of(trips, demand, period=period, **sections)


def call(scenario, trip_id, stop_sequence):
    return scenario.timetable.find_call(trip_id, stop_sequence)


def played(scenario, slips=None, until=20_000):
    """The event-driven model with no advice but the timetable. `slips` maps calls to seconds."""
    model = EventModel(scenario, scenario.forecast_inflow, 0, lambda c: (slips or {}).get(c, 0))
    model.run_until(until)
    return model


def closed_loop(scenario, controller, disturbance="calm", seed=1, ask=None, **conditions):
    scenario = scenario.with_control(controller=controller)
    ask = ask or LocalController(scenario)
    conditions = Conditions(Disturbance(disturbance), seed, **conditions)
    desk = ask if isinstance(ask, LocalController) else None
    return run_bench(scenario, scenario.forecast, ask, conditions, desk=desk)


def stopped(trip_id, stop, since, **more):
    since = DAY.moment(since)
    return TrainReport(trip_id=trip_id, stop_id=stop, status="stopped_at", since=since, **more)


def heading(trip_id, stop, since, **more):
    since = DAY.moment(since)
    return TrainReport(trip_id=trip_id, stop_id=stop, status="in_transit_to", since=since, **more)


def waiting(stop, count, route="L", **more):
    return PlatformReport(stop_id=stop, route_id=route, direction_id=0, waiting=count, **more)


def at(time, *reports):
    return Measurement(
        time=DAY.moment(time),
        trains=[r for r in reports if isinstance(r, TrainReport)],
        platforms=[r for r in reports if isinstance(r, PlatformReport)],
    )


def entry(plan, trip_id, stop):
    return next(d for d in plan.departures if (d.trip_id, d.stop_id) == (trip_id, stop))


def times(plan, trip_id, stop):
    found = entry(plan, trip_id, stop)
    return DAY.seconds(found.arrival), DAY.seconds(found.departure)


def codes(plan):
    return {(warning.code.value, warning.trip_id) for warning in plan.warnings}
