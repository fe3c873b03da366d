"""What `run` needs of this machine: its secrets, its state folder and its web port."""

import errno
import fcntl
import os
import socket
import tempfile
from pathlib import Path

from controller.config import InputError, Site
from controller.config.services import Broker, Web, read_secret


def require_secrets(site: Site) -> None:
    """Raises with every secret that cannot be read."""
    brokers: dict[str, Broker | None] = {"mqtt": site.mqtt}
    devices = {f"devices.{name}": device for name, device in site.devices.items()}
    brokers |= {place: device for place, device in devices.items() if device.protocol == "mqtt" or device.on_web}
    secrets = [(place, "password", b.password_env, b.password_file) for place, b in brokers.items() if b]
    secrets += [(place, "token", device.token_env, device.token_file) for place, device in devices.items()]
    secrets += [(f"feeds.{name}", "key", feed.key_env, feed.key_file) for name, feed in site.feeds.items()]
    secrets += [("web", "token", site.web.token_env, site.web.token_file)] if site.web else []
    failures = []
    for place, key, env, file in secrets:
        try:
            read_secret(key, env, file)
        except InputError as error:
            failures.append(f"{place}{'.' if str(error).startswith(key) else f'.{key}_file: '}{error}")
    if failures:
        raise InputError("\n".join(failures))


def is_held(folder: Path) -> bool:
    """Whether a running controller has the state folder."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(handle)
    return False


def folder_problems(folder: Path) -> list[str]:
    """Tried with a nameless file, in the folder or where it would be made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(b"\0")
            os.fsync(file.fileno())
        files = sorted(folder.iterdir()) if nearest == folder else []
    except OSError as error:
        return [f"control.state_dir: {folder} cannot be written: {error.strerror}"]
    denied = [path.name for path in files if path.is_file() and not os.access(path, os.R_OK | os.W_OK)]
    return [f"control.state_dir: this user cannot change {', '.join(denied)} in {folder}"] if denied else []


def port_problems(web: Web, running: bool) -> list[str]:
    try:
        socket.create_server(
            (web.host, web.port), family=socket.AF_INET6 if ":" in web.host else socket.AF_INET
        ).close()
    except OSError as error:
        if not (running and error.errno == errno.EADDRINUSE):
            return [f"web: cannot listen on {web.host}:{web.port}: {error.strerror}"]
    return []
