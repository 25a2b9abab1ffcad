"""The networks that a service controls: the one from its command line, and those uploaded."""

import hashlib
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from operator import call
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from fastapi import HTTPException

from metrompc.controller.state import Memory, State
from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.models.working_day.day import WorkingDay
from metrompc.models.working_day.edits import BeginAt, Schedule
from metrompc.service.config import DEFAULT_NETWORK, Config
from metrompc.service.networks.days import Days
from metrompc.service.networks.uploads import load_upload
from metrompc.service.store import Change, Store
from metrompc.service.store.records import RUN_VALUES, Head

# Only saves unpacking the state that this process has just packed.
_packed: WeakKeyDictionary[Days, tuple[bytes, State]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Network:
    """A network as it was stored at one moment."""

    id: str
    uploaded: bool
    """False for the service's own scenario, even if the store has an upload of the same id."""
    days: Days
    head: Head | None
    """None before the first step."""
    values: dict[str, bytes | None]
    """`upload`, `head` and whatever else was asked for."""

    @property
    def last(self) -> Head | None:
        """The head, unless the timetable has been replaced since."""
        return self.head if self.head and self.head.timetable == self.days.fingerprint else None

    @property
    def is_current(self) -> bool:
        """Whether there is a plan, made for the very times that the timetable now has."""
        return self.last is not None and self.last.edition in (
            None,
            self.days.own.timetable.edition,
        )

    @cached_property
    def scenario(self) -> Scenario:
        """The last step's."""
        if (last := self.last) is None:
            return self.days.own
        return self.days.for_step(last.time, last.service_date if last.pinned else None)

    @cached_property
    def state(self) -> State | None:
        """The network must have been found with its `state`. Of a state that was left under another
        timetable, only the step's number and the railway's pace carry on."""
        if self.head is None or (data := self.values["state"]) is None:
            return None
        if self.last is None:
            with suppress(InputError):
                return State(self.head.step, None, State.from_bytes(data, self.days.own).pace)
            return State(self.head.step)
        if (known := _packed.get(self.days)) and known[0] == data:
            return known[1]
        try:
            return State.from_bytes(data, self.days.on(self.last.service_date))
        except InputError as error:
            raise HTTPException(409, f"{error}. {self.reset_hint}") from error

    def pack(self, state: State) -> bytes:
        _packed[self.days] = (data := state.to_bytes()), state
        return data

    @property
    def reset_hint(self) -> str:
        return f"To start again, DELETE /v1/networks/{self.id}/state"

    def memory(self, scenario: Scenario) -> Memory | None:
        """The network must have been found with its `state`."""
        return self.state.memory.on_day_of(scenario) if self.state and self.state.memory else None

    def working_day(self, scenario: Scenario) -> WorkingDay:
        """As the reports have shown it, with the trips that orders have added."""
        if self.state is None or (memory := self.state.memory) is None:
            return WorkingDay(scenario)
        added = (edit for edit in memory.ordered if isinstance(edit, Schedule | BeginAt))
        return WorkingDay(scenario, memory.edits).edited(added)

    def current_reply(self) -> bytes:
        """The network must have been found with its `plan`."""
        if self.head is None or (reply := self.values["plan"]) is None:
            raise HTTPException(404, "there is no plan yet; post a measurement first")
        if not self.is_current:
            raise HTTPException(
                404,
                f"there is no plan yet for this timetable, which has replaced that of step "
                f"{self.head.step}; post a measurement first",
            )
        return reply

    def unchanged(self, *names: str) -> dict[str, bytes | None]:
        """The condition that these values still hold, and the network is still this one."""
        return {name: self.values[name] for name in ("upload", *names)}


class Networks:
    """Every method may wait for the store or read files, so call it from a thread."""

    def __init__(self, config: Config, store: Store, own: Days | None) -> None:
        self._config, self._store = config, store
        self._own = {} if own is None else {DEFAULT_NETWORK: own}
        self._uploaded: dict[str, tuple[bytes, Days]] = {}
        self._loading = threading.Lock()

    def ids(self) -> list[str]:
        uploaded = [name for name in self._store.networks() if self._store.read(name, "upload")[0]]
        for gone in self._uploaded.keys() - uploaded:
            self._uploaded.pop(gone, None)
        return sorted({*self._own, *uploaded})

    def loaded(self) -> dict[str, Days]:
        """What is in memory. This alone never waits."""
        return {name: days for name, (_, days) in self._uploaded.copy().items()} | self._own

    def read(self, network_id: str, *names: str) -> dict[str, bytes | None]:
        """Stored values of a network that exists, without loading its scenario."""
        names = ("upload", *names)
        values = dict(zip(names, self._store.read(network_id, *names), strict=True))
        if values["upload"] is None and network_id not in self._own:
            self._uploaded.pop(network_id, None)
            raise HTTPException(
                404, f'there is no network "{network_id}"; GET /v1/networks lists them'
            )
        return values

    def find(self, network_id: str, *names: str) -> Network:
        own = self._own.get(network_id)
        while True:
            values = self.read(network_id, "head", *names)
            if days := own or self._days_of(network_id, values["upload"]):
                head = Head.model_validate_json(values["head"]) if values["head"] else None
                return Network(network_id, own is None, days, head, values)

    def put(self, network_id: str, upload: bytes) -> bool:
        """Returns whether the network is new. A replaced one keeps its orders and history."""
        self._refuse_own(network_id)
        others = set(self.ids()) - self._own.keys() - {network_id}
        if len(others) >= self._config.max_networks:
            limit = self._config.max_networks
            raise HTTPException(409, f"the limit of {limit} uploaded networks is reached")
        digest = hashlib.sha256(upload).hexdigest().encode()
        with self._loading:
            days = self._load(network_id, upload)
        values = {"upload": digest, "archive": upload}
        new = self._store.write(network_id, Change(values, provided={"upload": None}))
        if not new:
            self._store.write(network_id, Change(values))
        self._uploaded[network_id] = digest, days
        return new

    def delete(self, network_id: str) -> None:
        self._refuse_own(network_id)
        self.reset(network_id, "upload", "archive")
        self._uploaded.pop(network_id, None)

    def reset(self, network_id: str, *also: str) -> None:
        self.read(network_id)
        nothing = dict.fromkeys((*RUN_VALUES, *also))
        self._store.write(network_id, Change(nothing, clear_history=True))

    def _days_of(self, network_id: str, digest: bytes | None) -> Days | None:
        """None if the upload has been replaced meanwhile."""
        if (known := self._uploaded.get(network_id)) and known[0] == digest:
            return known[1]
        with self._loading:
            if (known := self._uploaded.get(network_id)) and known[0] == digest:
                return known[1]
            latest, upload = self._store.read(network_id, "upload", "archive")
            if latest is None or upload is None or latest != digest:
                return None
            days = self._load(network_id, upload)
            self._uploaded[network_id] = latest, days
            return days

    def _load(self, network_id: str, upload: bytes) -> Days:
        control = self._config.control
        return Days(lambda day: load_upload(upload, network_id, day).with_control(**control))

    def _refuse_own(self, network_id: str) -> None:
        if network_id in self._own:
            raise HTTPException(
                409,
                f'"{network_id}" is the scenario that the service was started with; use another '
                "id, or start the service without one",
            )


def days_from_file(
    path: Path, control: Mapping[str, Any], do: Callable[[Callable[[], Scenario]], Scenario] = call
) -> Days:
    """`do` runs each reading of the files."""
    return Days(lambda day: do(partial(_read, path, day)).with_control(**control))


def _read(path: Path, day: date | None) -> Scenario:
    # The step process needs the readers only for a new day, and starts sooner without them.
    from metrompc.formats.scenario.loading import load_scenario

    return load_scenario(path, day=day)
