"""Signs that a state folder has been used, by which a lost database is told from a first start."""

import contextlib
from pathlib import Path

from controller.store import database, token
from controller.store.folder import write_atomically

MARKER = "in-use"
# Not device-settings.json: a test move can write that before the first start.
_SIGNS = (MARKER, token.FILE_NAME, "feed-*.npz", f"{database.FILE_NAME}*")


def earlier_use(folder: Path) -> str | None:
    """The name of a file that only an earlier run can have left."""
    with contextlib.suppress(OSError):
        return next((path.name for pattern in _SIGNS for path in sorted(folder.glob(pattern))), None)
    return None


def mark_used(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if not (folder / MARKER).exists():
            write_atomically(folder / MARKER, f"Windkeep has kept its books here, in {database.FILE_NAME}.\n".encode())
