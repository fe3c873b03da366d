"""The token that HTTP writes need."""

import contextlib
import os
import secrets
from pathlib import Path

from controller.config.services import Web, read_secret

FILE_NAME = "web-token"


def web_token(config: Web, state_dir: Path, persist: bool) -> str:
    """The site file's, or else a random one that is kept in the state folder for the owner to read."""
    if given := read_secret("web.token", config.token_env, config.token_file):
        return given
    path, token = state_dir / FILE_NAME, secrets.token_urlsafe(18)
    with contextlib.suppress(OSError, ValueError):
        if kept := path.read_text().strip():
            return kept
    # If it cannot be kept, nobody knows it, and writes stay refused.
    with contextlib.suppress(OSError):
        if persist:
            with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(token + "\n")
    return token
