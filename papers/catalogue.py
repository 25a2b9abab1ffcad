"""The open-loop methods, by name."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from metrompc.models.errors import InputError
from metrompc.models.scenario import Scenario
from metrompc.papers.request import Planned, Request


class Method(NamedTuple):
    home: str
    options: tuple[str, ...]
    """The fields of `Request` that mean something to it, and `solver` if it uses one."""
    needs_pymoo: bool = False

    def load(self) -> Callable[[Scenario, Request], Planned]:
        module, function = self.home.split(":")
        return getattr(import_module(f"metrompc.papers.{module}"), function)


_WANG = ("time_weight", "max_headway_s")
_RANDOM = ("starts", "seed")
_LIU = ("solver", "deadline_s")
METHODS = {
    "line-sqp": Method("wang2013b.plans:line_sqp", (*_WANG, *_RANDOM)),
    "pattern-search": Method(
        "wang2013b.plans:pattern_search", (*_WANG, *_RANDOM), needs_pymoo=True
    ),
    "minlp": Method("wang2013b.plans:minlp", (*_WANG, "seed")),
    "pwa-milp": Method("wang2013b.plans:pwa_milp", (*_WANG, "solver")),
    "fixed-headway": Method("wang2015.plans:fixed_headway", _WANG),
    "sqp": Method("wang2015.plans:sqp", (*_WANG, *_RANDOM)),
    "genetic": Method("wang2015.plans:genetic", (*_WANG, "seed"), needs_pymoo=True),
    "cycle-sqp": Method("liu2023.plans:cycle_sqp", _RANDOM),
    "smilp": Method("liu2023.plans:smilp", _LIU),
    "milp": Method("liu2023.plans:milp", _LIU),
    "milp-int": Method("liu2023.plans:milp_int", _LIU),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f'no method is called "{name}"; choose from {", ".join(METHODS)}')
    return METHODS[name]
