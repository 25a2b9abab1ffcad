"""Finds each report's trip, and edits the working day where the timetable has none for it.

Ids are only hints: a rule counts only if its trip fits where the train is. Every report is tried
by one rule before any is tried by the next, so a weak claim never takes the trip of a strong one.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metrompc.controller.tracking.progress import Progress
from metrompc.controller.tracking.reports import slots
from metrompc.controller.tracking.reports.claims import Claim, Rule
from metrompc.models.arrays import NONE, Floats
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.network import Trip
from metrompc.models.working_day.edits import Assign, Edit, Schedule, Withdraw
from metrompc.models.working_day.naming import runs_ending_in, runs_starting


@dataclass(frozen=True, eq=False)
class Match:
    claim: Claim
    rule: Rule
    run: str
    trip: Trip
    place: int
    """See `slots`."""
    edits: tuple[Edit, ...] = ()
    """What gives the run that trip's times, if it lacked them."""


class Reserved(NamedTuple):
    cancelled: Collection[str]
    """Runs that go only to a train that names them."""
    closed: Collection[str]
    """Runs that go to none."""
    added: Collection[str]
    """The ids of trains that come on top of the timetable's."""


class _Offer(NamedTuple):
    cost_s: float
    run: str
    place: int
    vacated: bool
    """The trip runs at another time, so only its place in the timetable is on offer."""


def match_claims(
    progress: Progress, claims: list[Claim], reserved: Reserved, now_s: float
) -> tuple[list[Match], list[Claim]]:
    """The matches, and the claims that no rule could place."""
    matcher = _Matcher(progress, reserved, now_s)
    claims = matcher.each(matcher.by_trip_id, matcher.each(matcher.by_vehicle, claims))
    extras = [claim for claim in claims if claim.report.trip_id in reserved.added]
    claims = [claim for claim in claims if claim.report.trip_id not in reserved.added]
    claims = matcher.each(matcher.by_end_of_id, matcher.each(matcher.by_start, claims))
    claims = matcher.each(matcher.as_new_trip, matcher.by_position(claims) + extras)
    return list(matcher.matches.values()), claims


class _Matcher:
    def __init__(self, progress: Progress, reserved: Reserved, now_s: float) -> None:
        self._progress, self._now_s = progress, now_s
        self._cancelled, self._closed = reserved.cancelled, reserved.closed
        self._day, self._network = progress.day, progress.scenario.network
        self._published = progress.day.scenario.network
        self._first = progress.first.tolist()
        self._taken = {edit.slot for edit in self._day.edits if isinstance(edit, Schedule)}
        self.matches: dict[str, Match] = {}

    def each(self, rule: Callable[[Claim], Match | None], claims: list[Claim]) -> list[Claim]:
        """Returns the claims that are left."""
        return [claim for claim in claims if not self._keep(rule(claim))]

    def by_vehicle(self, claim: Claim) -> Match | None:
        run = self._progress.day.run_of_vehicle.get(claim.report.vehicle_id or "")
        if (match := self._on(claim, run, Rule.VEHICLE)) is None:
            return None
        trip, place, seen = match.trip, match.place, self._seen_place(match.run)
        last, index = 2 * len(trip.stop_ids) - 2, self._network.run_index[match.run]
        if claim.report.trip_id is None:
            # On a loop, the next trip has the same stops.
            return None if place < seen and seen >= last - 1 else self._not_far_ahead(match)
        if claim.report.trip_id == trip.id:
            return self._not_far_ahead(match)
        # A new id, part-way along, is the same trip unless it sends the train somewhere else, or
        # that trip is over.
        if claim.own and self._progress.next_event[index] == self._progress.end[index]:
            return None
        onward = trip.stop_ids[(place + 1) // 2 :]
        stops = self._published.trip_of(claim.own).stop_ids if claim.own else onward
        return match if max(seen, 1) <= place < last and stops[-len(onward) :] == onward else None

    def by_trip_id(self, claim: Claim) -> Match | None:
        report = claim.report
        for run in dict.fromkeys((self._day.find(report.trip_id or "", self._now_s), claim.own)):
            if (match := self._on(claim, run, Rule.TRIP_ID)) is None:
                continue
            if not self._has_had_a_train(match.run):
                if self._fits(match, slots.OWN_ID) or match.run in self._cancelled:
                    return match
            elif self._may_carry_on(match) or (
                match.trip.id == report.trip_id and not self._other_vehicle(match)
            ):
                return self._not_far_ahead(match)
        return None

    def by_start(self, claim: Claim) -> Match | None:
        runs = () if claim.own else runs_starting(self._day, claim.report, claim.line)
        return self._only_one(claim, runs, Rule.START_TIME)

    def by_end_of_id(self, claim: Claim) -> Match | None:
        runs = () if claim.own else runs_ending_in(self._day, claim.report)
        return self._only_one(claim, runs, Rule.END_OF_ID)

    def by_position(self, claims: list[Claim]) -> list[Claim]:
        """The closest pairs of a train and a free slot are settled first."""
        offers = [(offer, n) for n, claim in enumerate(claims) for offer in self._offers(claim)]
        left, given = dict(enumerate(claims)), set()
        for offer, number in sorted(offers):
            slot = offer.run, offer.vacated
            if number in left and slot not in given and self._keep(self._take(left[number], offer)):
                given.add(slot)
                del left[number]
        return list(left.values())

    def as_new_trip(self, claim: Claim) -> Match | None:
        own = self._own_place(claim)
        if own is None and claim.own and claim.report.route_id is None:
            return None  # Nothing but a stop that its trip lacks: more likely a slip than a train.
        usual = (
            own
            or self._place_on_its_way(claim)
            or slots.usual_trip(self._published, claim, self._now_s)
        )
        if usual is None:
            return None
        model, place = usual
        trip, like = self._published.trips[model], self._published.runs[model]
        shift_s = slots.shift_to_fit_s(trip, place, self._since_s(claim), self._now_s)
        if own and (place <= 0 > shift_s or slots.fits(shift_s, place, slots.OWN_ID)):
            shift_s = 0
        return self._scheduled(claim, Rule.NEW_TRIP, Schedule("", like, shift_s), place)

    def _keep(self, match: Match | None) -> bool:
        if match is None or match.run in self.matches:
            return False
        self.matches[match.run] = match
        self._day = self._day.edited(match.edits) if match.edits else self._day
        return True

    def _on(self, claim: Claim, run: str | None, rule: Rule) -> Match | None:
        """The claim on a trip that nobody else has claimed, if it goes that way and stops there."""
        index = self._network.run_index.get(run or "")
        if run is None or index is None or run in self.matches or run in self._closed:
            return None
        trip, sequence = self._network.trips[index], claim.report.stop_sequence
        places = slots.places_on(self._network, trip, claim)
        if run == claim.own and sequence is not None:
            places = [p for p in places if trip.stop_sequences[(p + 1) // 2] == sequence]
        if not places or claim.line not in (None, trip.line):
            return None
        expected = self._progress.next_event.item(index) - self._first[index]
        return Match(claim, rule, run, trip, min(places, key=lambda p: abs(p - expected)))

    def _only_one(self, claim: Claim, runs: Iterable[str], rule: Rule) -> Match | None:
        found = [
            match
            for run in runs
            if (match := self._on(claim, run, rule))
            and self._is_free(match)
            and self._fits(match, slots.OWN_ID)
        ]
        return found[0] if len(found) == 1 else None

    def _offers(self, claim: Claim) -> Iterator[_Offer]:
        own = self._own_place(claim)
        if claim.line is None or (claim.own and not own and not claim.report.route_id):
            return
        if own and self._has_had_a_train(claim.own or ""):
            late_s = self._lateness_s(claim, self._published.trips[own[0]].times_s, own[1])
            if slots.fits(late_s, own[1], slots.OWN_ID):
                return  # Another train is in its slot. To take the next would pass the trouble on.
        for index in self._network.trips_on(claim.line):
            run = self._network.runs[index]
            if run in self._cancelled or not self._goes_its_way(claim, self._day.whole_trip(run)):
                continue
            match = self._on(claim, run, Rule.POSITION)
            if match and run not in self._taken and self._is_free(match):
                late_s = self._lateness_s(claim, self._expected_s(index), match.place)
                if slots.fits(late_s, match.place, slots.POSITION_ALONE):
                    yield _Offer(abs(late_s), run, match.place, False)
            moved = run in self._published.run_index and self._day.edit_of(run, Schedule)
            if moved and run not in self._taken:
                trip = self._published.trip_of(run)
                for place in slots.places_on(self._network, trip, claim):
                    late_s = self._lateness_s(claim, trip.times_s, place)
                    if slots.fits(late_s, place, slots.POSITION_ALONE):
                        yield _Offer(abs(late_s), run, place, True)

    def _take(self, claim: Claim, offer: _Offer) -> Match | None:
        """A train with a timetabled id keeps that trip's stops, and takes only the slot's time."""
        own = self._own_place(claim)
        timetabled = offer.run in self._published.run_index
        if not offer.vacated and (
            not own or not timetabled or offer.run == claim.own or self._has_had_a_train(offer.run)
        ):
            return self._on(claim, offer.run, Rule.POSITION)
        if not offer.vacated and offer.run in self.matches:
            return None
        slot, schedule = self._published.trip_of(offer.run), Schedule("", offer.run, 0, offer.run)
        places = slots.places_on(self._network, slot, claim)
        place = offer.place if offer.place in places else places[0]
        if own:
            trip = self._published.trips[own[0]]
            if (trip.stop_ids, trip.stop_sequences) != (slot.stop_ids, slot.stop_sequences):
                shift_s = slot.departures_s[(place + 1) // 2] - trip.departures_s[(own[1] + 1) // 2]
                schedule, place = Schedule("", claim.own or "", shift_s, offer.run), own[1]
        match = self._scheduled(claim, Rule.POSITION, schedule, place)
        return match if offer.vacated else replace(match, edits=(*match.edits, Withdraw(offer.run)))

    def _scheduled(self, claim: Claim, rule: Rule, schedule: Schedule, place: int) -> Match:
        """On the run whose id the train carries, if no other has had that; else on a new one."""
        trip = self._published.trip_of(schedule.like).shifted(schedule.shift_s)
        run = claim.own if self._own_place(claim) else None
        if run is None or run in self.matches or self._has_had_a_train(run):
            start = format_clock(trip.departures_s[0] % DAY_S).replace(":", "")
            run = self._day.new_run(f"extra-{trip.route_id}-{trip.direction_id}-{start}")
        return Match(claim, rule, run, trip, place, (replace(schedule, run=run),))

    def _not_far_ahead(self, match: Match) -> Match:
        """A train that has got far ahead of its times is given new ones, and not held for them."""
        late_s = self._lateness_s(match.claim, match.trip.times_s, match.place)
        if match.place <= 0 or late_s >= -slots.OWN_ID.early_s:
            return match
        old = self._day.edit_of(match.run, Schedule) or Schedule(match.run, match.run)
        return replace(match, edits=(replace(old, shift_s=old.shift_s + round(late_s)),))

    def _fits(self, match: Match, tolerance: slots.Tolerance) -> bool:
        """The schedule, or the plan where that has long had the trip late."""
        planned_s = self._progress.expected_s(self._events(self._network.run_index[match.run]))
        return any(
            slots.fits(self._lateness_s(match.claim, times_s, match.place), match.place, tolerance)
            for times_s in (match.trip.times_s, planned_s)
        )

    def _is_free(self, match: Match) -> bool:
        if not self._has_had_a_train(match.run):
            return True
        return self._may_carry_on(match) and not self._other_vehicle(match)

    def _may_carry_on(self, match: Match) -> bool:
        """Whether this can be the train that had the trip, or its relief."""
        seen = self._seen_place(match.run)
        return seen <= match.place and seen < 2 * len(match.trip.stop_ids) - 2

    def _has_had_a_train(self, run: str) -> bool:
        return self._seen_place(run) != NONE or self._progress.day.edit_of(run, Assign) is not None

    def _other_vehicle(self, match: Match) -> bool:
        vehicles = match.trip.vehicle_id, match.claim.report.vehicle_id
        return None not in vehicles and vehicles[0] != vehicles[1]

    def _seen_place(self, run: str) -> int:
        index = self._network.run_index.get(run)
        if index is None or (seen := self._progress.seen_event.item(index)) == NONE:
            return NONE
        return seen - self._first[index]

    def _own_place(self, claim: Claim) -> tuple[int, int] | None:
        """The timetabled trip whose id the train carries, and its place on that, if any."""
        if claim.own is None or (trip := self._published.trip_of(claim.own)).line != claim.line:
            return None
        sequence = claim.report.stop_sequence
        for place in slots.places_on(self._network, trip, claim):
            if sequence in (None, trip.stop_sequences[(place + 1) // 2]):
                return self._published.run_index[claim.own], place
        return None

    def _goes_its_way(self, claim: Claim, trip: Trip) -> bool:
        if claim.way is None:
            return True
        stops = self._published.trips[claim.way[0]].stop_ids
        way = stops[claim.way[1].start : claim.way[1].stop]
        if claim.way[1].stop == len(stops):
            return trip.stop_ids[-len(way) :] == way
        return any(trip.stop_ids[at : at + len(way)] == way for at in range(len(trip.stop_ids)))

    def _place_on_its_way(self, claim: Claim) -> tuple[int, int] | None:
        if claim.way is None or (trip := self._published.trips[claim.way[0]]).line != claim.line:
            return None
        return next(
            ((claim.way[0], at) for at in slots.places_on(self._network, trip, claim)), None
        )

    def _events(self, index: int) -> np.ndarray:
        return self._first[index] + np.arange(2 * len(self._network.trips[index].stop_ids))

    def _expected_s(self, index: int) -> Floats:
        """The plan for a trip whose train is overdue only slides along with the clock."""
        events, due_s = self._events(index), self._progress.due_s[index]
        times_s = self._progress.expected_s(events)
        if np.isnan(due_s) or self._progress.seen_event[index] != NONE:
            return times_s
        return times_s + (due_s - times_s[0])

    def _since_s(self, claim: Claim) -> float | None:
        since_s = claim.since_s
        return since_s if since_s is not None and 0 <= self._now_s - since_s < DAY_S else None

    def _lateness_s(self, claim: Claim, times_s: Floats, place: int) -> float:
        seen_s = claim.seen_s if place > 0 else self._now_s  # A layover says nothing of the trip.
        return slots.lateness_s(times_s, place, self._since_s(claim), seen_s)
