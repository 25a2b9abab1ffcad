"""The dispatcher's console, and the time-distance figure that reports share with it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastapi import FastAPI


def add_console(app: "FastAPI") -> None:
    # Imported here, so that writing a report does not load the whole service.
    from service.console import data_routes, page_routes

    app.include_router(page_routes.router, include_in_schema=False)
    app.include_router(data_routes.router, include_in_schema=False)
