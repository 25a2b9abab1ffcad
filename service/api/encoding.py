"""Sends a large reply compressed to a client that accepts that."""

import re

from fastapi import Request, Response

from metrompc.service.networks.replies import Reply

_LARGE_BYTES = 1400
"""Less fits in one packet."""
_REFUSED = re.compile(r"q=0(\.0*)?")


async def respond(request: Request, reply: Reply, media_type: str = "application/json") -> Response:
    headers = {"Vary": "Accept-Encoding"}
    if len(reply.data) < _LARGE_BYTES or not _accepts_gzip(request):
        return Response(reply.data, 200, headers, media_type)
    return Response(await reply.gzipped(), 200, headers | {"Content-Encoding": "gzip"}, media_type)


def _accepts_gzip(request: Request) -> bool:
    offers = ",".join(request.headers.getlist("accept-encoding")).lower().split(",")
    weights = dict("".join(offer.split()).partition(";")[::2] for offer in offers)
    return not _REFUSED.fullmatch(weights.get("gzip", weights.get("*", "q=0")))
