"""The token that HTTP writes need."""

import contextlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path

from controller.config.services import Web, read_secret

FILE_NAME = "web-token"


def known_token(config: Web, state_dir: Path) -> str | None:
    """The one that the owner can look up: the site file's, or else the state folder's."""
    if given := read_secret("web.token", config.token_env, config.token_file):
        return given
    with contextlib.suppress(OSError, ValueError):
        return (state_dir / FILE_NAME).read_text().strip() or None
    return None


@contextlib.contextmanager
def lent(token: str) -> Iterator[Path]:
    """A file with the token that only this user can read, for a run that must leave the state folder alone."""
    with tempfile.NamedTemporaryFile("w", prefix="windkeep-token-") as file:
        print(token, file=file, flush=True)
        yield Path(file.name)


def web_token(config: Web, state_dir: Path, persist: bool) -> str:
    """The known one, or else a random one that is kept in the state folder for the owner to read."""
    if known := known_token(config, state_dir):
        return known
    path, token = state_dir / FILE_NAME, secrets.token_urlsafe(18)
    # If it cannot be kept, nobody knows it, and writes stay refused.
    with contextlib.suppress(OSError):
        if persist:
            with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(token + "\n")
    return token
