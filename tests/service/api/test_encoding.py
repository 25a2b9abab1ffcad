"""Compressed replies, and the plan that is kept for its readers."""

import gzip

import pytest

from tests.service.rig import NETWORK, ok
from tests.service.tiny import AT_0710, AT_0712

PLAN = f"{NETWORK}/plan"


def as_sent(api, method, path, accepted, **options):
    with api.stream(method, path, headers={"Accept-Encoding": accepted}, **options) as reply:
        assert reply.headers["Vary"] == "Accept-Encoding"
        return reply.headers.get("Content-Encoding"), b"".join(reply.iter_raw())


def test_a_large_reply_is_compressed_only_for_a_client_that_accepts_it(api):
    encoding, posted = as_sent(api, "POST", f"{NETWORK}/steps", "gzip", json=AT_0710)
    plain = gzip.decompress(posted)
    assert (encoding, len(posted) < len(plain) / 4) == ("gzip", True)
    for accepted in ("gzip", "br, GZIP ; q=0.5", "*"):
        assert as_sent(api, "GET", PLAN, accepted) == ("gzip", posted)
    for accepted in ("", "identity", "br", "gzip;q=0", "*, gzip; q=0.00", "*;q=0", ";;,=q"):
        assert as_sent(api, "GET", PLAN, accepted) == (None, plain)
    assert plain in gzip.decompress(as_sent(api, "GET", f"{NETWORK}/steps", "gzip")[1])
    assert as_sent(api, "GET", f"{NETWORK}/steps?after=1", "gzip")[0] is None


@pytest.mark.parametrize("route", ["plan", "trains", "gtfs-rt"])
def test_a_reader_sees_another_replicas_step_and_reset_at_once(serve, route):
    reader, writer, path = serve(), serve(), f"{NETWORK}/{route}"
    reader.step(AT_0710)
    before = reader.get(path).content
    writer.step(AT_0712)
    assert before != reader.get(path).content == writer.get(path).content
    ok(writer.delete(f"{NETWORK}/state"))
    assert reader.get(path).status_code == 404
