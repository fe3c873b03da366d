"""Writes pins/ and the stored files in fixtures/, by running the released code.

To rerun it, install a checkout of ba931e5 with its extras in a venv of its own, and from this repository's root:

    OPENBLAS_NUM_THREADS=1 PYTHONPATH=CHECKOUT:. VENV/bin/python -B -P -m tests.release.record [NAME...]

Never record from later code, and never edit a pin to make a test pass.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import controller
from hil.virtual_time import run_virtual
from tests.release import declared, live, offline
from tests.release.pinning import FIXTURES, PINS

RELEASE = "ba931e5"


def weights(folder):
    offline.study(folder, "ann", "--weights", folder)
    shutil.copy(folder / "levelling.json", FIXTURES)


def state(folder):
    run_virtual(live.write_state(folder))


PROBES = (
    *(weights, state),
    *(declared.api, declared.commands, declared.config, declared.sites),
    *(offline.program, offline.outputs, offline.studies),
    *(live.doors, live.exports, live.resumed),
)


def main(wanted):
    checkout = Path(controller.__file__).parents[1]
    described = subprocess.check_output(
        ["git", "describe", "--always", "--dirty", "--exclude=*"], cwd=checkout, text=True
    )
    if not described.startswith(RELEASE) or "dirty" in described:
        sys.exit(f"{checkout} is at {described.strip()}, not at {RELEASE}")
    for probe in PROBES:
        if wanted and probe.__name__ not in wanted:
            continue
        with tempfile.TemporaryDirectory() as folder:
            facts = probe(Path(folder))
        if facts:
            lines = (f"{json.dumps(fact)}: {json.dumps(value)}" for fact, value in sorted(facts.items()))
            (PINS / f"{probe.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
