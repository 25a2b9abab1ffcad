"""Keys and limits."""

import json
import socket

import httpx
import pytest

from metrompc.service.api.gate import RateLimit
from tests.service.rig import NETWORK, ROOT, Api, refusal
from tests.service.tiny import AT_0710

OPEN = {"/healthz", "/readyz"}


def operations():
    """Every documented route, so that a new one cannot be left unguarded."""
    paths = json.loads((ROOT / "docs/openapi.json").read_text())["paths"]
    return [
        (method.upper(), path.format(network_id="default", order_id="x", proposal_id="x"))
        for path, methods in paths.items()
        for method in methods
    ]


def test_every_route_but_the_probes_needs_a_key_and_only_one_key_writes(serve):
    api = serve(api_key="writer", read_key="reader")
    for method, path in operations():
        status = {
            key: Api(api.url, key).request(method, path).status_code
            for key in (None, "write", "reader", "writer")
        }
        reads = method == "GET" or path.endswith("what-if")
        assert (status[None] == status["write"] == 401) == (path not in OPEN), path
        assert (status["reader"] == 403) == (not reads), path
        assert status["writer"] not in (401, 403), path
    basic = httpx.get(f"{api.url}/v1/networks", headers={"Authorization": "Basic writer"})
    assert (basic.status_code, basic.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert api.get("/v1/networks", headers={b"Authorization": b"Bearer \xff"}).status_code == 401


def test_with_only_a_read_key_nobody_writes(serve):
    url = serve(read_key="reader").url
    assert Api(url).post(f"{NETWORK}/steps", json=AT_0710).status_code == 401
    assert Api(url, "reader").post(f"{NETWORK}/steps", json=AT_0710).status_code == 403


def test_without_keys_another_sites_page_cannot_write(api):
    foreign = {"Sec-Fetch-Site": "cross-site"}
    assert api.post(f"{NETWORK}/gtfs-rt", content=b"x", headers=foreign).status_code == 403


def test_without_keys_only_its_own_page_on_loopback_or_an_allowed_one_writes(serve, monkeypatch):
    monkeypatch.setenv("METROMPC_ALLOWED_ORIGINS", "HTTPS://Desk.example:443/, http://room:81")
    api = serve()
    for origin, host, writes in [
        (None, "service:8000", True),
        ("http://127.0.0.1:8000", "127.0.0.1:8000", True),
        ("http://localhost:9000", "localhost:9000", True),
        ("http://[::1]:8000", "[::1]:8000", True),
        ("https://desk.example", "127.0.0.1:8000", True),
        ("http://room:81", "room:81", True),
        ("http://desk.example", "desk.example", False),
        ("http://other.example", "127.0.0.1:8000", False),
        ("http://rebound.example:8000", "rebound.example:8000", False),
        ("http://127.0.0.1.example:8000", "127.0.0.1.example:8000", False),
        ("http://localhost:3000", "localhost:8000", False),
        ("http://localhost:x", "localhost:x", False),
        ("null", "127.0.0.1:8000", False),
    ]:
        headers = {"Host": host} | ({"Origin": origin} if origin else {})
        for reply in (
            api.post(f"{NETWORK}/steps", json=AT_0710, headers=headers),
            api.delete(f"{NETWORK}/state", headers=headers),
        ):
            assert reply.is_success == writes, (origin, host)
            assert writes or "METROMPC_ALLOWED_ORIGINS" in refusal(reply, 403)
        assert api.get(NETWORK, headers=headers).is_success


@pytest.mark.parametrize("origins", ["*", "desk.example", "https://desk.example/console", "[x"])
def test_what_is_no_origin_stops_the_start(command, monkeypatch, origins):
    monkeypatch.setenv("METROMPC_ALLOWED_ORIGINS", origins)
    status, _, errors = command("serve", "absent.toml")
    assert (status, "METROMPC_ALLOWED_ORIGINS" in errors) == (2, True)


def test_an_address_beyond_loopback_is_refused_without_a_key(command, scenario):
    status, _, errors = command("serve", scenario, "--host", "0.0.0.0")
    assert status == 2
    assert "METROMPC_API_KEY" in errors
    assert "--allow-no-key" in errors


@pytest.mark.parametrize("told", ["key", "flag"])
def test_a_key_or_the_flag_lets_it_go_on(command, monkeypatch, told):
    if told == "key":
        monkeypatch.setenv("METROMPC_API_KEY", "writer")
    flag = ["--allow-no-key"] * (told == "flag")
    # The address is judged first, so this later fault shows that it passed, and nothing listens.
    _, _, errors = command("serve", "absent.toml", "--host", "0.0.0.0", "--port", 0, *flag)
    assert "absent.toml: no such file" in errors


def test_a_body_over_the_limit_is_refused_before_it_is_sent(serve):
    api = serve(max_body_bytes=1000, max_upload_bytes=5000)
    with socket.create_connection(("127.0.0.1", api.base_url.port), timeout=60) as wire:
        wire.sendall(f"POST {NETWORK}/steps HTTP/1.1\r\nHost: x\r\n".encode())
        wire.sendall(b"Content-Length: 1001\r\n\r\n")
        assert wire.recv(99).startswith(b"HTTP/1.1 413")
    for route in ("steps", "gtfs-rt"):
        unannounced = api.post(f"{NETWORK}/{route}", content=iter([b" " * 600] * 2))
        assert "1,000 bytes" in refusal(unannounced, 413)
    assert "5,000 bytes" in refusal(api.put("/v1/networks/a", content=b" " * 5001), 413)


def test_a_flood_of_reads_is_refused_and_does_not_shut_out_the_writer(serve):
    api = serve(requests_per_s=0.001)
    assert api.get("/v1/networks").status_code == 200
    refused = api.get("/v1/networks")
    assert "requests a second" in refusal(refused, 429)
    assert int(refused.headers["Retry-After"]) > 0
    assert api.get("/healthz").status_code == api.get("/healthz").status_code == 200
    assert api.step(AT_0710)["step"] == 1


def test_the_rate_limit_allows_two_seconds_worth_and_refills():
    limit = RateLimit(2)
    assert [limit.wait_s("a", 0) for _ in range(5)] == [0, 0, 0, 0, 0.5]
    assert limit.wait_s("b", 0) == 0
    assert [limit.wait_s("a", 0.5) for _ in range(2)] == [0, 0.5]
    assert sum(limit.wait_s("a", 99) == 0 for _ in range(9)) == 4
