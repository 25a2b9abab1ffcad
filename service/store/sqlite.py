"""The store as one SQLite file, which processes on one machine may share."""

import logging
import sqlite3
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from metrompc.models.errors import InputError
from metrompc.service.store.contract import TIMEOUT_S, Change, StoreDownError
from metrompc.service.store.probe import WriteProbe

_FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"mmpc")
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS value (
    network TEXT NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (network, name));
CREATE TABLE IF NOT EXISTS history (
    network TEXT NOT NULL, number INT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (network, number));
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FORMAT};
COMMIT;
"""
_STATES = {
    sqlite3.SQLITE_BUSY: "is locked by another process",
    sqlite3.SQLITE_FULL: "is full",
    sqlite3.SQLITE_READONLY: "is read-only",
}

_log = logging.getLogger(__name__)


class SqliteStore:
    def __init__(self, path: Path, create: bool) -> None:
        self._path = path.absolute()
        self._idle: deque[sqlite3.Connection] = deque()
        self._probe = WriteProbe()
        if not create and not path.is_file():
            raise InputError(f"{path}: there is no such store")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(self._connect()) as db:
                self._prepare(db)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{path}: cannot be used as a store: {error}") from error

    def networks(self) -> list[str]:
        with self._connection() as db:
            return [name for (name,) in db.execute("SELECT DISTINCT network FROM value ORDER BY 1")]

    def read(self, network: str, *names: str) -> list[bytes | None]:
        with self._connection() as db:
            return _values(db, network, *names)

    def write(self, network: str, change: Change) -> bool:
        with self._probe.watching(change), self._connection() as db, db:
            db.execute("BEGIN IMMEDIATE")
            if _values(db, network, *change.provided) != list(change.provided.values()):
                return False
            for name, data in change.values.items():
                db.execute("DELETE FROM value WHERE network = ? AND name = ?", (network, name))
                if data is not None:
                    db.execute("INSERT INTO value VALUES (?, ?, ?)", (network, name, data))
            if change.clear_history:
                db.execute("DELETE FROM history WHERE network = ?", (network,))
            if (entry := change.append) is not None:
                db.execute(
                    "DELETE FROM history WHERE network = ? AND number <= ?",
                    (network, entry.number - entry.keep),
                )
                db.execute(
                    "INSERT INTO history VALUES (?, ?, ?)", (network, entry.number, entry.data)
                )
            return True

    def history(self, network: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        query = "SELECT number, data FROM history WHERE network=? AND number>? ORDER BY 1 LIMIT ?"
        with self._connection() as db:
            return db.execute(query, (network, after, limit)).fetchall()

    def check(self) -> list[str]:
        self._probe.prove(self)
        return []

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path, TIMEOUT_S, isolation_level=None, check_same_thread=False)
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")  # On macOS, a plain fsync stops at the disk's cache.
        return db

    def _prepare(self, db: sqlite3.Connection) -> None:
        application, version, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise InputError(f"{self._path}: this database is not metrompc's; name another file")
        if version > _FORMAT:
            raise InputError(
                f"{self._path}: the store has format {version}, and this release reads up to "
                f"{_FORMAT}; upgrade metrompc"
            )
        if not tables:
            db.execute("PRAGMA journal_mode = WAL")
            db.executescript(_SCHEMA)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            try:
                db = self._idle.pop()
            except IndexError:
                db = self._connect()
            try:
                yield db
            finally:
                self._idle.append(db)
        except sqlite3.DatabaseError as error:
            _log.error("the store failed", extra={"cause": str(error)})
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            raise StoreDownError(str(error), _STATES.get(kind, "cannot be used")) from error


def _values(db: sqlite3.Connection, network: str, *names: str) -> list[bytes | None]:
    marks = ", ".join("?" * len(names))
    query = f"SELECT name, data FROM value WHERE network = ? AND name IN ({marks})"
    found = dict(db.execute(query, (network, *names)).fetchall())
    return [found.get(name) for name in names]
