"""Every public download and look-alike, against the reading that its expected.json gives."""

import json

import pytest

from controller.series.read import read_series
from tests.conftest import SHARED
from tests.series.test_exports import OPTIONS

CASES, EXPORTS = SHARED.parent / "cases" / "files", SHARED / "exports"


def entries():
    if not (CASES.is_dir() and EXPORTS.is_dir()):
        yield pytest.param(*[None] * 4, marks=pytest.mark.skip(reason="the public files are not beside the checkout"))
        return
    for name, case in json.loads((CASES / "expected.json").read_text()).items():
        yield pytest.param(CASES / name, case["as"], case["options"], case["expected"], id=name)
    for name, case in json.loads((EXPORTS / "expected.json").read_text())["files"].items():
        flags = OPTIONS.get(name, [])
        options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        expected = {key: case[key] for key in ("intervals", "step_minutes", "mean", "min", "max")}
        expected |= {key: case[f"{key}_utc"] for key in ("first_start", "last_start")}
        yield pytest.param(EXPORTS / name, case["quantity"], options, expected, id=name)


@pytest.mark.parametrize(("path", "quantity", "options", "expected"), list(entries()))
def test_read_as_expected(path, quantity, options, expected):
    found = read_series(path, quantity, **options).as_dict()
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-6)
