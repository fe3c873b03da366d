import numpy as np
import pytest

from controller.config import parse_site
from controller.files.errors import InputError
from controller.model import ageing

WARRANTY = {"cycles": 6000, "depth": 0.8, "years": 10, "remaining": 0.7}


def battery(**keys):
    size = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}
    return parse_site({"battery": size | keys, "tariff": {"buy": 0.3, "sell": 0.1}}).battery


def test_a_preset_fills_only_the_keys_not_given():
    filled = battery(ageing="nmc", depth_exponent=1, calendar_fade_per_year=0)
    assert (filled.fade_per_cycle, filled.depth_exponent, filled.calendar_fade_per_year) == (5e-5, 1, 0)
    assert battery(chemistry="lead-acid").fade_per_cycle == 0


@pytest.mark.parametrize("preset", [None, "lfp", "nmc", "lead-acid"])
@pytest.mark.parametrize("keys", [{}, {"calendar_fade_per_year": 0.005}, {"depth_exponent": 2}])
def test_the_warranted_use_just_reaches_the_warranted_capacity(preset, keys):
    warranted, socs = battery(ageing=preset, warranty=WARRANTY, **keys), np.array([0.9, 0.1] * 6000 + [0.9])
    assert ageing.fade_along(warranted, socs, 87600 / 12000).sum() == pytest.approx(0.3)
    assert all(getattr(warranted, key) == value for key, value in keys.items())


@pytest.mark.parametrize(("more", "cycles"), [({}, 3000), ({"cycles": 6000}, 3000), ({"cycles": 2000}, 2000)])
def test_the_first_of_throughput_and_cycles_counts(more, cycles):
    warranted = battery(warranty={"throughput_kwh": 27000, "remaining": 0.8} | more)
    assert warranted.fade_per_cycle == pytest.approx(0.2 / cycles)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ageing": "lipo"}, "battery.ageing: should be 'lfp'"),
        ({"ageing": "lfp", "chemistry": "lead-acid"}, "battery.ageing: .* does not fit"),
        ({"warranty": WARRANTY, "fade_per_cycle": 1e-4}, "battery.fade_per_cycle: .* remove one"),
        ({"warranty": WARRANTY, "calendar_fade_per_year": 0.04}, "battery.calendar_fade_per_year: alone loses 0.4"),
        ({"warranty": WARRANTY | {"remaining": 70}}, "battery.warranty.remaining: .* write 0.7"),
        ({"warranty": WARRANTY | {"remaining": 1}}, "battery.warranty.remaining: must be below 1"),
        ({"warranty": {"years": 10, "remaining": 0.7}}, "battery.warranty.cycles: is required"),
        ({"warranty": {"throughput_kwh": 3, "remaining": 0.7}}, "battery.warranty: .* less than one"),
    ],
)
def test_keys_that_conflict_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        battery(**keys)
