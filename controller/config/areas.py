"""The bidding zones of the price services."""

import re

NORD_POOL_AREAS = (
    *("AT", "BE", "BG", "DK1", "DK2", "EE", "FI", "FR", "GER", "LT", "LV", "NL", "PL", "SYS", "TEL"),
    *("NO1", "NO2", "NO3", "NO4", "NO5", "SE1", "SE2", "SE3", "SE4"),
)
_NORD_POOL_NAMES = {"DE": "GER", "DE-LU": "GER", "RO": "TEL"}

# Energy Identification Codes (EIC).
ENTSOE_AREAS = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE": "10Y1001A1001A59C",
    "IT-CNOR": "10Y1001A1001A70O",
    "IT-CSUD": "10Y1001A1001A71M",
    "IT-NORD": "10Y1001A1001A73I",
    "IT-SARD": "10Y1001A1001A74G",
    "IT-SICI": "10Y1001A1001A75E",
    "IT-SUD": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_ENTSOE_NAMES = {"DE": "DE-LU", "LU": "DE-LU"}


def nord_pool_area(area: str | None) -> str | None:
    name = (area or "").upper()
    return name if name in NORD_POOL_AREAS else _NORD_POOL_NAMES.get(name)


def entsoe_area(area: str | None) -> str | None:
    """The EIC of a zone, given its name or that code."""
    name = (area or "").upper()
    return name if re.fullmatch(r"\d\dY[A-Z0-9-]{13}", name) else ENTSOE_AREAS.get(_ENTSOE_NAMES.get(name, name))
