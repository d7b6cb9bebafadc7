"""Reads the time column of a plain table: numbers, durations, clock times or dates."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint
from fastcal.formats.plain.cells import CellReader, is_gap
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.plain.words import time_heading
from fastcal.formats.table import Table, is_number
from fastcal.formats.table.dates import (
    LONGEST_TIME,
    ORDERS,
    clock_seconds,
    date_readings,
    date_text,
    duration_parts,
)
from fastcal.formats.table.layout import heading_key, split_unit
from fastcal.formats.table.units import DAY, seconds_in, time_unit_name

Kind = Literal["number", "duration", "clock", "date"]
_STEADY_STATE = re.compile(r"steady[-_ ]?state|ss|equilibrium|\u221e", re.IGNORECASE)
_HOURS_FIRST = re.compile(r"\[?h+\]?:m+(?:in)?(?::s+)?", re.IGNORECASE)
_MINUTES_FIRST = re.compile(r"m+(?:in)?:s+(?:ec)?", re.IGNORECASE)
_DATE_FORMAT = re.compile(r"([dmy])\1*[-/.]?([dmy])\2*[-/.]?([dmy])\3*", re.IGNORECASE)
_SPREADSHEET_DAY_0 = date_readings("1899-12-31")["ymd"]
_SPREADSHEET_DAYS = 59  # up to the leap day that spreadsheets wrongly give 1900
_DATE_WORDS = ("date", "datetime", "timestamp")
_SERIAL_DATES = (date_readings("1980-01-01")["ymd"], date_readings("2100-01-01")["ymd"])
_SERIAL_SPAN = 0.05  # of the first number: six years of days. Elapsed times spread wider
FROM_FIRST = "from first"


@dataclass
class Times:
    """A time column, before it is put into the model's unit."""

    role: Role
    label: str
    values: NDArray[np.float64]  # numbers as written; else seconds, and for dates those since 1970
    kind: Kind = "number"
    unit: float | None = None  # in seconds
    is_unit_given: bool = False  # by the user
    other_unit: str = ""  # what stands in the brackets, if that is no unit of time
    last_clock_unit: float | None = None  # of the 30 in `1:30`
    order: str = ""  # of day, month and year
    is_order_unclear: bool = False
    origin: float | None = None  # what `from 2024-03-01` or `from 9:00` gives, in seconds
    is_from_first: bool = False  # whether each condition counts from its own first time
    is_time_of_day: bool = False
    parts: list[str] = field(default_factory=list)  # of the brackets, without the unit

    def option_with(self, *parts: str, unit: float | None = None) -> str:
        """The option that adds to what the brackets of the heading say."""
        unit = self.unit or unit
        listed = [*([time_unit_name(unit)] if unit else []), *self.parts, *parts]
        return option(self.role.heading, f"time ({', '.join(listed)})")


def read_times(table: Table, roles: Roles) -> Times | None:
    found = [role for role in roles.of("time") if any(table[role.column].texts)] or roles.of("time")[:1]
    if not found:
        return None
    found.sort(key=lambda role: -(time_heading(role.text) or (0,))[0])
    is_date = [heading_key(role.text) == "date" for role in found]
    dates = found.pop() if is_date == [False, True] and _has_clock_times(table, found[0]) else None
    for other in found[1:]:
        remedy = f"To ignore this one, give {option(other.heading, None)}."
        if re.sub(r"\.\d+$", "", other.heading) == found[0].heading:
            remedy = "If two tables stand side by side, give each its own sheet or file."
        complaint = Complaint(
            "{} and {} both give the time. Keep one.", found[0].heading, other.heading, remedy=remedy
        )
        table.fault(None, other.column, complaint)
    times = _read(table, found[0], 60.0 if dates else None)
    if dates is not None:
        days = _read(table, dates, None, times.order)
        if days.kind != "date":
            complaint = Complaint(
                "The column holds no dates.", remedy=f"To ignore it, give {option(dates.heading, None)}."
            )
            table.fault(None, dates.column, complaint)
        times.values, times.kind, times.order = times.values + days.values, "date", days.order
    return times


def _has_clock_times(table: Table, role: Role) -> bool:
    return any(clock_seconds(text[:LONGEST_TIME], 60.0) for text in table[role.column].texts[:10])


def _read(table: Table, role: Role, last_clock_unit: float | None, order: str = "") -> Times:
    own = time_heading(role.heading) or (0, *split_unit(role.heading))
    times = Times(role, own[1], np.zeros(0), order=order)
    _read_brackets(table, times, own[2], is_given=False)
    if role.is_given:
        _read_brackets(table, times, (time_heading(role.text) or own)[2], is_given=True)
    if times.last_clock_unit is None:
        # Under `time (h)`, 1:30 is an hour and a half; under `time (min)`, a minute and a half.
        times.last_clock_unit = last_clock_unit or (times.unit and (60.0 if times.unit > 60 else 1.0))
    reader = CellReader(table, role)
    numbers = reader.plain_numbers()
    is_compact_date = heading_key(role.heading) == "date" and all(
        len(text) in (0, 8) for text in reader.column.texts
    )
    if numbers is not None and not is_compact_date:
        times.values = numbers
        if {heading_key(role.heading), heading_key(role.text)} & set(_DATE_WORDS):
            _read_serial_dates(times)
        elif not role.is_given:
            _warn_of_serial_dates(table, times)
    else:
        _read_cells(table, times, reader, is_compact_date)
    table.check(
        role.column, np.isneginf(times.values), "The time {} is before any start. Use preequilibrate."
    )
    return times


def _serial_scale(values: NDArray[np.float64]) -> tuple[float, float] | None:
    """The origin and unit in which the numbers are dates of our time, if there are such.

    A spreadsheet that has lost a column's format shows its dates as days, and a logger gives seconds.
    """
    finite = values[np.isfinite(values)]
    for origin, unit in ((_SPREADSHEET_DAY_0 - DAY, DAY), (0.0, 1.0)):
        seconds = origin + finite * unit
        if len(finite) and seconds.min() > _SERIAL_DATES[0] and seconds.max() < _SERIAL_DATES[1]:
            return origin, unit
    return None


def _read_serial_dates(times: Times) -> None:
    if scale := _serial_scale(times.values):
        times.values, times.kind, times.order = np.round(scale[0] + times.values * scale[1], 3), "date", "ymd"


def _warn_of_serial_dates(table: Table, times: Times) -> None:
    """Counted in the heading's unit, they would be wrong even from the right start."""
    scale, finite = _serial_scale(times.values), times.values[np.isfinite(times.values)]
    if scale is None or times.unit in (scale[1], 1.0) or not 0 < np.ptp(finite) < _SERIAL_SPAN * finite.min():
        return
    meaning = f"date ({time_unit_name(times.unit or scale[1])})"
    warnings.warn(
        f"{table.source}: the times may be dates that were saved as numbers, from "
        f"{date_text(round(scale[0] + finite.min() * scale[1]))} on. "
        f"If so, give {option(times.role.heading, meaning)}. "
        f"If not, give {times.option_with() if times.unit else option(times.role.heading, 'time')}.",
        FastcalWarning,
        stacklevel=1,
    )


def _read_brackets(table: Table, times: Times, text: str, is_given: bool) -> None:
    for part in filter(None, map(str.strip, re.split(r"[,;]", text))):
        order = "".join(match.groups()).lower() if (match := _DATE_FORMAT.fullmatch(part)) else ""
        start = part[5:].strip() if part.lower().startswith("from ") else ""
        # As in `h after dose` and `in min`.
        if unit := seconds_in(part) or seconds_in(re.sub(r"^in | (?:after|post|since|p\.i\.).*", "", part)):
            times.unit, times.is_unit_given = unit, is_given
            continue
        if _HOURS_FIRST.fullmatch(part) or _MINUTES_FIRST.fullmatch(part):
            times.last_clock_unit = 60.0 if _HOURS_FIRST.fullmatch(part) else 1.0
        elif order in ORDERS:
            times.order = order
        elif part.lower() == FROM_FIRST:
            times.is_from_first = True
        elif clock := clock_seconds(start, 60.0):
            times.origin = clock[0]
        elif len(origins := set(date_readings(start).values())) == 1:
            times.origin = origins.pop()
        elif is_given:
            template = "{} is not understood. Give a unit such as min, a form such as mm:ss or dd/mm/yyyy, "
            template += "or an origin such as `from first` or `from 2024-03-01`."
            table.fault(None, times.role.column, Complaint(template, part))
        else:
            times.other_unit = part
            continue
        times.parts.append(part)


def _read_cells(table: Table, times: Times, reader: CellReader, is_compact_date: bool) -> None:
    column = times.role.column
    units: set[float] = set()
    dates: dict[str, dict[str, float]] = {}

    def parse(text: str) -> tuple[Kind, float]:
        if _STEADY_STATE.fullmatch(text):
            return "number", math.inf
        if is_gap(text) or len(text) > LONGEST_TIME or (is_number(text) and not is_compact_date):
            return "number", reader.number(text)
        if clock := clock_seconds(text, times.last_clock_unit):
            if math.isnan(clock[0]):
                remedy = f"Say which, with the model's unit of time: {times.option_with('h:mm', unit=3600)}; "
                remedy += f"or else {times.option_with('mm:ss', unit=60)}."
                raise Complaint("{} could be hours and minutes, or minutes and seconds.", text, remedy=remedy)
            times.is_time_of_day |= clock[1]
            return "duration" if "day" in text else "clock", clock[0]
        if parts := duration_parts(text):
            units.update(length for _, length in parts)
            sizes = [abs(reader.number(number)) * length for number, length in parts]
            return "duration", -sum(sizes) if parts[0][0].startswith("-") else sum(sizes)
        if readings := date_readings(text):
            dates[text] = readings
            return "date", math.nan
        try:
            return "number", reader.number(text)
        except Complaint:
            raise Complaint(
                "{} is not a number, nor a time like 1:30:00, 90 min or 2024-03-01.", text
            ) from None

    parsed = [pair or ("number", math.inf) for pair in table.parse_distinct(column, parse)]
    values = np.array([value for _, value in parsed], np.float64)
    kinds = np.array([kind for kind, _ in parsed], "U8")
    if dates:
        times.order = _date_order(table, times, dates)
        values[kinds == "date"] = [
            dates[text].get(times.order, math.inf) for text in reader.column.texts if text in dates
        ]
        days = (values[kinds == "date"] - _SPREADSHEET_DAY_0) / DAY
        if "clock" in kinds and ((days > 0) & (days <= _SPREADSHEET_DAYS)).all():
            # A spreadsheet saves 26:00:00 as 2 o'clock on 1 January 1900.
            values[kinds == "date"], kinds[kinds == "date"] = days * DAY, "duration"
    order: tuple[Kind, ...] = ("date", "duration", "clock")
    times.kind = next((kind for kind in order if kind in kinds), "number")
    times.unit = times.unit or (units.pop() if len(units) == 1 and "clock" not in kinds else None)

    is_bare = (kinds == "number") & np.isfinite(values)
    if times.kind == "date":
        misfits = is_bare | np.isin(kinds, ("clock", "duration"))
        table.check(
            column, misfits[reader.column.codes], "{} is no date, unlike other cells. Write all alike."
        )
    elif times.kind != "number":
        misfits = is_bare & (values != 0) & (times.unit is None or "clock" in kinds or not times.role.unit)
        table.check(
            column, misfits[reader.column.codes], "{} is a bare number, unlike other cells. Write all alike."
        )
        values[is_bare] *= times.unit or 1
    times.values = values[reader.column.codes]


def _date_order(table: Table, times: Times, dates: dict[str, dict[str, float]]) -> str:
    """The order of day, month and year in which all cells are dates. Refused if that is not clear."""
    orders = [times.order] if times.order else list(ORDERS)
    column = table[times.role.column]

    def refuse(text: str, complaint: Complaint) -> None:
        times.is_order_unclear = True
        table.fault(int(column.occurrences[0][column.texts.index(text)]), times.role.column, complaint)

    for text, readings in dates.items():
        if not readings.keys() & orders:
            refuse(
                text,
                Complaint("{} is no date of the form {}. Write all dates alike.", text, ORDERS[orders[0]]),
            )
            return orders[0]
        orders = [order for order in orders if order in readings]
    for text, readings in dates.items():
        if len({readings[order] for order in orders}) > 1:
            remedy = "Give " + "; or else ".join(times.option_with(ORDERS[order]) for order in orders) + "."
            refuse(
                text,
                Complaint("{} is ambiguous: the order of day and month is not clear.", text, remedy=remedy),
            )
            break
    return orders[0]
