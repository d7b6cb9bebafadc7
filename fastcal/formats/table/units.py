"""Units as tables spell them."""

from __future__ import annotations

import math
import re
import unicodedata

DAY = 86400.0
_YEAR = 365.25 * DAY
# The first spelling of each is the one that messages use.
_TIME_UNITS = {
    "ps picosecond picoseconds": 1e-12,
    "ns nanosecond nanoseconds": 1e-9,
    "μs us usec μsec microsecond microseconds": 1e-6,
    "ms msec millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours hpi": 3600.0,
    "d day days dpi": DAY,
    "weeks week wk wks": 7 * DAY,
    "months month mo": _YEAR / 12,
    "years year yr yrs y": _YEAR,
}
_SECONDS = {word: seconds for words, seconds in _TIME_UNITS.items() for word in words.split()}
# Models define months and years by various numbers of days: 30 or 30.44, and 360, 365 or 365.25.
_CALENDAR_TOLERANCE = 0.02

_AMOUNT = r"(?:[fpnµμumk]?(?:M|g|mol|[lL]|I?U)|cells|copies|CFU|cfu)"
# The units of amounts and concentrations that are known even without brackets around them.
AMOUNT_UNIT = rf"{_AMOUNT}(?:[/_](?:[dµμumk]?[lLg]|m2))?"
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "d": -1, "": 0, "k": 3}
_PREFIXED = re.compile(r"([fpnumk]?)(mol|g|l)(?:/([numdk]?)(l|g))?")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time; None if the text names none."""
    return _SECONDS.get(unicodedata.normalize("NFKC", unit).strip(" .()[]").lower())


def is_same_duration(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_CALENDAR_TOLERANCE if first > 7 * DAY else 1e-9)


def time_unit_name(seconds: float) -> str:
    for words, length in _TIME_UNITS.items():
        if is_same_duration(length, seconds):
            return words.split()[0]
    return f"{seconds:g} s"


def is_same_unit(first: str, second: str) -> bool:
    """Whether two spellings agree, as `µg/mL` and `ug/ml` do, and `mM` and `mmol/l`."""
    return _plain(first) == _plain(second) or amount_ratio(first, second) == 1


def _plain(unit: str) -> str:
    plain = re.sub(r"\s", "", unicodedata.normalize("NFKC", unit))
    return re.sub("[\u03bc\u039c]", "u", plain).replace("L", "l").replace("_", "/")


def amount_ratio(first: str, second: str) -> float | None:
    """How many of the second unit make one of the first; None unless both are known, and of one kind."""
    sizes = [_size(unit) for unit in (first, second)]
    if sizes[0] is None or sizes[1] is None or sizes[0][0] != sizes[1][0]:
        return None
    return 10.0 ** (sizes[0][1] - sizes[1][1])


def _size(unit: str) -> tuple[str, int] | None:
    """The unit without prefixes, and the power of ten that those make."""
    match = _PREFIXED.fullmatch(_plain(unit).replace("M", "mol/l"))
    if match is None:
        return None
    return f"{match[2]}/{match[4]}", _PREFIXES[match[1]] - _PREFIXES[match[3] or ""]
