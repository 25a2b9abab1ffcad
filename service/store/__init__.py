"""Where the service keeps everything that must outlive a process."""

from pathlib import Path

from metrompc.models.errors import InputError
from metrompc.service.store.contract import Change, Entry, Store, StoreDownError

__all__ = ["Change", "Entry", "Store", "StoreDownError", "open_store"]


def open_store(url: str, *, create: bool = True) -> Store:
    """A Redis server need not be up yet. Without `create`, an SQLite file must exist."""
    if url.startswith("sqlite:///"):
        from metrompc.service.store.sqlite import SqliteStore

        if url.endswith("/:memory:"):
            raise InputError("store: it must outlive the process, so name a file")
        return SqliteStore(Path(url.removeprefix("sqlite:///")), create)
    if url.startswith(("redis://", "rediss://")):
        from metrompc.service.store.redis import RedisStore

        return RedisStore(url)
    raise InputError("store: write it like sqlite:///FILE or redis://HOST:PORT/0")
