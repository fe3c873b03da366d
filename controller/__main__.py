"""The `windkeep` process."""

import gc
import io
import os
import sys


def main() -> None:
    # The planner's arrays are small: more BLAS threads only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, in a plain ASCII locale
    # What is imported lives for ever. Keeping the collector off it speeds up the start and the
    # exit, and keeps its later passes too short to delay a cycle.
    gc.disable()
    from controller.cli.main import build, invoke

    app = build(sys.argv[1] if len(sys.argv) > 1 else None)
    gc.collect()
    gc.freeze()
    gc.enable()
    invoke(app, sys.argv[1:])


if __name__ == "__main__":
    main()
