"""The state folder, and the lock that keeps two controllers out of one."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.config import InputError

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)


@contextmanager
def locked(folder: Path, create: bool = True) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no disk space and dies with the process.

    Without `create`, a folder that is not there stays so, and there is nothing to lock.
    """
    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        if error.errno not in _DISK_FAULTS and (create or error.errno != errno.ENOENT):
            raise InputError(f"control.state_dir: {folder} cannot be used: {error.strerror}") from None
        handle = None
    if handle is None:
        # A failing disk must not stop control; the store raises the alarm.
        yield
        return
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"control.state_dir: another controller is already running with {folder}; stop it first"
            ) from None
        yield
    finally:
        os.close(handle)


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash or a power cut, the file is whole: the old one or the new."""
    draft = path.with_name(path.name + ".new")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make a rename outlive a power cut."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def spare_name(path: Path) -> Path:
    """Where `set_aside` will put it."""
    number = 1
    while (kept := path.with_name(f"{path.name}.corrupt-{number}")).exists():
        number += 1
    return kept


def set_aside(path: Path) -> Path:
    """Rename a damaged file, and its journal, to a name that is not yet taken."""
    kept = spare_name(path)
    for suffix in ("-journal", ""):
        if (part := path.with_name(path.name + suffix)).exists():
            part.rename(kept.with_name(kept.name + suffix))
    return kept
