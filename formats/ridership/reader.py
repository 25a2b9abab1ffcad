"""From a ridership file to the demand of the period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from metrompc.formats.notebook import Notebook
from metrompc.formats.ridership.balancing import balanced
from metrompc.formats.ridership.binning import Spans, even_edges_s, own_edges_s
from metrompc.formats.ridership.counts import read_counts
from metrompc.formats.ridership.cures import UnclearError, warn_idle, with_cures
from metrompc.formats.ridership.fitted import KEYS, is_fitted
from metrompc.formats.ridership.layout import count_columns
from metrompc.formats.ridership.places import LEFT_OUT, TOTAL, UNKNOWN, Places, find_places
from metrompc.formats.ridership.plausibility import by_hour, refuse_overload
from metrompc.formats.scenario.sections import Days, DemandSection
from metrompc.formats.station_names import Label, StationFinder
from metrompc.formats.tables.table import Table
from metrompc.models.arrays import Bools, Floats
from metrompc.models.errors import InputError
from metrompc.models.people.demand import UNLIKE, Demand
from metrompc.models.phrases import counted, listed
from metrompc.models.railway.clock import DAY_S, format_clock
from metrompc.models.railway.timetable import Timetable
from metrompc.models.settings import Period


@dataclass(frozen=True, eq=False)
class RidershipReader:
    section: DemandSection
    period: Period
    timetable: Timetable
    journey_s: Floats
    capacity: float
    labels: Sequence[Label]
    source: str
    """The scenario's file."""
    notebook: Notebook

    @cached_property
    def finder(self) -> StationFinder:
        key = f"{self.source}: demand.aliases"
        return StationFinder(self.timetable.network, self.labels, self.section.aliases, key)

    def read(self, path: Path, days: Days) -> Demand:
        """A file that is unclear is refused with the keys under which it can be read."""

        def attempt(section: DemandSection) -> Demand:
            return replace(self, section=section, notebook=Notebook())._read(path, days)

        if is_fitted(path):  # The other keys of [demand] describe the user's own files.
            kept = self.section.model_dump(include={"holidays", "synthetic"})
            section = DemandSection.model_validate(kept | KEYS)
            return replace(self, section=section)._read(path, "alike")
        try:
            return self._read(path, days)
        except UnclearError as error:
            raise with_cures(error, self.section, attempt) from error

    def _read(self, path: Path, days: Days) -> Demand:
        counts = read_counts(path, self.section, days, self.finder, self.notebook)
        in_pairs = "passengers" in counts.frame.columns
        timed = not counts.frame["start_s"].has_nulls()
        table = self._averaged(counts if timed else self._with_times(counts), path.name)
        skip = self.section.unknown_stations == "skip"
        places = find_places(table, self.finder, skip, self.notebook)
        spans = Spans.of(table, count_columns(table)[0])
        is_unknown = places.rows_with(UNKNOWN)
        if is_unknown.any():
            why = f"at stations that are not in the timetable: {places.unknown_names}"
            self._skip(spans, is_unknown, why, always=True)
        elif skip:
            why = f"every station in {path.name} is known"
            warn_idle(self.section, "unknown_stations", why, self.notebook)
        unserved = places.rows_with(LEFT_OUT) & ~is_unknown
        self._skip(spans, unserved, "at stations that no chosen train serves")

        if in_pairs:
            demand = self._from_pairs(spans, places, timed)
        else:
            exits = Spans.of(table, "exits") if "exits" in table.frame.columns else None
            demand = self._from_gates(spans, exits, places)
        if self.section.counted_at == "exit" and not (timed and in_pairs):
            why = f"{path.name} does not give journeys with their times"
            warn_idle(self.section, "counted_at", why, self.notebook)
        if not timed and self.section.covers == "day":
            demand = demand.scaled(self._peak_factor())
        period = f"{format_clock(self.period.start)} to {format_clock(self.period.end)}"
        first_s, last_s = spans.start_s.min(), spans.end_s.max()
        if demand.total == 0 and (people := spans.within(self.period).sum()) > 0:
            raise InputError(
                f"{path}: of {counted(people, 'passenger')} counted from {period}, none enters in "
                "that time for a journey that the chosen trains serve; check the file's stations "
                "against the timetable's, and its routes"
            )
        if demand.total == 0:
            raise InputError(
                f"{path}: nobody enters and takes a train from {period}. The counts run from "
                f"{format_clock(first_s)} to {format_clock(last_s)}; "
                "set [period] to a time with passengers"
            )
        refuse_overload(
            demand, self.timetable, self.journey_s, self.capacity, self.section, timed, path
        )
        # The last to enter leave after the period, so counts of exits must reach beyond it.
        needed_s = self.period.end + (timed and self.section.counted_at == "exit")
        if last_s - first_s < DAY_S - 3600 and (first_s > self.period.start or last_s < needed_s):
            self.notebook.assumed(
                f"{path.name} counts only from {format_clock(first_s)} to {format_clock(last_s)}, "
                "so some of the period's passengers may be missing."
            )
        self.notebook.read(
            f"{path.name}: {counted(counts.frame.height, 'count')}, of which "
            f"{counted(demand.total, 'passenger')} enter from {period}."
        )
        if timed:
            profile = by_hour(spans.where(~places.rows_with(TOTAL)))
            self.notebook.read(f"{path.name} by hour, over the whole day: {profile}.")
        return replace(demand, synthetic=self.section.synthetic, timed=timed)

    def _with_times(self, table: Table) -> Table:
        """Times for a file that has none."""
        whole_day = self.section.covers == "day"
        self.notebook.assumed(
            "The counts have no times. They are taken as "
            + ("a whole day's, shared out as the trains are" if whole_day else "the period's alone")
            + " (demand.covers; name a column of times with demand.columns)."
        )
        start_s, end_s = (0, DAY_S) if whole_day else (self.period.start, self.period.end)
        return table.with_columns(start_s=pl.lit(start_s), end_s=pl.lit(end_s))

    def _peak_factor(self) -> float:
        """How much busier than the whole day's average the period's timetable is."""
        departure_s, period = self.timetable.departure_s, self.period
        share = period.holds(departure_s).mean()
        return float(share * DAY_S / (period.end - period.start))

    def _averaged(self, table: Table, name: str) -> Table:
        """Counts divided by the number of days that have any in the period."""
        columns = count_columns(table)
        inside = Spans.of(table, columns[0]).share(self.period.start, self.period.end) > 0
        frame = table.frame.select("date", "start_s").filter(inside)
        dates = frame["date"].drop_nulls().unique().sort().to_list()
        days = len(dates)
        if days > 1 and self.period.start < DAY_S < self.period.end:
            # The hours after midnight bear the next date, so count the days at one time of day.
            days = frame.group_by("start_s").agg(pl.col("date").n_unique())["date"].to_numpy().max()
        if days <= 1:
            return table
        self.notebook.assumed(
            f"{name} is averaged over {days} days (demand.days): {listed(dates)}."
        )
        totals = table.frame.filter(inside).group_by("date").agg(pl.col(columns[0]).sum())
        (quiet, few), (busy, many) = totals.sort(columns[0]).gather_every(len(totals) - 1).rows()
        if days == len(dates) and many > UNLIKE * few:
            self.notebook.assumed(
                f"{quiet} has {few / many:.0%} of the riders of {busy}. If they are not alike, "
                "choose with demand.days, or name demand.holidays."
            )
        return table.with_columns(pl.col(columns) / days)

    def _skip(self, spans: Spans, rows: Bools, why: str, always: bool = False) -> None:
        people = spans.where(rows).within(self.period).sum()
        if people > 0 or always:
            self.notebook.skipped(f"{counted(people, 'passenger')} in the period {why}.")

    def _from_pairs(self, spans: Spans, places: Places, timed: bool) -> Demand:
        size = len(self.journey_s)
        start, end = places.of_row["origin"], places.of_row["destination"]
        known = (start >= 0) & (end >= 0)
        spans = spans.where(known)
        origin, destination = (
            s[start[known], end[known]] for s in places.best_pairs(self.journey_s)
        )
        journey_s = self.journey_s[origin, destination]
        rides = np.isfinite(journey_s)
        self._skip(
            spans,
            ~rides,
            "whom no train helps: they leave where they entered, can walk, or have no connection",
        )
        spans, cell = spans.where(rides), (origin * size + destination)[rides]
        if timed and self.section.counted_at == "exit":
            self.notebook.assumed("Counts are exits: each is moved back by its expected journey.")
            spans, edges_s = spans.earlier(journey_s[rides]), even_edges_s(self.period, size)
        else:
            edges_s = own_edges_s(spans, self.period, size)
        return Demand(edges_s, spans.binned(edges_s, cell, size**2).reshape(-1, size, size))

    def _from_gates(self, entries: Spans, exits: Spans | None, places: Places) -> Demand:
        size, count = len(self.journey_s), len(places.stations)
        known = places.of_row["station"] >= 0
        entries, place = entries.where(known), places.of_row["station"][known]
        if exits is None:
            # Over a day, as many leave a station as enter it.
            exits = Spans(np.zeros(len(place)), np.full(len(place), 2.0 * DAY_S), entries.people)
            self.notebook.assumed(
                "The file counts entries alone. Exits are assumed: each station draws people in "
                "proportion to all its entries in the file, so loads are rough."
            )
        else:
            exits = exits.where(known)
            self.notebook.assumed(
                "The file counts entries and exits, not journeys. Pairs are balanced so that "
                "entries match exactly, and exits in proportion."
            )
        origin, destination = places.best_pairs(self.journey_s)
        journey_s = self.journey_s[origin, destination]
        rides = np.isfinite(journey_s)
        self._skip(entries, (rides.sum(axis=1) == 0)[place], "from whose station no train helps")

        edges_s = own_edges_s(entries, self.period, size)
        entering = entries.binned(edges_s, place, count)
        # Those who enter now leave a mean journey later, as far as the counts reach.
        weights = rides * entering.sum(axis=0)[:, None]
        lag_s = (weights * np.where(rides, journey_s, 0)).sum(0) / np.maximum(weights.sum(0), 1e-9)
        passengers = np.zeros((len(entering), size, size))
        for interval, people in enumerate(entering):
            ends_s = edges_s[interval : interval + 2]
            reach_s = max(exits.end_s.max() - ends_s[1], 0)
            leaving = exits.earlier(np.minimum(lag_s, reach_s)[place]).binned(ends_s, place, count)
            pairs = balanced(people, leaving[0], rides.astype(float))
            np.add.at(passengers[interval], (origin, destination), pairs)
        return Demand(edges_s, passengers)
