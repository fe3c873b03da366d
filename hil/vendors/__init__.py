"""Emulators of real devices, written from what is published about each and never from Windkeep's profiles.

None was compared with a real unit. Where the sources are silent, each does what is hardest on a controller.
"""

from hil.vendors.base import Emulator
from hil.vendors.deye import Deye
from hil.vendors.fronius import Fronius
from hil.vendors.goodwe import GoodWe
from hil.vendors.huawei import Huawei
from hil.vendors.midnite import MidNite
from hil.vendors.sigenergy import Sigenergy
from hil.vendors.solaredge import SolarEdge
from hil.vendors.solax import SolaX
from hil.vendors.sungrow import Sungrow
from hil.vendors.victron import Victron

__all__: list[str] = []

# By the name of the profile that each answers to.
EMULATORS: dict[str, type[Emulator]] = {
    "deye": Deye,
    "fronius-gen24": Fronius,
    "goodwe-et": GoodWe,
    "huawei-sun2000": Huawei,
    "midnite-classic": MidNite,
    "sigenergy": Sigenergy,
    "solaredge": SolarEdge,
    "solax": SolaX,
    "sungrow-sh": Sungrow,
    "victron-gx": Victron,
    "victron-gx-solar": Victron,
}
