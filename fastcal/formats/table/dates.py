"""Clock times, durations and dates, as people, spreadsheets and pandas write them."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime
from itertools import pairwise

from fastcal.formats.table.layout import is_value
from fastcal.formats.table.units import DAY, seconds_in

LONGEST_TIME = 100  # characters
ORDERS = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yy/mm/dd"}
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? *)?(?P<sign>[-+]?)(?P<a>\d+):(?P<b>[0-5]\d)(?::(?P<c>[0-5]\d))?"
    r"(?:[.,](?P<fraction>\d+))? *(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_NUMBER = r"-?(?:\d+(?:[.,]\d+)?|\.\d+)"
_NUMBER_THEN_UNIT = re.compile(rf"({_NUMBER}) *([^\W\d]+)\.?,? *")
_UNIT_THEN_NUMBER = re.compile(rf"([^\W\d_]+)[ _]*({_NUMBER})")
_ISO = re.compile(r"\d{4}-(?:\d\d-\d\d|W\d\d).*|\d{8}")
_YEAR_MONTH = re.compile(r"(\d{4})[-/](\d\d)")
_DATE = re.compile(r"(?:[a-z]{3,9},? )??(\w+)([-/. ]) ?(\w+)[-/., ]+(\d+),?(?:[ T]+(.+))?", re.IGNORECASE)
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_LAST_YEAR_OF_2000S = 68  # as POSIX reads two digits


def clock_seconds(text: str, last_unit: float | None) -> tuple[float, bool] | None:
    """The seconds in `1:30:00`, and whether AM or PM makes it a time of day; None if it is no clock time.

    `last_unit` is the length of the second part of `1:30`. Without it, that form has NaN seconds.
    """
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    first, rest = int(match["a"]), float(f"0.{match['fraction'] or 0}")
    if match["half"]:
        first = first % 12 + 12 * (match["half"].lower() == "p")
    if match["c"]:
        seconds = 3600 * first + 60 * int(match["b"]) + int(match["c"]) + rest
    else:
        unit = 60.0 if match["half"] or match["days"] else last_unit or float("nan")
        seconds = (60 * first + int(match["b"]) + rest) * unit
    return int(match["days"] or 0) * DAY + (-seconds if match["sign"] == "-" else seconds), bool(
        match["half"]
    )


def duration_parts(text: str) -> list[tuple[str, float]]:
    """Each number of `1 h 30 min` or `day 3`, as written, with the seconds in its unit; else nothing."""
    if match := _UNIT_THEN_NUMBER.fullmatch(text):
        parts = [(match[2], match[1])]
    elif not _NUMBER_THEN_UNIT.sub("", text):
        parts = _NUMBER_THEN_UNIT.findall(text)
    else:
        return []
    # `m` is a minute only beside other units: alone it may be a month.
    lengths = [60.0 if unit == "m" and len(parts) > 1 else seconds_in(unit) or 0.0 for _, unit in parts]
    is_range = any(number.startswith("-") for number, _ in parts[1:])
    if is_range or not all(lengths) or any(later >= earlier for earlier, later in pairwise(lengths)):
        return []
    return [(number, length) for (number, _), length in zip(parts, lengths, strict=True)]


def date_readings(text: str) -> dict[str, float]:
    """Seconds since 1970, for each order of day, month and year in which the text is a date."""
    if match := _YEAR_MONTH.fullmatch(text):
        text = f"{match[1]}-{match[2]}-01"
    if _ISO.fullmatch(text):
        try:
            moment = datetime.fromisoformat(text.removesuffix(" UTC"))
            return dict.fromkeys(ORDERS, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        except ValueError:
            pass
    match = _DATE.fullmatch(text)
    clock = clock_seconds(match[5], 60.0) if match and match[5] else (0.0, False)
    if match is None or clock is None:
        return {}
    parts = (match[1], match[3], match[4])
    days = {order: _day(**dict(zip(order, parts, strict=True))) for order in ORDERS}
    readings = {order: day * DAY + clock[0] for order, day in days.items() if day is not None}
    is_spelled = not (parts[0].isdigit() and parts[1].isdigit())
    # Nobody puts the month first with points, or the year first with a month's name and two digits.
    if "dmy" in readings and (match[2] == "." or is_spelled):
        return dict.fromkeys(ORDERS, readings["dmy"])
    if readings and (is_spelled or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, next(iter(readings.values())))
    return readings


def _day(d: str, m: str, y: str) -> int | None:
    """Days since 1970."""
    named = [
        str(number) for number, name in enumerate(_MONTHS, 1) if len(m) >= 3 and name.startswith(m.lower())
    ]
    if len(y) not in (2, 4) or len(d) > 2:
        return None
    try:
        year = int(y) + (0 if len(y) == 4 else 2000 if int(y) <= _LAST_YEAR_OF_2000S else 1900)
        return (date(year, int(named[0] if named else m), int(d)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return None


def is_time_text(text: str) -> bool:
    """Whether a text could stand in a time column."""
    return len(text) <= LONGEST_TIME and bool(is_value(text) or duration_parts(text) or date_readings(text))


def date_text(seconds: float) -> str:
    moment = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    return moment.isoformat(" ").removesuffix(" 00:00:00")
