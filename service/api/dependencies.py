"""What routes ask for, the console's among them."""

from typing import Annotated

from fastapi import Depends, Path, Request, Security
from fastapi.security import HTTPBearer

from metrompc.service.api.access import Right, require
from metrompc.service.runtime import Runtime

_NETWORK_ID = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"

# The gate has read the key. This only states the scheme in the OpenAPI file.
_BEARER = Security(HTTPBearer(auto_error=False, scheme_name="key"))


async def _may_read(request: Request, _: Annotated[object, _BEARER]) -> None:
    require(request.state.right, Right.READ)


async def _may_write(request: Request, _: Annotated[object, _BEARER]) -> None:
    require(request.state.right, Right.WRITE)


async def _runtime(request: Request) -> Runtime:
    return request.app.state.runtime


MayRead = Depends(_may_read)
MayWrite = Depends(_may_write)
Service = Annotated[Runtime, Depends(_runtime)]
NetworkId = Annotated[str, Path(pattern=_NETWORK_ID, examples=["default"])]
