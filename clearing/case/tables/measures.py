"""This module reads units of measure beside a column's name or a number: `load_mw (MW)`, `$3,000.00` or `90%`.

A unit is only checked against its column, never converted, except that a percentage is a share of one.
"""

import re
import unicodedata

_MONEY = "¤"
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN CLP COP ARS BRL UYU DOP"
_SIGNS = {
    "us$": "USD",
    "nz$": "NZD",
    "ca$": "CAD",
    "au$": "AUD",
    "a$": "AUD",
    "c$": "CAD",
    "r$": "BRL",
    "$": _DOLLARS,
    "€": "EUR",
    "£": "GBP EGP",
    "¥": "JPY CNY",
    "元": "CNY TWD",
    "円": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₴": "UAH",
    "₱": "PHP",
    "zł": "PLN",
    "kč": "CZK",
    "kr": "SEK NOK DKK ISK",
    "fr": "CHF",
}
_CODES = {code for codes in _SIGNS.values() for code in codes.split()}
_SPELLINGS = (
    (r"\bper\b", "/"),
    (r"\b(hours?|hrs?)\b", "h"),
    (r"\b(minutes?|mins)\b", "min"),
    (r"\bdegrees?\b|°", "deg"),
    (r"\bpercent\b", "%"),
    (r"[\s.()\[\]]", ""),
)
_SHARE = ("share", "pu", "/unit", "%", "0-1", "fraction")
_FUEL: tuple[str, ...] = ()
_UNITS = {
    "mw_per_h": ("mw/h", "mw", "h"),
    "cost_per_h": ("¤/h", "¤", "h"),
    "loss_per_h": (*_SHARE, "1/h", "/h", "%/h", "h"),
    "fuel_per_h": _FUEL,
    "fuel": _FUEL,
    "price": _FUEL,
    "weight": ("days", "d"),
    "per_mwh": ("¤/mwh", "¤", "¤/mw", "¤/mw/h", "mwh"),
    "cost": ("¤", "¤/start"),
    "mwh": ("mwh",),
    "mw": ("mw", "mva"),
    "h": ("h",),
    "minutes": ("min",),
    "deg": ("deg",),
    "pu": ("pu", "/unit"),
    "load_share": (*_SHARE, "mw"),
    "share": _SHARE,
    "efficiency": _SHARE,
    "coefficient": _SHARE,
}
"""This maps each ending of a column's name, such as `mw`, to the units of measure that such a column may be in.

The first ending that fits applies. ¤ stands for money, and an empty tuple allows any unit, as for fuel.
"""
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}


def is_numeric(column: str) -> bool:
    """Say whether a column holds numbers, judging by the ending of its name."""
    return _units_of(column) is not None


def is_unit(text: str, currency: str = "") -> bool:
    """Say whether a text is a known unit of power, energy, time, fuel or money, such as `MW` or `currency`."""
    unit = _normalise_unit(text)
    own = bool(currency) and unit.partition("/")[0] == currency.lower()
    return own or unit in _ANY_UNIT or bool(re.fullmatch(r"[kg]wh?|¤/\w+|(mmbtu|gj|t)(/h)?", unit))


def unit_as_suffix(text: str) -> str:
    """Return a unit of measure as a column's name would end with it: `$/h` gives `per_h`."""
    return _normalise_unit(text).replace(_MONEY, "").replace("/", "_per_").replace("min", "minutes").strip("_")


def divisor(column: str, text: str, currency: str) -> float:
    """Return what to divide a column's numbers by when they are in the unit `text`: 100 for percent, and else 1.

    Raise ValueError with the cause if the column does not allow that unit.
    """
    wanted = _units_of(column)
    unit = _normalise_unit(text, None if wanted is None else currency)
    if not wanted or unit in ("", "-"):
        return 1.0
    if unit not in wanted:
        own = wanted[0].replace(_MONEY, currency or "money").replace("mw", "MW")
        raise ValueError(f"is in '{text[:20]}', but this column is in {own}")
    return 100.0 if "%" in unit else 1.0


def _units_of(column: str) -> tuple[str, ...] | None:
    """Return the units of measure that a column allows, or None if it does not hold numbers."""
    quantity = "_" + column.rpartition(".")[2]
    return next((units for ending, units in _UNITS.items() if quantity.endswith(f"_{ending}")), None)


def _normalise_unit(text: str, currency: str | None = None) -> str:
    """Return the standard spelling of a unit of measure, with any currency as ¤.

    Raise ValueError for a currency that is not the market's `currency`.
    """
    unit = unicodedata.normalize("NFKC", text).lower()
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    money, slash, rest = unit.partition("/")
    if currency and money == currency.lower():
        return f"{_MONEY}{slash}{rest}"
    meant = _SIGNS.get(money, money.upper() if money.upper() in _CODES else "").split()
    if meant and currency and currency.upper() not in meant:
        raise ValueError(f"is in '{text[:20]}', but the market's currency is {currency}")
    return f"{_MONEY}{slash}{rest}" if meant else unit
