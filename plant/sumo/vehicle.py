"""One trip's vehicle in SUMO, and what its driver can do: set a speed, keep the doors open, change
the stops ahead, and ask people to get off. SUMO does the rest."""

import math
from dataclasses import dataclass

import libsumo

from metrompc.models.settings import Train
from metrompc.plant.sumo.tracks import DOORS_M, STEP_S, STOP_M, edge_of

_RIDING = 3
"""SUMO's number for that stage of a person's plan."""
_DRAWN_UP_M = STOP_M + 30
_DRAWING_UP_S = 40.0
"""Its speed would take it there in this time, so it slows gently."""


def cruising_speed(train: Train, distance_m: float, time_s: float, speed: float = 0.0) -> float:
    """The speed to reach and hold, from `speed`, so as to stop after a distance in a time; or the
    highest from which the train can stop there, if the time is too short."""
    up, down = train.acceleration_m_s2, train.braking_m_s2
    holding_m, holding_s = distance_m - speed**2 / (2 * down), time_s - speed / down
    if holding_s > 0 and holding_m < speed * holding_s:
        return holding_m / holding_s
    ramp, time_s = 0.5 / up + 0.5 / down, time_s + speed / up
    distance_m += speed**2 / (2 * up)
    if time_s <= 2 * math.sqrt(ramp * distance_m):
        return math.sqrt(distance_m / ramp)
    return (time_s - math.sqrt(time_s**2 - 4 * ramp * distance_m)) / (2 * ramp)


def bound_for(person: str) -> str:
    """The edge where their present ride ends."""
    return libsumo.person.getStage(person).edges[-1]


def waiting_at(platform: int) -> list[str]:
    people = libsumo.edge.getLastStepPersonIDs(edge_of(platform))
    return [person for person in people if not libsumo.person.getVehicle(person)]


@dataclass(eq=False)
class Vehicle:
    id: str
    kind: Train
    trip: int
    """NONE once it is going out of service."""
    pattern: list[int]
    """The platforms of the whole published trip."""
    stops: list[int]
    """Those that it has still to leave, as SUMO has them, by place in `pattern`."""
    standing: bool = False
    passing: int = 0
    """How many platforms it has to run through before its next stop."""
    due_s: float = math.inf
    """While it stands: when it begins to leave."""
    leaves_s: float = math.inf
    """While it stands: when it will be gone, unless people are still getting on or off."""
    top_speed: float = 0.0
    """For its run to the next stop; zero until it has left its first."""
    spent_kwh: float = 0.0
    brought: int = 0
    """How many it had on leaving its last stop."""

    def enter(self, route: str, type_id: str, aside: list[bool]) -> None:
        """`aside` marks the stops where it takes a second track. SUMO puts it on its first
        platform once that is safe."""
        libsumo.vehicle.add(self.id, route, type_id, departPos="stop", departSpeed="0")
        for index in range(len(aside)):
            if aside[index]:
                libsumo.vehicle.setStopParameter(self.id, index, "parking", "true")

    @property
    def _next_edge(self) -> str:
        """Where it stands, or will next."""
        return edge_of(self.pattern[self.stops[0]])

    def load(self) -> int:
        return libsumo.vehicle.getPersonNumber(self.id)

    def stand_for(self, duration_s: float) -> None:
        libsumo.vehicle.setStopParameter(self.id, 0, "duration", f"{duration_s:.3f}")

    def aim(self, time_s: float, kept_out: bool, at_red: bool) -> None:
        """To reach the next stop in this time. A train that is about to brake is let be, and one
        that is `kept_out` for longer than any run takes draws up short of the platform. It
        goes no further than that while the platform's signal is `at_red`."""
        # One that is still leaving a second track has no speed and no position, only negatives.
        speed = max(libsumo.vehicle.getSpeed(self.id), 0)
        distance_m = libsumo.vehicle.getDrivingDistance(self.id, self._next_edge, STOP_M)
        if distance_m > speed**2 / (2 * self.kind.braking_m_s2) + 4 * STEP_S * speed:
            wanted = cruising_speed(self.kind, distance_m, time_s, speed)
            drawing_up = max(distance_m - _DRAWN_UP_M, 0) / _DRAWING_UP_S
            wanted = max(wanted, drawing_up) if kept_out else wanted
            wanted = min(wanted, 2 * drawing_up) if at_red else wanted
            libsumo.vehicle.setSpeed(self.id, min(wanted, self.top_speed))

    def stop_at(self, later: list[int], duration_s: float) -> None:
        """Changes the stops after the present or next one."""
        for index in reversed(range(1, len(self.stops))):
            if self.stops[index] not in later:
                libsumo.vehicle.replaceStop(self.id, index, "")
        for index, place in enumerate(later, 1):
            if place not in self.stops:
                edge = edge_of(self.pattern[place])
                libsumo.vehicle.insertStop(self.id, index, edge, STOP_M, 0, duration_s, 0, DOORS_M)
        self.stops[1:] = later

    def calls_at(self) -> set[str]:
        return {edge_of(self.pattern[place]) for place in self.stops}

    def is_queued(self) -> bool:
        """Whether SUMO has yet to find room for it at its first platform."""
        return not (self.standing or self.top_speed or libsumo.vehicle.getRoadID(self.id))

    def is_at(self, platform: int) -> bool:
        return libsumo.vehicle.getRoadID(self.id) == edge_of(platform)

    def put_off(self) -> None:
        """Whoever is not bound for one of its stops waits on this platform for another train."""
        staying = self.calls_at()
        for person in libsumo.vehicle.getPersonIDList(self.id):
            if (end := bound_for(person)) not in staying:
                ride = libsumo.TraCIStage(type=_RIDING, line="ANY", edges=[self._next_edge, end])
                libsumo.person.replaceStage(person, 0, ride)

    def read_meter_kwh(self) -> float:
        """The energy drawn less the energy recovered, since it was last read."""
        drawn_wh, recovered_wh = (
            float(libsumo.vehicle.getParameter(self.id, f"device.battery.totalEnergy{name}"))
            for name in ("Consumed", "Regenerated")
        )
        before_kwh, self.spent_kwh = self.spent_kwh, (drawn_wh - recovered_wh) / 1000
        return self.spent_kwh - before_kwh
