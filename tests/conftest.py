import logging
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from controller.cli.main import build, invoke
from tests.processes import Mosquitto

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command run in this process sets up logging, which must not reach the next test."""
    root, ours = logging.getLogger(), logging.getLogger("windkeep")
    handlers, levels = root.handlers[:], (root.level, ours.level)
    yield
    root.handlers[:] = handlers
    root.setLevel(levels[0])
    ours.setLevel(levels[1])


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public data files are not beside the checkout")
    return SHARED


@pytest.fixture
def tool():
    """The path of a Debian tool. Without it the test is skipped, but in CI it fails."""

    def find(name):
        path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture
def mosquitto(tool, tmp_path):
    broker = Mosquitto(tool("mosquitto"), tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def windkeep(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            invoke(build(arguments[0]), [str(argument) for argument in arguments])
        return subprocess.CompletedProcess(arguments, stopped.value.code or 0, *capsys.readouterr())

    return run
