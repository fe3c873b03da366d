"""The SQLite file. Each call opens it afresh and blocks. Only `save` and `rebuild` change or migrate it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from controller.store.folder import set_aside, sync_folder
from controller.store.records import Contents
from controller.store.schema import MIGRATIONS, TABLES, VERSION, Row, rows_of

__all__ = ["FILE_NAME", "VERSION", "Damaged", "StoreError", "load", "rebuild", "records_between", "save"]

FILE_NAME = "windkeep.sqlite"
BUSY_S = 2.0  # how long a call waits for another program's lock
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_ALL = -1  # as an SQL LIMIT
_CHUNK_ROWS = 5000


class StoreError(Exception):
    """The database cannot be used just now."""


class Damaged(StoreError):
    """The database is corrupt."""


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        damaged = (getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF) in _DAMAGE
        raise (Damaged if damaged else StoreError)(str(error)) from None
    except UnicodeDecodeError:  # SQLite's complaint quotes a mangled schema
        raise Damaged("malformed database schema") from None


def _begin(stack: ExitStack, path: Path, mode: str) -> tuple[sqlite3.Connection, int]:
    """An open transaction, and the schema version."""
    # The rollback journal, not WAL: it can be read on a full disk, and writes are rare.
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    db = stack.enter_context(closing(sqlite3.connect(uri, uri=True, timeout=BUSY_S, isolation_level=None)))
    db.row_factory, db.text_factory = sqlite3.Row, _text
    if mode == "ro":
        db.execute("PRAGMA writable_schema = ON")  # so that SQLite reads what is left of a truncated file
    db.execute("BEGIN IMMEDIATE" if mode == "rwc" else "BEGIN")
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise StoreError(f"it has schema version {version}, from a newer Windkeep, and is left untouched")
    return db, version


def _text(data: bytes) -> str | bytes:
    """Mangled text stays bytes, so that it spoils its own row and not the query."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data


@contextmanager
def _reading(path: Path, recover: bool = False) -> Iterator[sqlite3.Connection]:
    """A crash can leave a journal to roll back: in place with `recover`, or else in a scratch copy."""
    with _translated(), ExitStack() as stack:
        try:
            db, _ = _begin(stack, path, "ro")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
            if not recover:
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="windkeep-")))
                for name in (path.name + "-journal", path.name):
                    shutil.copyfile(path.with_name(name), scratch / name)
                path = scratch / path.name
            db, _ = _begin(stack, path, "rw")
        yield db


@contextmanager
def _writing(path: Path, currency: str) -> Iterator[tuple[sqlite3.Connection, int]]:
    """One transaction, which first brings the schema up to date, and the version that it found."""
    with _translated(), ExitStack() as stack:
        db, version = _begin(stack, path, "rwc")
        for statement in (statement for step in MIGRATIONS[version:] for statement in step):
            db.execute(statement, {"currency": currency})
        if version < VERSION:
            db.execute(f"PRAGMA user_version = {VERSION}")
        yield db, version
        db.execute("COMMIT")


def _decoded(table: str, rows: Iterable[sqlite3.Row], tell: Callable[[str], None]) -> Iterator[tuple[Row, Any]]:
    """Each sound row, by column name, with its record."""
    for row in map(dict, rows):
        try:
            record = TABLES[table].decode(row)
        except Exception:  # whatever a mangled value makes its decoder raise
            tell("the schedule is unreadable" if table == "schedule" else f"a row of {table} is unreadable")
        else:
            yield row, record


def _rows(db: sqlite3.Connection, query: str, tell: Callable[[str], None]) -> Iterator[sqlite3.Row]:
    """As far as the first damaged page."""
    try:
        with _translated():
            yield from db.execute(query)
    except Damaged as error:
        tell(str(error))


def _salvaged(db: sqlite3.Connection, table: str, count: int, tell: Callable[[str], None]) -> Iterator[sqlite3.Row]:
    """Newest first. A damaged page is approached from both ends."""
    query, faults = f"SELECT rowid AS rowid, * FROM {table} ORDER BY rowid {{}} LIMIT {count}", list[str]()
    yield from _rows(db, query.format("DESC"), faults.append)
    if faults:
        tell(faults[0])
        if count == _ALL:
            yield from _rows(db, query.format("ASC"), tell)


def load(path: Path, hours: int, samples: int, recover: bool = False) -> Contents:
    """All that can be read, with the newest `hours` and `samples`; `damage` names the rest. No file is no contents."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return Contents()
    damage, found = list[str](), dict[str, list[Any]]()
    with _reading(path, recover) as db:
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return Contents()
        if any(row[0] != "ok" for row in _rows(db, "PRAGMA quick_check(1)", damage.append)):
            damage.append("it fails SQLite's integrity check")
        for table, count in {"state": _ALL, "schedule": 1, "days": _ALL, "hours": hours, "samples": samples}.items():
            rows = _decoded(table, _salvaged(db, table, count, damage.append), damage.append)
            by_age = {row["rowid"]: record for row, record in rows}
            found[table] = [by_age[rowid] for rowid in sorted(by_age)]
    schedule = next(iter(found["schedule"]), None)
    return Contents(
        dict(found["state"]), schedule, dict(found["days"]), found["hours"], found["samples"], [*dict.fromkeys(damage)]
    )


def save(path: Path, batch: Contents, keep_hours: int, keep_samples: int) -> bool:
    """In one transaction. True if it had to start a new database."""
    tables = rows_of(batch)
    with _writing(path, batch.state.get("currency", "")) as (db, version):
        for table, rows in tables.items():
            if rows:
                names, key = list(rows[0]), TABLES[table].key
                changes = ", ".join(f"{name} = excluded.{name}" for name in names if name not in key)
                db.executemany(f"{_insert(table, names)} ON CONFLICT({', '.join(key)}) DO UPDATE SET {changes}", rows)
        # By count, not by age, so that a clock that jumps ahead deletes nothing.
        for table, keep in (("hours", keep_hours), ("samples", keep_samples)):
            db.execute(f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?", (keep,))
    return version == 0


def _insert(table: str, names: list[str]) -> str:
    return f"INSERT INTO {table} ({', '.join(names)}) VALUES ({', '.join(f':{name}' for name in names)})"


def rebuild(path: Path, currency: str) -> Path:
    """Copy every sound row to a new database, which takes the damaged one's place. Returns where that one is kept."""
    draft = path.with_name(path.name + ".new")
    for suffix in ("-journal", ""):
        draft.with_name(draft.name + suffix).unlink(missing_ok=True)
    with _writing(draft, currency) as (new, _):
        try:
            with _reading(path, recover=True) as old:
                for table in TABLES:
                    columns = ["rowid", *(column["name"] for column in new.execute(f"PRAGMA table_info({table})"))]
                    for row, _record in _decoded(table, _salvaged(old, table, _ALL, _ignore), _ignore):
                        whole = {"currency": currency, **row}
                        names = [name for name in columns if name in whole]
                        new.execute(f"{_insert(table, names)} ON CONFLICT DO NOTHING", whole)
        except Damaged:
            pass  # not a database at all, so there is nothing to copy
    kept = set_aside(path)
    draft.replace(path)
    sync_folder(path.parent)
    return kept


def _ignore(_fault: str) -> None:
    """For faults that `load` has told of."""


def records_between(
    path: Path, table: str, first: float | str, stop: float | str, tell: Callable[[str], None]
) -> Iterator[Any]:
    """In order of the table's key, read in short transactions so that the controller's saves never wait long."""
    key = TABLES[table].key[0]
    query = f"""SELECT rowid AS rowid, * FROM {table} WHERE {key} >= :first AND {key} < :stop
        AND ({key} > :first OR rowid > :rowid) ORDER BY {key}, rowid LIMIT {_CHUNK_ROWS}"""
    bounds = {"first": first, "stop": stop, "rowid": -1}
    while True:
        with _reading(path) as db:
            rows = db.execute(query, bounds).fetchall()
        yield from (record for _, record in _decoded(table, rows, tell))
        if len(rows) < _CHUNK_ROWS:
            return
        bounds |= {"first": rows[-1][key], "rowid": rows[-1]["rowid"]}
