"""The SQLite file. Each call opens it afresh, blocks, and is one transaction."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

from controller.control.ledger import DAYS_IN_MEMORY, Account
from controller.forecast.history import Hour
from controller.store.records import Contents, Sample, schedule_bytes, schedule_from

FILE_NAME = "windkeep.sqlite"
# Step n takes a database from schema version n to n + 1. Released steps never change.
MIGRATIONS = (
    (
        "CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
        "CREATE TABLE schedule (id INTEGER PRIMARY KEY, npz BLOB NOT NULL)",
        """CREATE TABLE days (day TEXT PRIMARY KEY, hours REAL, import_kwh REAL, export_kwh REAL, charge_kwh REAL,
            discharge_kwh REAL, wind_kwh REAL, load_kwh REAL, fade REAL, cost REAL, cost_without_battery REAL)""",
        "CREATE TABLE hours (start_s REAL UNIQUE, seconds REAL, wind_kw REAL, load_kw REAL)",
        """CREATE TABLE samples (time_s REAL UNIQUE, mode TEXT, soc REAL, wind_kw REAL, load_kw REAL, battery_kw REAL,
            grid_kw REAL, setpoint_kw REAL, buy_price REAL, sell_price REAL)""",
    ),
)
VERSION = len(MIGRATIONS)


class StoreError(Exception):
    """The database cannot be used just now."""


class Damaged(StoreError):
    """The database is corrupt."""


@contextmanager
def _transaction(path: Path, write: bool) -> Iterator[sqlite3.Connection]:
    # The rollback journal, not WAL: it can be read on a full disk, and writes are rare.
    try:
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'rw'}"
        with closing(sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None)) as db:
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise StoreError(f"it has schema version {version}, from a newer Windkeep, and is left untouched")
            for statement in (statement for step in MIGRATIONS[version:] for statement in step):
                db.execute(statement)
            if version < VERSION:
                db.execute(f"PRAGMA user_version = {VERSION}")
            yield db
            db.execute("COMMIT")
    except sqlite3.Error as error:
        damaged = (getattr(error, "sqlite_errorcode", 1) & 0xFF) in (
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_NOTADB,
            sqlite3.SQLITE_ERROR,
        )
        raise (Damaged if damaged else StoreError)(str(error)) from None


def load(path: Path, hours: int, samples: int) -> Contents:
    """With the newest `hours` and `samples`. A file that is not there is empty."""
    if not path.exists():
        return Contents()
    with _transaction(path, write=False) as db:
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise Damaged(verdict)

        def newest(table: str, count: int) -> list[sqlite3.Row]:
            return db.execute(f"SELECT * FROM {table} ORDER BY rowid DESC LIMIT ?", (count,)).fetchall()[::-1]

        try:
            return Contents(
                {key: json.loads(text) for key, text in db.execute("SELECT * FROM state")},
                next((schedule_from(row[1]) for row in newest("schedule", 1)), None),
                {day: Account(*map(float, sums)) for day, *sums in newest("days", DAYS_IN_MEMORY)},
                [Hour(*map(float, row)) for row in newest("hours", hours)],
                [Sample(*row) for row in newest("samples", samples)],
            )
        except sqlite3.Error:
            raise
        except Exception as error:  # whatever a mangled value makes its decoder raise
            raise Damaged(repr(error)) from None


def save(path: Path, batch: Contents, keep_hours: int, keep_samples: int) -> None:
    rows: dict[str, list[tuple[object, ...]]] = {
        "state": [(key, json.dumps(value)) for key, value in batch.state.items()],
        "schedule": [(1, schedule_bytes(batch.schedule))] if batch.schedule else [],
        "days": [(day, *astuple(account)) for day, account in batch.days.items()],
        "hours": list(batch.hours),
        "samples": list(batch.samples),
    }
    with _transaction(path, write=True) as db:
        for table, values in rows.items():
            if values:
                marks = ", ".join("?" * len(values[0]))
                columns = [column[1] for column in db.execute(f"PRAGMA table_info({table})")]
                changes = ", ".join(f"{name} = excluded.{name}" for name in columns[1:])
                db.executemany(
                    f"INSERT INTO {table} VALUES ({marks}) ON CONFLICT({columns[0]}) DO UPDATE SET {changes}", values
                )
        # By count, not by age, so that a clock that jumps ahead deletes nothing.
        for table, keep in (("hours", keep_hours), ("samples", keep_samples)):
            db.execute(f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?", (keep,))


def rows_between(path: Path, table: str, key: str, first: float | str, stop: float | str) -> Iterator[tuple[Any, ...]]:
    """In order of `key`, read in short transactions so that the controller's saves never wait long."""
    comparison = ">="
    while True:
        with _transaction(path, write=False) as db:
            query = f"SELECT * FROM {table} WHERE {key} {comparison} ? AND {key} < ? ORDER BY {key} LIMIT 5000"
            rows = db.execute(query, (first, stop)).fetchall()
        if not rows:
            return
        yield from rows
        first, comparison = rows[-1][0], ">"
