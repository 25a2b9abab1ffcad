"""Refusals, and the one shape in which all of them are sent."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from metrompc.models.errors import InputError
from metrompc.service.process.parent import LostError
from metrompc.service.store import StoreDownError

RETRY_SOON = {"Retry-After": "1"}
_FAULTS_SHOWN = 5
_MEANINGS = {
    400: "The body cannot be read.",
    401: "The key is missing or wrong.",
    403: "The key, or with no key the page's origin, may not write.",
    404: "There is no such thing.",
    409: "The request does not fit the network's state. Nothing changed.",
    413: "The body is over the limit.",
    422: "Bad input. The message names the field. Nothing changed.",
    429: "Too many requests. Wait for Retry-After seconds.",
    503: "The store is down, full or locked, or a what-if lost its process. Repeat the request "
    "after Retry-After seconds.",
}


class Problem(BaseModel):
    detail: str = Field(examples=["trains[0].load: Input should be greater than or equal to 0"])


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in statuses}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    # Escaped to ASCII, since the message may quote input that is not valid Unicode.
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        if isinstance(error.body, bytes):
            return problem(422, "body: send JSON, with the header Content-Type: application/json")
        faults = [_describe(fault) for fault in error.errors()[:_FAULTS_SHOWN]]
        more = len(error.errors()) - len(faults)
        return problem(422, "; ".join(faults) + (f"; and {more} more" if more else ""))

    @app.exception_handler(InputError)
    async def bad_input(request: Request, error: InputError) -> Response:
        return problem(422, str(error))

    @app.exception_handler(ClientDisconnect)
    async def hung_up(request: Request, error: ClientDisconnect) -> Response:
        return problem(400, "the body was cut short")

    @app.exception_handler(StoreDownError)
    async def store_down(request: Request, error: StoreDownError) -> Response:
        return problem(503, f"the store {error.state}; repeat the request", RETRY_SOON)

    @app.exception_handler(LostError)
    async def process_lost(request: Request, error: LostError) -> Response:
        return problem(503, f"{error}; repeat the request", RETRY_SOON)

    @app.exception_handler(Exception)
    async def failed(request: Request, error: Exception) -> Response:
        return problem(500, "the service failed; its log has the cause")


def _describe(fault: Mapping[str, Any]) -> str:
    where, *path = fault["loc"]
    if fault["type"] == "json_invalid":
        return f"body: not valid JSON at character {path[0]}: {fault['ctx']['error']}"
    if fault["type"] == "union_tag_not_found":
        return "kind: Field required"
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in path)
    return f"{field.removeprefix('.') or where}: {fault['msg'].removeprefix('Value error, ')[:300]}"
