"""What the faults strike: two replicas of a small blocked line, and the traffic that they get."""

import random
import signal
import statistics
import tempfile
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.fault_ledger import Json, Ledger
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.railway.clock import format_clock, parse_clock
from metrompc.models.railway.network import Trip
from tests.service import tiny
from tests.service.rig import RedisServer, ServiceProcess, eventually
from tests.service.solver_stand_in import SolverStandIn

_FIRST_S, _LAST_S = parse_clock("05:06"), parse_clock("22:00")
_UNTIL = tiny.at("23:30")
_SCENARIO = """\
timetable.date = 2026-03-04
period = { start = "05:00", end = "22:00" }
demand.forecast = "demand.csv"
control.deadline_s = 1
turnbacks.stations."1" = ["C"]

[line]
stations = ["A", "B", "C", "D"]
distances_m = [1500, 1500, 1500]
headways_s = { "04:40" = 600 }
last_departure = "23:30"
timezone = "Asia/Shanghai"
"""
_DEMAND = """\
start,end,origin,destination,passengers
05:00,22:00,A,C,30000
05:00,22:00,C,A,30000
05:00,22:00,A,D,600
"""
_LINE = {"route_id": "1", "direction_id": 0}
_BLOCK = {"kind": "block", **_LINE, "stop_id": "C", "place": "section"}
"""It stands throughout. Nearly everyone rides short of it, so each train is worth turning at C."""
_ORDERS_STANDING = 4
MOST_STEPS_A_FAULT = 3


class Trial:
    """Two replicas of the line, their store and their solver, and a client of them."""

    def __init__(self, stack: ExitStack, store: str, seed: int, faults: int) -> None:
        self.random = random.Random(seed)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.solver = SolverStandIn(self.folder / "solver")
        self.redis = RedisServer(self.folder / "redis") if store == "redis" else None
        if self.redis:
            stack.callback(self.redis.kill)
        self._stack, self._launches = stack, count()
        self._scenario = self.folder / "scenario.toml"
        self._scenario.write_text(_SCENARIO)
        (self.folder / "demand.csv").write_text(_DEMAND)
        self.replicas = [self._launch(), self._launch()]
        self._trips = load_scenario(self._scenario).network.trips
        self._urls = [replica.api.url for replica in self.replicas]
        self._pool = stack.enter_context(ThreadPoolExecutor(16))
        self.ledger = stack.enter_context(closing(Ledger(lambda: self._urls)))
        self._in_flight: list[Future[None]] = []
        self.sent: list[Json] = []
        self._step_s = max(min((_LAST_S - _FIRST_S) // (MOST_STEPS_A_FAULT * faults + 9), 60), 1)
        self.serials = count(1)
        self._took_s: deque[float] = deque(maxlen=9)
        self.ledger.give(_BLOCK | {"expected_until": tiny.at("05:30")}, 0)
        for via in (0, 1, 0, 1):
            self.calm_step(via)

    def measure(self) -> Json:
        self.sent.append(_on_time(self._trips, _FIRST_S + len(self.sent) * self._step_s))
        return self.sent[-1]

    def calm_step(self, via: int) -> None:
        measurement, started = self.measure(), time.monotonic()
        self.ledger.step(measurement, via)
        self._took_s.append(time.monotonic() - started)

    def part_of_a_step_s(self) -> float:
        """A delay that may end anywhere from a step's arrival to just after its reply."""
        return self.random.uniform(0.01, 1.2) * statistics.median(self._took_s)

    def send(self, request: Callable[..., None], *arguments: object, after_s: float = 0) -> None:
        self._in_flight.append(
            self._pool.submit(lambda: time.sleep(after_s) or request(*arguments))
        )

    def change_orders(self, *vias: int, after_s: float = 0) -> None:
        """One change of the dispatcher's own, and one answer to a proposal, each sent through each
        of these replicas."""
        if len(standing := self.ledger.standing("surge", "speed")) >= _ORDERS_STANDING:
            change = partial(self.ledger.revoke, self.random.choice(standing))
        else:
            change = partial(self.ledger.give, self.random.choice([_surge, _slow_section])(self))
        for request in (change, *self._answers()):
            for via in vias:
                self.send(request, via, after_s=after_s)

    def get_busy(self, via: int) -> None:
        """Returns at some moment of a step, with a change of orders sent just before."""
        wait_s = self.part_of_a_step_s()
        self.change_orders(via, after_s=max(wait_s - self.random.uniform(0, 0.01), 0))
        self.send(self.ledger.step, self.measure(), via)
        time.sleep(wait_s)

    @contextmanager
    def in_mid_solve(self, via: int) -> Iterator[None]:
        self.solver.will("wait")
        self.send(self.ledger.step, self.measure(), via)
        eventually(lambda: self.solver.running() or self._in_flight[-1].done())
        self.change_orders(via)
        try:
            yield
        finally:
            self.solver.will("solve")

    def settle(self) -> None:
        """Waits for every answer, and makes all whole again."""
        while self._in_flight:
            self._in_flight.pop().result()
        self.solver.will("solve")
        self.revive()

    def revive(self) -> None:
        for place, replica in enumerate(self.replicas):
            if (status := replica.process.poll()) is not None:
                if status != -signal.SIGKILL:
                    self.ledger.breaches.append(f"a replica ended by itself, with status {status}")
                self.replicas[place] = self._launch()
                self._urls[place] = self.replicas[place].api.url

    def _answers(self) -> list[Callable[[int], None]]:
        """Mostly the newest proposal is accepted, be it fresh, accepted already or too late, and
        sometimes any old one. A turn that was just given may be taken back, to be offered again."""
        choice, age = self.random.random(), self.random.random()
        if not (offers := self.ledger.offers()):
            return []
        if choice < 0.2:
            return [partial(self.ledger.accept, offers[int(age * len(offers))])]
        if choice < 0.8 and self.ledger.offers(3) and (given := self.ledger.given_by(offers[-1])):
            return [partial(self.ledger.revoke, order_id) for order_id in given]
        return [partial(self.ledger.accept, offers[-1])]

    def _launch(self) -> ServiceProcess:
        replica = ServiceProcess(
            self.folder / f"replica{next(self._launches)}",
            *(self._scenario, "--workers", 1),
            *("--store", self.redis.url if self.redis else f"sqlite:///{self.folder}/store"),
            METROMPC_CBC=self.solver.path,
            METROMPC_HISTORY_STEPS=10**6,
        )
        self._stack.callback(replica.kill)
        return replica


def _on_time(trips: Iterable[Trip], now_s: int) -> Json:
    """The trains heed neither block nor turn, so no queue builds up and every hour is alike."""
    trains = []
    for trip in (trip for trip in trips if trip.arrivals_s[0] <= now_s < trip.departures_s[-1]):
        at = bisect_right(trip.departures_s, now_s)
        if trip.arrivals_s[at] <= now_s:
            report, since_s = tiny.standing, trip.arrivals_s[at]
        else:
            report, since_s = tiny.heading, trip.departures_s[at - 1]
        trains.append(report(trip.id, trip.stop_ids[at], format_clock(since_s)))
    return tiny.seen(format_clock(now_s), *trains)


def _surge(trial: Trial) -> Json:
    """Like the next, it differs from every order before it."""
    order = {"kind": "surge", "stop_id": trial.random.choice("ABC"), "until": _UNTIL}
    return order | {"start": trial.sent[-1]["time"], "passengers": 100 + next(trial.serials) / 100}


def _slow_section(trial: Trial) -> Json:
    order = {"kind": "speed", **_LINE, "stop_id": trial.random.choice("ABC"), "until": _UNTIL}
    return order | {"max_speed_kmh": 50 + 1 / next(trial.serials)}
