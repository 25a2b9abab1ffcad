"""The controllers, by name."""

from collections.abc import Callable
from importlib import import_module

from metrompc.controller.regulation.situation import Controller
from metrompc.models.errors import InputError

_HOMES = {
    "journey": "metrompc.controller.regulation.journey.search:journey",
    "liu2023": "metrompc.controller.regulation.liu2023.control:liu2023",
    "timetable": "metrompc.controller.regulation.rules:timetable",
    "headway": "metrompc.controller.regulation.rules:headway",
    "observe": "metrompc.controller.regulation.rules:observe",
    "sqp": "metrompc.papers.liu2023.controllers:sqp",
    "smilp": "metrompc.papers.liu2023.controllers:smilp",
}
NAMES = tuple(_HOMES)


def find_controller(name: str, also: tuple[str, ...] = ()) -> Controller:
    """`also` holds the other names that the caller knows, for the message."""
    if name not in _HOMES:
        choices = ", ".join(NAMES + also)
        raise InputError(f'no controller is called "{name}"; choose from {choices}')
    module, function = _HOMES[name].split(":")
    found: Callable = getattr(import_module(module), function)
    return found
