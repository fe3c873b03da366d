"""Errors in what a user supplied, worded so that they can be mended."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is shown without a traceback."""


def line_error(origin: str, line: int, problem: str) -> InputError:
    return InputError(f"{origin}, line {line}: {problem}")


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or list them all if none is near."""
    names = list(known)
    longer = [name for name in names if name.startswith(word.lower() + "_")]
    near = longer or difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.6)
    return f"did you mean {near[0]!r}?" if near else f"known: {', '.join(names) or 'none'}"


def missing_extra(what: str, extra: str) -> InputError:
    return InputError(f'{what} needs the extra "{extra}"; in a clone of Windkeep, run: pip install ".[{extra}]"')
