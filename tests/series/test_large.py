"""Large text that is no series is refused before it is parsed."""

import numpy as np
import pytest

from controller.config import InputError
from controller.files import delimited
from tests.series.test_read import read

HEAD, ROW, SIZE = "time,load_kw\n", "2025-01-01T00:00Z,1.5\n", 9 * 2**20
ROWS = "".join(f"{time}Z,1.5\n" for time in np.datetime64("2025-01-01T00:00") + np.arange(5000))


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        ("", "x", r"longer than the limit of 100,000 characters \(line 1\)"),
        (HEAD + ROWS, "1,", r"longer than the limit of 100,000 characters \(line 5002\)"),
        (HEAD, ROW, "repeats the same few rows"),
        ("", "some,words\n", "no rows of figures"),
    ],
    ids=["one line", "a late line", "one row", "words"],
)
def test_large_nonsense_is_never_parsed(monkeypatch, start, filler, message):
    monkeypatch.delattr(delimited, "_separator")
    with pytest.raises(InputError, match=message):
        read(start + filler * (SIZE // len(filler)))


@pytest.mark.parametrize("mark", [",", " "])
def test_a_wide_row_is_refused_where_it_stands(mark):
    with pytest.raises(InputError, match="line 5002: has 3,001 columns"):
        read((HEAD + ROWS + "1," * 3000 + "1").replace(",", mark))


@pytest.mark.parametrize("padding", ["", ",\n" * 200_000], ids=["bare", "padded"])
def test_a_steady_series_passes_the_sampling(monkeypatch, padding):
    monkeypatch.setattr(delimited, "_LARGE", 10_000)
    assert len(read(HEAD + ROWS + padding).series.values) == 5000
