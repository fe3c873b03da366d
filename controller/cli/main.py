"""The entry point. Only the command that was asked for is imported."""

import importlib
import os
import sys
from typing import Annotated, Any

import typer

from controller import __version__

_BUILT_IN = ("run", "plan")
_GROUP = "windkeep.commands"


def _commands(wanted: str | None) -> dict[str, Any]:
    if wanted in _BUILT_IN:
        return {wanted: getattr(importlib.import_module(f"controller.cli.{wanted}"), wanted)}
    from importlib.metadata import entry_points

    added = {point.name: point for point in entry_points(group=_GROUP)}
    if wanted in added:
        return {wanted: added[wanted].load()}
    return {name: _commands(name)[name] for name in (*_BUILT_IN, *sorted(added))}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"windkeep {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Runs a wind turbine, a battery and a grid connection for the lowest bill.

    Start with `windkeep demo`.
    """


def main(arguments: list[str] | None = None) -> None:
    # The planner's arrays are small: more BLAS threads only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from controller.config import InputError

    arguments = sys.argv[1:] if arguments is None else arguments
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback()(_root)
    for name, command in _commands(arguments[0] if arguments else None).items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    try:
        app(arguments, prog_name="windkeep")
    except InputError as error:
        print(f"windkeep: {error}", file=sys.stderr)
        sys.exit(2)
