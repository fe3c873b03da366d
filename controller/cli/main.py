"""The command line. Only the command that was asked for is imported."""

import importlib
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from controller import __version__
from controller.config import InputError

_BUILT_IN = ("init", "check", "run", "release", "reset", "status", "export", "plan", "inspect")
_GROUP = "windkeep.commands"


def _plain_flags(params: list[Any]) -> list[Any]:
    """Typer would show a flag as taking a `<bool>`, though it takes nothing."""
    for param in params:
        if isinstance(param, TyperOption) and param.is_flag:
            param.metavar = ""
    return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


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
    """Runs a wind turbine, solar panels, a battery and a grid connection for the lowest bill.

    Start with `windkeep demo`.
    """


def build(wanted: str | None = None) -> typer.Typer:
    """The command line: with only the `wanted` command if there is such a one, else with all."""
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback(cls=_Group)(_root)
    for name, command in _commands(wanted).items():
        if isinstance(command, typer.Typer):
            for each in command.registered_commands:
                each.cls = _Command
            app.add_typer(command, name=name, cls=_Group)
        else:
            app.command(name, cls=_Command)(command)
    return app


def invoke(app: typer.Typer, arguments: list[str]) -> None:
    """Always ends in SystemExit: with status 2 and a message for bad input."""
    try:
        app(arguments, prog_name="windkeep")
    except InputError as error:
        print(f"windkeep: {error}", file=sys.stderr)
        sys.exit(2)
