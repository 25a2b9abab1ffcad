"""The open-loop methods, by name."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from controller.methods.request import Planned, Request
from models.errors import InputError
from models.scenario import Scenario


class Method(NamedTuple):
    home: str
    options: tuple[str, ...]
    """The fields of `Request` that mean something to it, and `solver` if it uses one."""
    needs_pymoo: bool = False

    def load(self) -> Callable[[Scenario, Request], Planned]:
        module, function = self.home.split(":")
        return getattr(import_module(f"controller.methods.{module}"), function)


_WANG = ("time_weight", "max_headway_s")
_RANDOM = ("starts", "seed")
_LIU = ("solver", "deadline_s")
METHODS = {
    "line-sqp": Method("line_plans:line_sqp", (*_WANG, *_RANDOM)),
    "pattern-search": Method("line_plans:pattern_search", (*_WANG, *_RANDOM), needs_pymoo=True),
    "minlp": Method("line_plans:minlp", (*_WANG, "seed")),
    "pwa-milp": Method("line_plans:pwa_milp", (*_WANG, "solver")),
    "fixed-headway": Method("network_plans:fixed_headway", _WANG),
    "sqp": Method("network_plans:sqp", (*_WANG, *_RANDOM)),
    "genetic": Method("network_plans:genetic", (*_WANG, "seed"), needs_pymoo=True),
    "cycle-sqp": Method("cycle_plans:cycle_sqp", _RANDOM),
    "smilp": Method("cycle_plans:smilp", _LIU),
    "milp": Method("cycle_plans:milp", _LIU),
    "milp-int": Method("cycle_plans:milp_int", _LIU),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f'no method is called "{name}"; choose from {", ".join(METHODS)}')
    return METHODS[name]
