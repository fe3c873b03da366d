"""A table of text cells, and the limits on its size."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from controller.files.errors import InputError


class Limits(NamedTuple):
    max_bytes: int
    max_rows: int
    max_depth: int
    max_columns: int = 2000


# Ten years of one-minute data is 5.3 million rows and about 300 MB.
FILE_LIMITS = Limits(2**30, 20_000_000, 32)
FEED_LIMITS = Limits(4 * 2**20, 100_000, 16)
MESSAGE_LIMITS = Limits(2**20, 20_000, 16)


def words(text: str) -> str:
    """Lower case, without accents or punctuation, and with CamelCase split: for matching names."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", text)
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z0-9]+", plain))


def mentions(text: str, pattern: str) -> bool:
    """Whether `text` has one of the whole words or phrases in the regular expression `pattern`."""
    return re.search(rf"\b(?:{pattern})\b", words(text)) is not None


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    names: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]  # where each row stands in its file
    line_word: str = "line"
    about: str = ""  # titles and other text around the table
    decimal: str | None = None  # the decimal mark, where the format fixes it
    separator: str = ""
    utc_offset_s: float | None = None
    typical_year: bool = False  # a weather year with no real dates, in standard time
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        place = [self.origin]
        place += [] if row is None else [f"{self.line_word} {self.lines[row]}"]
        place += [] if column is None else [f"column {self.names[column]!r}"]
        return InputError(f"{', '.join(place)}: {message}")

    def sample(self, column: int, count: int = 60) -> list[str]:
        """Cells from all along a column."""
        cells = self.columns[column]
        return [cell.strip() for cell in (*cells[:10], *cells[10 :: len(cells) // count + 1 | 1])]

    def rows(self, keep: Sequence[int]) -> "Table":
        columns: list[Sequence[str]] = [[cells[row] for row in keep] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in keep], notes=list(self.notes))

    def listing(self, columns: Sequence[int] | None = None) -> str:
        names = [repr(self.names[column][:70]) for column in (range(len(self.names)) if columns is None else columns)]
        return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
