"""What the faults strike: two replicas of a tiny metro, and the traffic that they get."""

import random
import signal
import statistics
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks.fault_ledger import Instruction, Json, Ledger
from models.railway.clock import format_clock, parse_clock
from tests.service import tiny
from tests.service.rig import RedisServer, ServiceProcess, eventually
from tests.service.solver_stand_in import SolverStandIn

_FIRST_S, _LAST_S, _HEADWAY_S = parse_clock("05:00"), parse_clock("22:00"), 600
_UNTIL = tiny.at("23:30")
"""No order runs out, so one that goes was lost."""
_DEADLINE_S = 1.0
_ORDERS_STANDING = 4
MOST_STEPS_A_FAULT = 3


class Trial:
    """Two replicas of the tiny metro, their store and their solver, and a client of them."""

    def __init__(self, stack: ExitStack, store: str, seed: int, faults: int) -> None:
        self.random = random.Random(seed)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.solver = SolverStandIn(self.folder / "solver")
        self.redis = RedisServer(self.folder / "redis") if store == "redis" else None
        if self.redis:
            stack.callback(self.redis.kill)
        self._stack, self._launches = stack, count()
        self._scenario = _write_scenario(self.folder / "tiny")
        self.replicas = [self._launch(), self._launch()]
        self._urls = [replica.api.url for replica in self.replicas]
        self._pool = stack.enter_context(ThreadPoolExecutor(8))
        self.ledger = stack.enter_context(closing(Ledger(lambda: self._urls)))
        self._in_flight: list[Future[None]] = []
        self.sent: list[Json] = []
        self._step_s = max(min((_LAST_S - _FIRST_S) // (MOST_STEPS_A_FAULT * faults + 9), 60), 1)
        self.serials = count(1)
        self._took_s: deque[float] = deque(maxlen=9)
        for via in (0, 1, 0, 1):
            self.calm_step(via)

    def measure(self) -> Json:
        self.sent.append(_on_time(_FIRST_S + len(self.sent) * self._step_s))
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
        """One change, sent through each of these replicas."""
        if len(standing := self.ledger.standing()) >= _ORDERS_STANDING:
            change = partial(self.ledger.revoke, self.random.choice(standing))
        else:
            change = partial(self.ledger.give, self.random.choice(INSTRUCTIONS)(self))
        for via in vias:
            self.send(change, via, after_s=after_s)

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


def _write_scenario(folder: Path) -> Path:
    starts_s = range(_FIRST_S - _HEADWAY_S, _LAST_S + 3600, _HEADWAY_S)
    path = tiny.write_scenario(
        folder, starts_s=starts_s, controller="journey", deadline_s=_DEADLINE_S
    )
    for file in (path, *folder.glob("*.csv")):
        file.write_text(file.read_text().replace("07:00", "05:00").replace("07:20", "22:00"))
    return path


def _on_time(now_s: int) -> Json:
    trains = []
    for start_s in range(_FIRST_S - _HEADWAY_S, now_s + 61, _HEADWAY_S):
        stop, since_s = divmod(now_s - start_s + 60, 180)
        trip, arrived_s = "R" + format_clock(start_s)[:5].replace(":", ""), now_s - since_s
        if since_s < 60 and stop < len(tiny.STOPS):
            trains.append(tiny.standing(trip, tiny.STOPS[stop], format_clock(arrived_s)))
        elif stop + 1 < len(tiny.STOPS):
            trains.append(tiny.heading(trip, tiny.STOPS[stop + 1], format_clock(arrived_s + 60)))
    return tiny.seen(format_clock(now_s), *trains)


def _surge(trial: Trial) -> Instruction:
    order = {"kind": "surge", "stop_id": trial.random.choice("ABC"), "until": _UNTIL}
    order |= {"start": trial.sent[-1]["time"], "passengers": 100 + next(trial.serials) / 100}
    return Instruction("orders", order, lambda reply: [reply])


def _slow_section(trial: Trial) -> Instruction:
    order = {"kind": "speed", "route_id": "R", "direction_id": 0, "until": _UNTIL}
    order |= {"stop_id": trial.random.choice("ABC"), "max_speed_kmh": 50 + 1 / next(trial.serials)}
    return Instruction("orders", order, lambda reply: [reply])


INSTRUCTIONS: tuple[Callable[[Trial], Instruction], ...] = (_surge, _slow_section)
"""Every way of giving orders. Each call must make orders that differ from all before."""
