"""What every table of every TOML file shares: strictness, and errors that name the mend."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from controller.files.errors import InputError, suggest
from controller.files.text import decode, is_unicode, read_bytes

MAX_TOML_BYTES = 4 * 2**20
MAX_TOML_DEPTH = 32
BUNDLED = Path(__file__).parents[2] / "configs"

# Closing quotes are optional, so that one left open is passed once, not searched from again and again.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_TOML_DEPTH}}}")


class Section(BaseModel):
    # Schemas are built on first use, which keeps every command's start-up short.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key, value in data.items():
                field = cls.model_fields.get(key)
                if field is None:
                    # JSON can spell a lone surrogate, which no message could carry.
                    shown = str(key)[:100].encode(errors="backslashreplace").decode()
                    raise key_error(shown, f"unknown key; {suggest(shown, cls.model_fields)}")
                if isinstance(value, bool) and "bool" not in str(field.annotation):
                    raise key_error(key, f"cannot be {str(value).lower()}")
        return data


def key_error(key: str, message: str) -> PydanticCustomError:
    """An error about one key of the table being validated."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def _not_percent(value: Any) -> Any:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"is a fraction, not a percentage: write {value / 100:g} for {value:g} %")
    return value


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_percent)]
Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(_not_percent)]
Port = Annotated[int, Field(ge=0, le=65535)]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]

S = TypeVar("S", bound=Section)


def bundled_names(kind: str) -> list[str]:
    return sorted(path.stem for path in (BUNDLED / kind).glob("*.toml"))


def locate(name: str | Path, kind: str, folder: Path = Path()) -> Path:
    """The file at `name`, or else the bundled file so named in configs/`kind`."""
    path = folder / name
    names = bundled_names(kind)
    if str(name) in names and not path.is_file():
        return BUNDLED / kind / f"{name}.toml"
    if not path.exists():
        raise InputError(
            f"{name}: no such file, and not one of the bundled {kind.split('/')[0]}; {suggest(str(name), names)}"
        )
    return path


def _nests_too_deeply(tables: dict[str, Any]) -> bool:
    level: list[Any] = [tables]
    for _ in range(MAX_TOML_DEPTH):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        level = [child for child in children if isinstance(child, dict | list)]
    return bool(level)


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_TOML_BYTES)
    text = decode(data, str(path))
    too_deep = f"nested too deeply; the limit is {MAX_TOML_DEPTH} levels"
    # Before parsing, whose time and memory grow with the square of a key's depth.
    bare = _TEXT_OR_COMMENT.sub(lambda text: "_" + "\n" * text[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key is {too_deep}")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {too_deep}") from None
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, and numbers a decimal point"
        ) from None
    if _nests_too_deeply(tables):
        raise InputError(f"{path}: {too_deep}")
    # A code page can only be guessed. That is harmless in a comment, but not in a name, path or topic.
    if not is_unicode(data) and (guessed := re.search(r"\w*[^\0-\x7f]+\w*", str(tables))):
        raise InputError(f"{path}: is not UTF-8, so the text near {guessed[0]!r} may be wrong; save it as UTF-8")
    return tables


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key; any other value, lists too, replaces the one in `base`."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def validate(model: type[S], data: Mapping[str, Any], origin: str, folder: Path) -> S:
    """Validate `data`, with paths taken relative to `folder` and errors prefixed by `origin`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise InputError("\n".join(f"{origin}: {_explain(item)}" for item in error.errors())) from None


def _explain(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    parts = [*error["loc"], *([context["key"]] if "key" in context else [])]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts if part != "[key]")
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "missing":
        message = "is required; add it"
    elif error["type"] in ("model_type", "dict_type"):
        message = "should be a table of keys"
    elif error["type"] not in ("key", "value_error") and isinstance(error["input"], str | int | float):
        message += f", not {error['input']!r:.60}"
    return f"{place.lstrip('.')}: {message}" if place else message
