"""`metrompc check --feed`: what a first step would make of a GTFS-Realtime feed."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import httpx

from metrompc.controller.step import take_stock
from metrompc.controller.tracking.reports.claims import Rule
from metrompc.formats.realtime.messages import read_messages
from metrompc.formats.realtime.reading import read_feed
from metrompc.formats.scenario.loading import load_scenario
from metrompc.models.errors import InputError
from metrompc.models.messages.plan import WarningCode
from metrompc.models.phrases import counted, escaped, listed
from metrompc.models.scenario import Scenario
from metrompc.service.config import DEFAULT_NETWORK, Config, Feed, read_config
from metrompc.service.feeds.fetching import fetch
from metrompc.service.networks.days import Days

_RULES = {
    Rule.TRIP_ID: "by trip id",
    Rule.START_TIME: "by route, direction and start time",
    Rule.END_OF_ID: "by the end of a trip id",
    Rule.POSITION: "by position, to the nearest free trip",
    Rule.NEW_TRIP: "as a new trip",
}
_SET_ASIDE = (
    WarningCode.UNKNOWN_TRIP,
    WarningCode.UNKNOWN_STOP,
    WarningCode.DUPLICATE_TRAIN,
    WarningCode.IMPOSSIBLE_JUMP,
    WarningCode.STALE_TRAIN,
)
_MOST_REASONS = 10


def feed_findings(path: Path, scenario: Scenario, sources: Sequence[str]) -> dict[str, Any]:
    """The sources are read together, on the service days of the feed's own time."""
    days = Days(lambda day: scenario if day is None else load_scenario(path, day=day))
    reading = read_feed(days.at, [_decodable(source, _message(source)) for source in sources])
    measurement = reading.measurement
    tracked = take_stock(days.at(measurement.time), None, measurement).tracked
    rules = Counter(sighting.rule for sighting in tracked.sightings)
    unmatched = [*reading.left_out]
    unmatched += [(w.trip_id or "", w.message) for w in tracked.doubts if w.code in _SET_ASIDE]
    rest = len(measurement.trains) + len(reading.left_out) - rules.total() - len(unmatched)
    why = "the feed is frozen" if tracked.feed == "stale" else "its trip is cancelled or over"
    unmatched += [("", why)] * rest
    dropped = [w.trip_id for w in tracked.warnings if w.code is WarningCode.TRIP_DROPPED]
    return {
        "time": measurement.time.isoformat(),
        "state": tracked.feed.value,
        "trains": rules.total() + len(unmatched),
        "matched": rules.total(),
        "from_updates": sum(sighting.report.inferred for sighting in tracked.sightings),
        "by_rule": {rule.value: rules[rule] for rule in _RULES},
        "unmatched": [{"trip_id": name or None, "reason": reason} for name, reason in unmatched],
        "notices": {
            "cancelled": sum(n.status in ("cancelled", "deleted") for n in measurement.trips),
            "added": sum(notice.status == "added" for notice in measurement.trips),
            "skipping": sum(bool(notice.skipped) for notice in measurement.trips),
        },
        "complete_routes": measurement.complete or [],
        "dropped": dropped,
    }


def describe(findings: dict[str, Any]) -> str:
    lines = [
        f"The feed of {findings['time']} is {findings['state']}: "
        f"{findings['matched']:,} of {counted(findings['trains'], 'train')} match.",
        *(f"- {n:,} {_RULES[rule]}" for rule, n in findings["by_rule"].items() if n),
    ]
    if implied := findings["from_updates"]:
        lines.append(f"Placed by TripUpdates, for want of a position: {implied:,}.")
    names: dict[str, list[str | None]] = {}
    for train in findings["unmatched"]:
        names.setdefault(train["reason"], []).append(train["trip_id"])
    lines += ["Not matched:"] * bool(names)
    for reason in sorted(names, key=lambda reason: -len(names[reason]))[:_MOST_REASONS]:
        examples = listed(filter(None, names[reason]), 3)
        lines.append(f"- {len(names[reason]):,}: {reason}" + f" ({examples})" * bool(examples))
    if len(names) > _MOST_REASONS:
        lines.append(
            f"- {counted(len(names) - _MOST_REASONS, 'other reason')}; --json has them all"
        )
    said = findings["notices"]
    lines.append(
        f"It cancels {counted(said['cancelled'], 'trip')}, adds {said['added']:,}, and has "
        f"{said['skipping']:,} skip a stop."
    )
    if routes := findings["complete_routes"]:
        dropped = findings["dropped"]
        lines.append(
            f"It reports vehicles on {listed(routes, 30)}. Trips there that have no train, and "
            f"would be dropped: {len(dropped):,}" + f" ({listed(dropped, 3)})" * bool(dropped) + "."
        )
    return "\n".join(map(escaped, lines))


def _decodable(source: str, body: bytes) -> bytes:
    try:
        read_messages([body])
    except InputError as error:
        name = httpx.URL(source).host if "://" in source else source
        raise InputError(f"--feed: {name}: {str(error).removeprefix('body: ')}") from error
    return body


def _message(source: str) -> bytes:
    """A URL is sent the headers that `serve` would send it, and either kind has its size limit."""
    config = read_config()
    if "://" in source:
        known = (feed for feeds in config.feeds.values() for feed in feeds if feed.url == source)
        feed = (
            next(known, None)
            or read_config(feeds={DEFAULT_NETWORK: [source]}).feeds[DEFAULT_NETWORK][0]
        )
        return asyncio.run(_download(config, feed))
    try:
        with Path(source).open("rb") as file:
            body = file.read(config.max_body_bytes + 1)
    except OSError as error:
        raise InputError(f"--feed: {source}: {error.strerror}") from error
    if len(body) > config.max_body_bytes:
        raise InputError(f"--feed: {source} is over the limit of {config.max_body_bytes:,} bytes")
    return body


async def _download(config: Config, feed: Feed) -> bytes:
    async with httpx.AsyncClient(timeout=None) as http:
        return await fetch(http, feed.url, config.headers_for(feed), config.max_body_bytes)
