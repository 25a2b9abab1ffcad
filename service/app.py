"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from metrompc.service.api.errors import add_error_handlers, refusals
from metrompc.service.api.gate import Gate
from metrompc.service.api.routes import health, networks, orders, realtime, steps
from metrompc.service.config import Config
from metrompc.service.console import data_routes, page_routes
from metrompc.service.feeds.polling import polling
from metrompc.service.process.parent import Launch, spawn
from metrompc.service.runtime import Runtime

_DESCRIPTION = """\
Post where a metro's trains are, and get their next arrival and departure times. This is advice to \
a supervision system, not a safety function. Where the service has keys, send one as \
`Authorization: Bearer KEY`."""


def create_app(config: Config, launch: Launch = spawn) -> FastAPI:
    """Loads the scenario and opens the store, so bad input raises InputError here."""
    app = bare_app()
    app.state.runtime = runtime = Runtime(config, launch)
    app.add_middleware(Gate, config=config, metrics=runtime.metrics)
    return app


def bare_app() -> FastAPI:
    """The routes with nothing behind them, which is enough to describe them."""
    app = FastAPIOffline(
        title="metrompc",
        version="1",
        description=_DESCRIPTION,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        redoc_url=None,
    )
    add_error_handlers(app)
    for module in (steps, orders, realtime, networks):
        app.include_router(
            module.router, prefix="/v1/networks", responses=refusals(401, 422, 429, 503)
        )
    app.include_router(health.router)
    for module in (page_routes, data_routes):
        app.include_router(module.router, include_in_schema=False)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    runtime: Runtime = app.state.runtime
    try:
        async with polling(runtime):
            yield
    finally:
        runtime.close()
