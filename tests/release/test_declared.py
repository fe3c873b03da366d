import pytest

from controller.config import load_site
from tests.release import declared
from tests.release.pinning import assert_kept, released


@pytest.mark.parametrize("name", ["api", "commands", "config", "sites"])
def test_what_was_declared_still_is(name, tmp_path):
    assert_kept(name, getattr(declared, name)(tmp_path))


def test_the_bundled_sites_load():
    names = [fact.removeprefix("bundled sites: ") for fact in released("config") if fact.startswith("bundled sites: ")]
    assert [load_site(name).battery.capacity_kwh > 0 for name in names] == [True] * 10
