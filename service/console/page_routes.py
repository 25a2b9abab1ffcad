"""The console's files. They hold no data, so they need no key."""

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse

from metrompc.service.console.figure import STATIC, plotly_script

router = APIRouter()

_TYPES = {".js": "text/javascript", ".css": "text/css"}
_FILES = {path.name: path for path in STATIC.iterdir() if path.suffix in _TYPES}
_FRESH = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
# The browser itself keeps the page from reaching another host. Plotly writes its own styles.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@router.api_route("/", methods=["GET", "HEAD"])
async def page() -> FileResponse:
    headers = _FRESH | {"Content-Security-Policy": _POLICY}
    return FileResponse(STATIC / "index.html", headers=headers)


@router.get("/console/plotly.js")
async def plotly() -> FileResponse:
    headers = _FRESH | {"Cache-Control": "max-age=86400"}
    return FileResponse(plotly_script(), media_type=_TYPES[".js"], headers=headers)


@router.get("/console/static/{name}")
async def static_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise HTTPException(404, "the console has no such file")
    return FileResponse(_FILES[name], media_type=_TYPES[_FILES[name].suffix], headers=_FRESH)
