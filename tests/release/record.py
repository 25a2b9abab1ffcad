"""Records what a release stores and offers, as the fixtures that later releases are held to.

    python -m tests.release.record CHECKOUT_OF_THE_RELEASE tests/release/COMMIT

It drives that checkout through its commands and routes alone. The tests need only those fixtures
that the release could make: the first had no proposals, `retime` or `calibrate`.
"""

import base64
import json
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path

import redis

from benchmarks.measuring import metrompc_in
from tests.release import blockage, surface
from tests.service import tiny
from tests.service.rig import RedisServer, ServiceProcess, environment, ok
from tests.service.tiny import at, heading, seen, standing

SHUTTLE = "/v1/networks/shuttle"
SHUTTLE_FILE = """\
[line]
stations = ["North", "Centre", "South"]
distances_m = [1200, 900]
headways_s = { "06:00" = 300 }
[control]
controller = "timetable"
"""
CROWD = {"stop_id": "B", "route_id": "R", "direction_id": 0, "waiting": 400}
STEPS = [
    tiny.AT_0710,
    seen("07:11:30", heading("R0710", "B", "07:10", load=420), heading("R0705", "D", "07:11")),
    # The crowd at B is ten times the forecast's, so a restarted estimate would not have it.
    seen("07:13:30", heading("R0710", "C", "07:13"), platforms=[CROWD]),
]
NEXT = seen("07:14:30", heading("R0710", "C", "07:13"), standing("R0715", "A", "07:14"))
SHUTTLE_STEPS = [{"time": f"2026-01-07T07:{minute}:00+00:00"} for minute in (10, 12, 14)]


def main(release: Path, out: Path) -> None:
    scenario = tiny.write_scenario(out / "tiny")
    program, variables = metrompc_in(release), {"PYTHONPATH": release, "COLUMNS": 300}

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def run(*words):
            options = {"env": environment(**variables), "cwd": results, "text": True}
            return subprocess.check_output([*program, *map(str, words)], **options)

        def serve(scenario, store):
            home = Path(tempfile.mkdtemp(dir=folder))
            service = ServiceProcess(home, scenario, "--store", store, program=program, **variables)
            stack.callback(service.kill)
            return service

        def keep(scenario, fill, into):
            """Fills a store of each kind. Returns the Redis one's URL."""
            home = Path(tempfile.mkdtemp(dir=folder))
            server = RedisServer(home / "redis")
            stack.callback(server.kill)
            for kind, store in (("sqlite", f"sqlite:///{home}/store"), ("redis", server.url)):
                service = serve(scenario, store)
                if shown := fill(service.api):
                    _write(into / f"shown-{kind}.json", shown, indent=None)
                service.process.send_signal(signal.SIGTERM)
                service.process.wait()
            with closing(sqlite3.connect(home / "store")) as db:
                db.execute("VACUUM INTO ?", [str(into / "store.db")])
            _write(into / "redis.json", _dump(redis.Redis.from_url(server.url)))
            return server.url

        api = serve(scenario, keep(scenario, _fill, out)).api
        replies = {"next": api.step(NEXT), "shuttle": api.step(SHUTTLE_STEPS[-1], SHUTTLE)}
        _write(out / "replies.json", replies, indent=None)
        _write(out / "openapi.json", description := ok(api.get("/openapi.json")), indent=None)
        metrics = surface.metrics_of(api.get("/metrics").text)
        if any("/proposals/" in route for route in description["paths"]):
            keep(blockage.write_scenario(out / "blockage"), blockage.fill, out / "blockage")

        (results := folder / "results").mkdir()
        commands = surface.commands_and_flags(lambda *words: run(*words, "--help"))
        for name, words in surface.runs(out, api.url, results).items():
            if name in commands:
                run(*words)
        for name in commands.keys() & {"retime", "calibrate"}:
            _copy_as_text(results / name, out / name)
        manual = "".join(page.read_text() for page in (release / "docs").glob("*.md"))
        offered = {
            "commands": commands,
            "results": surface.result_files(results),
            "check": surface.keys_of(json.loads(run("check", scenario, "--json"))),
            "metrics": metrics,
            "settings": sorted(set(re.findall(r"METROMPC_[A-Z_]*[A-Z]", manual))),
        }
        _write(out / "offered.json", offered)


def _copy_as_text(source: Path, target: Path) -> None:
    """A scenario's folder, without its report. NAME.zip becomes the folder NAME.unzipped."""
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.zip", "*.html"))
    for path in source.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(target / f"{path.stem}.unzipped")


def _fill(api) -> None:
    api.step(STEPS[0])
    api.order("cancel", trip_id="R0725")
    api.order("hold", trip_id="R0715", stop_id="B", until=at("07:19"))
    place = {"route_id": "R", "direction_id": 0, "stop_id": "C"}
    api.order("speed", **place, max_speed_kmh=30, until=at("07:40"))
    api.order("block", **place, start=at("07:40"), until=at("07:43"))
    api.order("surge", stop_id="A", passengers=90, start=at("07:16"), until=at("07:19"))
    api.order("mode", route_id="R", mode="timetable")
    for measurement in STEPS[1:]:
        api.step(measurement)
    ok(api.put(SHUTTLE, content=SHUTTLE_FILE))
    for measurement in SHUTTLE_STEPS[:-1]:
        api.step(measurement, SHUTTLE)


def _dump(client) -> list[list[str]]:
    """The commands that make every key again, in base64. Unlike an RDB file, they load into any
    version of Redis or Valkey."""
    commands = []
    for key in sorted(client.keys()):
        kind = client.type(key)
        if kind == b"hash":
            commands += [[b"HSET", key, *item] for item in client.hgetall(key).items()]
        elif kind == b"zset":
            members = client.zrange(key, 0, -1, withscores=True)
            commands += [[b"ZADD", key, b"%d" % score, member] for member, score in members]
        else:
            commands.append([b"SADD", key, *client.smembers(key)])
    return [[base64.b64encode(word).decode() for word in command] for command in commands]


def _write(path: Path, value: object, indent: int | None = 1) -> None:
    path.write_text(json.dumps(value, indent=indent) + "\n")


if __name__ == "__main__":
    main(*(Path(word).resolve() for word in sys.argv[1:]))
