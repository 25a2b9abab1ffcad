"""Reads a network's recorded steps from a store, a running service or a file."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from pydantic import ValidationError

from metrompc.models.errors import InputError
from metrompc.plant.dispatch.client import connect
from metrompc.service.store import StoreDownError, open_store
from metrompc.service.store.records import StepPage, StepRecord, read_history


def from_store(url: str, network_id: str) -> Iterator[StepRecord]:
    try:
        with closing(open_store(url, create=False)) as store:
            yield from read_history(store, network_id)
    except StoreDownError as error:
        raise InputError(f"the store does not answer: {error}") from error


def from_service(url: str, network_id: str) -> Iterator[StepRecord]:
    with connect([url], network_id) as service:
        yield from from_pages(service.history_page, "--url")


def from_pages(page_after: Callable[[int], bytes], source: str) -> Iterator[StepRecord]:
    """`page_after` fetches the page that follows a step's number."""
    after: int | None = 0
    while after is not None:
        page = _page(page_after(after), source)
        yield from page.steps
        after = page.next


def from_file(path: Path) -> Iterator[StepRecord]:
    try:
        with path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.strip():
                    yield from _page(line, f"{path}, line {number}").steps
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _page(data: bytes, source: str) -> StepPage:
    try:
        return StepPage.model_validate_json(data)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".removeprefix(": ")
        raise InputError(f"{source}: this is not a page of a history ({cause})") from error
