"""The console's replies as JSON, which the step process works out."""

import json
from collections.abc import Sequence

from metrompc.models.messages.orders import Order
from metrompc.service.console.figure import Json
from metrompc.service.console.preview import preview_of
from metrompc.service.console.snapshot import take_snapshot
from metrompc.service.console.view import view_of
from metrompc.service.networks.orders import find_proposal
from metrompc.service.networks.view import NetworkView
from metrompc.service.networks.what_if import what_if


def view(network: NetworkView, route: str | None, direction: str) -> bytes:
    return _encoded(view_of(take_snapshot(network), route, direction))


def preview(network: NetworkView, route: str, orders: Sequence[Order]) -> bytes:
    prediction = what_if(network, orders)
    return _encoded(preview_of(take_snapshot(network), route, prediction))


def preview_proposal(network: NetworkView, route: str, proposal_id: str) -> bytes:
    return preview(network, route, find_proposal(network.plan.proposals, proposal_id).orders)


def _encoded(content: Json) -> bytes:
    return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()
