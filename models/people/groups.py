"""Everyone who walks to a platform, as arrays. A group is bound for few of the destinations, so
only those are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from metrompc.models.arrays import Floats, Ints
from metrompc.models.people.passengers import Group


@dataclass(frozen=True, eq=False)
class Groups:
    """By group, with the fields of `Group` and its `Change`; the last three are by entry."""

    platform: Ints
    feeder: Ints
    start_s: Floats
    end_s: Floats
    size: Floats
    last_s: Floats
    alighting_s: Floats
    group: Ints
    destination: Ints
    people: Floats

    @classmethod
    def of(cls, groups: Sequence[Group], destinations: int) -> Self:
        places = np.array([(g.platform, g.feeder) for g in groups], np.int64).reshape(-1, 2)
        figures = [(g.start_s, g.end_s, g.size, *g.change[1:]) for g in groups]
        start_s, end_s, size, last_s, alighting_s = np.array(figures, float).reshape(-1, 5).T
        people = np.array([g.people for g in groups], float).reshape(-1, destinations)
        group, destination = np.nonzero(people > 0)
        entries = group, destination, people[group, destination]
        return cls(places[:, 0], places[:, 1], start_s, end_s, size, last_s, alighting_s, *entries)

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        columns = {f.name: [getattr(table, f.name) for table in tables] for f in fields(cls)}
        firsts = np.cumsum([0, *(len(table.size) for table in tables)])
        columns["group"] = [t.group + first for t, first in zip(tables, firsts, strict=False)]
        return cls(**{name: np.concatenate(parts) for name, parts in columns.items()})
