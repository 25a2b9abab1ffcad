"""The compose file's own commands, as local processes. No image is built."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import distributed
import yaml

from metrompc.formats.examples import BEIJING, BEIJING_BLOCKED
from tests.service.rig import (
    METROMPC,
    ROOT,
    Api,
    RedisServer,
    ServiceProcess,
    environment,
    eventually,
    free_port,
)

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
QUICK = {"PACE": "1e6", "STEP": "900", "METROMPC_CONTROLLER": "timetable"}


def interpolated(text):
    return re.sub(r"\$\{(\w+):-(.*?)}", lambda found: QUICK.get(found[1], found[2]), text)


def test_the_commands_run_the_loop_and_run_it_again_on_the_kept_store(tmp_path):
    program, *options = shlex.split(SERVICES["redis"]["command"])
    assert program == "redis-server"
    redis, port = RedisServer(tmp_path / "redis", *options), free_port()
    source, target = re.search(r"^COPY (\S+) (/examples\S+)", DOCKERFILE, re.MULTILINE).groups()
    here = {
        target: ROOT / source,
        "/data": tmp_path,
        "redis:6379": f"127.0.0.1:{redis.port}",
        "service:8000": f"127.0.0.1:{port}",
        "0.0.0.0": "127.0.0.1",
        "8000": port,
    }

    def local(words):
        inside = re.compile("|".join(map(re.escape, here)))
        return [inside.sub(lambda found: str(here[found[0]]), word) for word in words[1:]]

    def start(name):
        service = SERVICES[name]
        words = shlex.split(interpolated(service["command"]))
        assert (words[0], local(words)[1]) == ("metrompc", str(BEIJING_BLOCKED.resolve()))
        variables = {key: interpolated(value) for key, value in service["environment"].items()}
        process = subprocess.Popen([*METROMPC, *local(words)], env=environment(**variables))
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    check = json.loads(re.search(r"^HEALTHCHECK .*CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    health = [METROMPC[0], *local(check)]
    with ExitStack() as stack:
        stack.callback(redis.kill)
        start("service")
        eventually(lambda: subprocess.run(health, capture_output=True).returncode == 0)
        api, runs = Api(f"http://127.0.0.1:{port}"), []
        for _ in range(2):
            assert start("plant").wait() == 0
            summary = json.loads((tmp_path / "results/summary.json").read_text())
            assert (summary["disturbance"], summary["violations"]) == ("blockage", 0)
            assert (summary["stranded"], summary["unanswered_steps"]) == (0, 0)
            runs.append((tmp_path / "results/events.csv").read_text())
            redis.kill()
            assert subprocess.run(health, capture_output=True).returncode == 1
            redis.start()
            assert subprocess.run(health).returncode == 0
            assert len(api.history()) == summary["steps"]
    assert runs[0] == runs[1]


def test_the_cluster_profile_solves_the_services_parts_until_it_is_lost(tmp_path):
    port = str(free_port())
    here = {"0.0.0.0": "127.0.0.1", "8786": port, "tcp://scheduler:8786": f"tcp://127.0.0.1:{port}"}
    shutil.copytree(BEIJING.parent, tmp_path / "city")
    with (tmp_path / "city/scenario.toml").open("a") as file:
        file.write("[control]\nhorizon_s = 300\npart_calls = 30\ndeadline_s = 30\n")
    with ExitStack() as stack:
        cluster = {}
        for name in ("scheduler", "worker"):
            words = [here.get(word, word) for word in shlex.split(SERVICES[name]["command"])]
            command = [sys.executable, "-m", *words, "--host", "127.0.0.1"]
            cluster[name] = subprocess.Popen(command, cwd=tmp_path, start_new_session=True)
            stack.enter_context(cluster[name])
            stack.callback(os.killpg, cluster[name].pid, signal.SIGKILL)
        address = here["tcp://scheduler:8786"]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            service = ServiceProcess(
                tmp_path / "service", tmp_path / "city/scenario.toml", METROMPC_SCHEDULER=address
            )
            stack.callback(service.kill)
            first = service.api.step({"time": "2026-03-04T07:30:00+08:00"})
            assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 1
        cluster["scheduler"].kill()
        second = service.api.step({"time": "2026-03-04T07:32:00+08:00"})
    assert (first["source"], first["warnings"]) == ("optimised", [])
    assert second["source"] == "optimised"
    assert [warning["code"] for warning in second["warnings"]] == ["scheduler_lost"]


def test_the_containers_are_not_root_and_only_this_machine_reaches_them():
    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == ["10001"]
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000"]
    assert "--allow-no-key" in SERVICES["service"]["command"]
    assert all(service["init"] for service in SERVICES.values())
