"""Faults that keys of [demand] can cure, and the TOML that does so."""

from collections.abc import Callable, Mapping
from typing import Any

from metrompc.formats.notebook import Notebook
from metrompc.formats.scenario.sections import DemandSection
from metrompc.formats.scenario.toml_file import toml
from metrompc.models.errors import InputError
from metrompc.models.phrases import escaped

Keys = dict[str, Any]
"""Keys of [demand]. A table adds to the scenario's own, and None in it removes an entry."""

_MOST_TRIALS = 30


class UnclearError(InputError):
    """The file can be read in several ways. Each reading completes the words "If …"."""

    def __init__(self, problem: str, readings: Mapping[str, Keys] | None = None):
        super().__init__(problem)
        self.readings = readings or {}


class NoTableError(UnclearError):
    """The grid may be no table of counts at all."""


def with_cures(
    error: UnclearError, section: DemandSection, read: Callable[[DemandSection], object]
) -> InputError:
    """The error with the TOML of each reading that `read` has been seen to accept.

    A reading that leads to another question is followed, so that its lines are all that is needed.
    """
    own = section.model_dump(exclude_unset=True, exclude_none=True, warnings=False)
    waiting = [(case, _merged(own, keys)) for case, keys in error.readings.items()]
    cures, faults, tried = [], [], [own]
    while waiting and len(tried) <= _MOST_TRIALS:
        case, keys = waiting.pop(0)
        if keys in tried:
            continue
        tried.append(keys)
        try:
            read(DemandSection.model_validate(keys))
        except InputError as fault:
            further = fault.readings if isinstance(fault, UnclearError) else {}
            waiting += [(f"{case}, and {c}", _merged(keys, more)) for c, more in further.items()]
            faults += [f"If {case}, there is another fault: {fault}"] * (not further)
        else:
            lines = [
                f"{key} = {toml(value)}" for key, value in keys.items() if own.get(key) != value
            ]
            cures.append("\n".join([escaped(f"# If {case}:"), *lines]))
    if not cures:
        return InputError(". ".join([str(error), *faults[:1]]))
    which = "the lines that fit" if cures[1:] else "this"
    advice = f"Under [demand], in place of any keys of the same name, write {which}:"
    return InputError("\n\n".join([f"{error}. {advice}", *cures]))


def _merged(own: Keys, keys: Keys) -> Keys:
    merged = own | keys
    for key in {"columns", "aliases"} & keys.keys():
        entries = own.get(key, {}) | keys[key]
        merged[key] = {name: value for name, value in entries.items() if value is not None}
    return merged


def warn_idle(section: DemandSection, key: str, why: str, notebook: Notebook) -> None:
    if key in section.model_fields_set:
        notebook.skipped(f"Warning: demand.{key} has no effect, since {why}.")
