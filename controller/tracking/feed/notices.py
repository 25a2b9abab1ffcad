"""Turns what the operator says of trips into edits of the working day.

A measurement's notices replace the earlier ones of their routes. What has begun to happen is not
undone by silence: a cancelled trip that was due out stays cancelled, and an added one stays.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from metrompc.controller.state import Positions
from metrompc.controller.tracking.reports.claims import Claim
from metrompc.controller.tracking.reports.slots import places_on
from metrompc.models.arrays import NONE
from metrompc.models.messages.measurement import Measurement, TripNotice
from metrompc.models.railway.network import Trip
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import Assign, BeginAt, Edit, Pass, Schedule, Withdraw
from metrompc.models.working_day.naming import named_run, places_of, trip_serving


class Notices:
    def __init__(self, day: WorkingDay, measurement: Measurement, known: Positions | None) -> None:
        self._now_s = day.scenario.day.seconds(measurement.time)
        self._notices = measurement.trips
        self._reported = {report.trip_id for report in measurement.trains}
        self._made = known.made_by_run if known else {}
        self.added = {notice.trip_id for notice in self._notices if notice.status == "added"}
        """Trip ids. Such a train never takes the place of a timetabled one."""
        self.off: dict[str, TripNotice] = {
            run: notice
            for notice in self._notices
            if notice.status in ("cancelled", "deleted")
            for run in self._runs_of(day, notice)
        }
        """By run: the notices that withdraw a trip."""

    def edit(self, day: WorkingDay) -> WorkingDay:
        if not self._notices:
            return day
        for notice in self._notices:
            day = self._adding(day, notice) if notice.status == "added" else day
        spoken = {run: notice for notice in self._notices for run in self._runs_of(day, notice)}
        routes = {day.whole_trip(run).route_id for run in spoken}
        routes |= {notice.route_id for notice in self._notices if notice.route_id}

        def stands(edit: Edit) -> bool:
            said = isinstance(edit, Pass) or (isinstance(edit, Withdraw) and edit.notice)
            if not said or day.model_of(edit.run) is None:
                return True
            made, trip = self._made.get(edit.run, NONE), day.whole_trip(edit.run)
            if (notice := spoken.get(edit.run)) is None:
                begun = made != NONE or trip.departures_s[0] <= self._now_s
                added = edit.run not in day.scenario.network.run_index
                return begun or added or trip.route_id not in routes
            last_stop = notice.status == "added" and len(notice.stop_ids) == 1
            return isinstance(edit, Pass) and (2 * edit.stop_sequence <= made or last_stop)

        edits: list[Edit] = [Withdraw(run, notice.status) for run, notice in self.off.items()]
        edits += [edit for run, notice in spoken.items() for edit in _passes(day, run, notice)]
        return replace(day, edits=tuple(filter(stands, day.edits))).edited(edits)

    def in_service(self, day: WorkingDay, claims: Sequence[Claim]) -> tuple[list[Claim], set[str]]:
        """The claims without those of cancelled trips. A train that runs empty to the first stop
        that it serves is on its way there, and one with an unknown id goes by the stops listed for
        it. Also the runs whose trains are past their last stop."""
        named = {n.trip_id: run for n in self._notices for run in self._runs_of(day, n)}
        listing = {notice.trip_id: notice for notice in self._notices if notice.stop_ids}
        network, kept, beyond = day.scenario.network, [], set()
        for claim in claims:
            trip_id = claim.report.trip_id or ""
            run = day.find(trip_id, self._now_s) or named.get(trip_id)
            if run in self.off and self.off[run].trip_id == trip_id:
                continue
            if run and day.edit_of(run, Pass) and claim.line == (trip := day.whole_trip(run)).line:
                served = _served(trip, run, day.by_run[run])
                stops = [(place + 1) // 2 for place in places_on(network, trip, claim)]
                if stops and (not served or min(stops) > served[-1]):
                    beyond.add(run)
                    continue
                if stops and max(stops) < served[0]:
                    claim = _heading_for(day, claim, trip, served[0])
            if not claim.own and (notice := listing.get(trip_id)):
                stop_ids = [claim.report.stop_id, *_known_stops(day, notice)]
                serving = trip_serving(network, notice, stop_ids, self._now_s)
                if serving := serving or trip_serving(network, notice, stop_ids[1:], self._now_s):
                    model, places = serving
                    claim = replace(claim, way=(model, range(places[0], places[-1] + 1)))
            kept.append(claim)
        return kept, beyond

    def _runs_of(self, day: WorkingDay, notice: TripNotice) -> list[str]:
        """The timetabled run that it names, and last the run of the train that carries its id."""
        carried = day.find(notice.trip_id, self._now_s)
        nearest = day.nearest_run(notice.trip_id, self._now_s)
        if nearest is None and (carried or notice.status == "added"):
            return [carried] if carried else []
        own = named_run(day, notice, self._now_s, exact=True)
        return list(dict.fromkeys(filter(None, (own, carried if own == nearest else None))))

    def _adding(self, day: WorkingDay, notice: TripNotice) -> WorkingDay:
        """Until its train is seen, an added trip follows its notice."""
        network, run = day.scenario.network, day.find(notice.trip_id, self._now_s)
        if notice.departure is None or run in network.run_index or day.edit_of(run or "", Assign):
            return day
        leaves_s, first = network.day.seconds(notice.departure), 0
        often = network.by_frequency.get(notice.like or "")
        like = day.nearest_run(notice.like or "", leaves_s)
        model = often[0] if often else network.run_index.get(like or "")
        if model is None:
            serving = trip_serving(network, notice, _known_stops(day, notice), leaves_s)
            if serving is None:
                return day
            model, first = serving[0], serving[1][0]
        run, trip = run or day.new_run(notice.trip_id), network.trips[model]
        shift_s = round(leaves_s - trip.departures_s[first])
        edits: list[Edit] = [Schedule(run, network.runs[model], shift_s)]
        if first and notice.trip_id not in self._reported:
            edits.append(BeginAt(run, trip.stop_sequences[first]))
        day = day.without({run}, Withdraw) if leaves_s > self._now_s else day
        return day.without({run}, BeginAt).edited(edits)


def _passes(day: WorkingDay, run: str, notice: TripNotice) -> Iterator[Pass]:
    """An added trip also passes the stops that it does not list, from the first that it does."""
    if not notice.skipped and len(notice.stop_ids) < 2:
        return
    network, trip = day.scenario.network, day.whole_trip(run)
    for call in notice.skipped:
        if there := network.sequences_at(trip, call.stop_id):
            yield Pass(run, call.stop_sequence if call.stop_sequence in there else there[-1])
    stop_ids = _known_stops(day, notice) if notice.status == "added" else []
    if len(stop_ids) > 1 and (places := places_of(network, trip, stop_ids)):
        for at in sorted({*range(places[0], len(trip.stop_ids))} - {*places}):
            yield Pass(run, trip.stop_sequences[at])


def _known_stops(day: WorkingDay, notice: TripNotice) -> list[str]:
    return [stop for stop in notice.stop_ids if day.scenario.network.station_of(stop) is not None]


def _served(trip: Trip, run: str, edits: Collection[Edit]) -> list[int]:
    return [at for at, number in enumerate(trip.stop_sequences) if Pass(run, number) not in edits]


def _heading_for(day: WorkingDay, claim: Claim, trip: Trip, at: int) -> Claim:
    place = {"stop_id": trip.stop_ids[at], "stop_sequence": trip.stop_sequences[at]}
    report = claim.report.model_copy(update=place | {"status": "in_transit_to", "since": None})
    station = day.scenario.network.station_of(report.stop_id)
    return replace(claim, report=report, station=station or 0, since_s=None)
