"""Units, as they are written in headers, cells and options."""

import re
import unicodedata
from typing import Literal, NamedTuple

Kind = Literal["power", "energy", "speed", "irradiance", "price", "other"]


class Unit(NamedTuple):
    kind: Kind
    factor: float  # to kW, kWh, m/s, W/m2, or currency per kWh
    label: str
    currency: str | None = None


_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPEEDS = (
    (r"km ?(?:/|p|per)? ?h(?:r|our)?|kph", 1 / 3.6, "km/h"),
    (r"mph|mp/h|mi/h|miles per hour", 0.44704, "mph"),
    (r"kn|kts?|knots?|knoten", 1852 / 3600, "knots"),
    (r"m ?/ ?s(?:ec)?|m ?s(?: ?-? ?1)?|mps|m per s|met(?:er|re)s? ?(?:per|/) ?sec(?:ond)?", 1.0, "m/s"),
)
_SMALL_COINS = (
    r"c|cts?|cents?|eurocents?|euroct|centimes?|ct€|c€|€c|p|pence|gbp pence|øre|öre|ore|rp|rappen|gr|snt|paise|¢"
)
_CURRENCIES = "eur|gbp|usd|dkk|nok|sek|chf|pln|czk|huf|ron|inr|aud|cad|nzd|zar|jpy"
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "p": "GBP", "pence": "GBP", "₹": "INR"}
_OTHER = r"[km]?var ?h?|[km]va ?h?|hpa|hz|°\S*|deg(?:rees)?|%|k?wh ?/? ?m\^?-?2|w ?/ ?m|m3|therms?"
_IRRADIANCE = r"(k?)w ?(?:/|per)? ?m\^?-?2"
_CAMEL = re.compile(
    r"(?<=[a-z]{3})(?=[kKM]W)|(?<=[a-z]{2})(?<!kilo)(?<!Kilo)(?<!mega)(?<!Mega)(?=[A-Z])"
    r"|(?<=[A-Z]{3})(?=Per|Cent)|(?<=Per)(?![a-z]{2})|(?<=[a-z]P)(?=Per)"
)


def _search(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text)


def _spaced(text: str) -> str:
    """In lower case, with joined-up words apart: priceEurocentPerKWh, PRICECTPERKWH, loadkw."""
    text = _CAMEL.sub(" ", text).replace("_", " ").lower()
    text = re.sub(r"(?<=[a-z])(?=[km]wh?\b)|(?<=[a-z])(?=(?:per|pro) ?[km]wh)", " ", text)
    return re.sub(rf"(price|preis|prijs|pris|prix|rate)(?=(?:{_SMALL_COINS}|{_CURRENCIES}|euro)\b)", r"\1 ", text)


def find_unit(text: str) -> Unit | None:
    """The unit that `text` names, if it names one. What stands in brackets is looked at first."""
    for part in (*re.findall(r"[(\[]([^()\[\]]{1,40})[)\]]", text), text):
        part = _spaced(part[:300])
        part = "".join(c for c in unicodedata.normalize("NFKD", part) if not unicodedata.combining(c))
        if unit := _price(part) or _physical(part.replace("\u2212", "-")):
            return unit
    return None


def _price(text: str) -> Unit | None:
    text = re.sub(r"(?<![a-z])([km]) (?=wh)", r"\1", text)
    text = re.sub(r"\b(k|m)(?:ilo|ega) ?watt[ -]?(?:hours?|stunden?)", r"\1wh", text)
    per = _search(r"([km]?)wh", text)
    money = _search(rf"{_SMALL_COINS}|{_CURRENCIES}|euro|kr|price|preis", text) or re.search(r"[€£$₹¢]", text)
    if per is None or not (money or re.search(r"(/|per|pro) ?[km]?wh", text)):
        return None
    small = re.search(rf"(?<![a-z])({_SMALL_COINS})\.? ?(?:eur|€)? ?(?:/|per|pro)? ?[km]?wh", text)
    # Cents named anywhere, as in "price in cents incl. VAT per kWh".
    small = small or _search(r"((?:euro)?cents?|ct|pence|øre|rappen)", text.replace("per cent", ""))
    named = _search(rf"{_CURRENCIES}|euro", text) or re.search("[€£₹]", text)
    mark = named[0] if named else small[1] if small else ""
    mark = "euro" if mark.startswith("euroc") else mark
    currency = _SIGNS.get(mark, mark.upper() if named else None)
    amount = f"{small[1] if small else currency or ''}/{per[1].replace('m', 'M')}Wh"
    return Unit("price", (0.01 if small else 1.0) / _PREFIXES[per[1]], amount, currency)


def _physical(text: str) -> Unit | None:
    if sun := _search(_IRRADIANCE, text):
        return Unit("irradiance", 1e3 if sun[1] else 1.0, f"{sun[1]}W/m2")
    if other := _search(_OTHER, text):
        return Unit("other", 1.0, other[0])
    if match := _search(r"(?:([kmg]) ?|)w(?: ?[-·.]? ?(h))?", text) or _search(
        r"(k|m|)(?:ilo|ega)?watts?(?:[ -]?(h)ours?)?", text
    ):
        prefix, hours = match[1] or "", match[2] or ""
        label = f"{prefix if prefix == 'k' else prefix.upper()}W{hours}"
        return Unit("energy" if hours else "power", _PREFIXES[prefix], label)
    if re.search(r"(?<![\d.,])0[.,]1 ?m/s", text):
        return Unit("speed", 0.1, "0.1 m/s")
    return next((Unit("speed", factor, label) for pattern, factor, label in _SPEEDS if _search(pattern, text)), None)
