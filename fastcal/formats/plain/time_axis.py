"""Puts the times of all tables on the model's axis: one unit, and one origin for dates."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, quoted
from fastcal.formats.plain.data import Conditions
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.times import FROM_FIRST, Times
from fastcal.formats.table import Table, group_rows, is_number
from fastcal.formats.table.dates import LONGEST_TIME, clock_seconds, date_readings, date_text, duration_parts
from fastcal.formats.table.units import DAY, is_same_duration, time_unit_name

_HOUR = 3600.0
_SHORTEST_MONTH = 28 * DAY
_USUAL_UNITS = ((365.25 * DAY, 3), (DAY, 4), (_HOUR, 1), (60.0, 1))  # each with the span that suggests it
_PLURALS = {"clock": "clock times", "duration": "durations", "date": "dates"}
TimeColumn = tuple[Table, Times, Conditions | None]


@dataclass(frozen=True)
class Axis:
    """A table's times as the model counts them."""

    time: NDArray[np.float64]
    unit: float | None = None  # of `time`, in seconds
    factor: float = 1.0  # from the table's unit to that
    origin: float = 0.0  # in seconds: the date or the time of day that is time 0
    column: Times | None = None
    note: str = ""

    @property
    def label(self) -> str:
        """The table's own word, unless that names a unit which no longer holds."""
        if self.column and self.column.kind == "number" and self.factor == 1:
            return self.column.label
        if self.column and self.column.kind == "date" and not self.column.is_from_first:
            return f"time since {date_text(self.origin)}"
        return "time"

    def time_of(self, moment: object) -> float:
        """A number in the table's unit, a duration, a clock time or a date."""
        text, kind = str(moment).strip()[:LONGEST_TIME], self.column.kind if self.column else "number"
        if is_number(text):
            time = float(text.replace(",", ".").replace("\u2212", "-"))
            return time if self.factor == 1 else float(rounded(np.array([time * self.factor]))[0])
        if self.column and self.unit:
            readings = date_readings(text)
            if kind == "date" and self.column.order in readings and not self.column.is_from_first:
                return (readings[self.column.order] - self.origin) / self.unit
            clock = clock_seconds(text, self.column.last_clock_unit)
            if kind in ("clock", "duration") and clock and not math.isnan(clock[0]):
                return (clock[0] - self.origin) / self.unit
            if len(parts := duration_parts(text)) == 1:
                return float(parts[0][0].replace(",", ".")) * parts[0][1] / self.unit
        raise Complaint("{} is not a number, nor a time as the table gives them.", text)


def align(columns: list[TimeColumn], model_unit: float | None) -> list[Axis]:
    """An axis for each column. Where the model states no unit, the first that a table states serves."""
    stated = [times for _, times, _ in columns if times.unit]
    stated.sort(key=lambda times: not times.is_unit_given)
    unit = model_unit or (stated[0].unit if stated else None)
    dated = [each for each in columns if each[1].kind == "date" and np.isfinite(each[1].values).any()]
    if unit is None and dated and all(_is_daily(times.values) for _, times, _ in dated):
        unit = DAY
    first_date = _first_date(dated)
    return [_axis(each, unit, model_unit is not None, first_date) for each in columns]


def _is_daily(seconds: NDArray[np.float64]) -> bool:
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    return not (steps % DAY).any() and steps.min(initial=math.inf) < _SHORTEST_MONTH


def _firsts(values: NDArray[np.float64], conditions: Conditions | None) -> NDArray[np.float64]:
    """For each row, the earliest time of its condition."""
    firsts = np.zeros(len(values))
    for rows in group_rows(conditions.codes if conditions else np.zeros(len(values), np.intp)):
        firsts[rows] = np.fmin.reduce(values[rows])
    return np.where(np.isfinite(firsts), firsts, np.nan)


def _first_date(dated: list[TimeColumn]) -> float:
    """The origin of all dates. With several conditions, each could have its own instead."""
    given = [times.origin for _, times, _ in dated if times.origin is not None]
    open_columns = [each for each in dated if not each[1].is_from_first]
    firsts = [_firsts(times.values, conditions) for _, times, conditions in open_columns]
    if given or not firsts:
        return given[0] if given else 0.0
    earliest = min(float(np.nanmin(each)) for each in firsts)
    for (table, times, _), each in zip(open_columns, firsts, strict=True):
        if np.nanmax(each) > earliest:
            warnings.warn(
                f"{table.source}: all dates count from {date_text(earliest)}, though a condition or table "
                f"begins on {date_text(float(np.nanmax(each)))}. If each counts from its own first date, "
                f"give {times.option_with(FROM_FIRST)}. If not, write `from {date_text(earliest)}` there.",
                FastcalWarning,
                stacklevel=1,
            )
            break
    return earliest


def _axis(column: TimeColumn, unit: float | None, is_models: bool, first_date: float) -> Axis:
    table, times, _ = column
    own = times.unit
    factor = 1.0 if own is None or unit is None or is_same_duration(own, unit) else own / unit
    values, origin, since = _from_origin(column, unit, first_date)
    if times.kind != "number":
        if unit is None and not times.is_order_unclear:
            _refuse_without_unit(table, times)
        unit = unit or _likely_unit(times)
        note = f"{_PLURALS[times.kind]}, counted in {time_unit_name(unit)}{since}"
        return Axis(values / unit, unit, factor, origin, times, note)

    name = time_unit_name(unit) if unit else ""
    note = f"in {time_unit_name(own)}" if own else f"taken to be in {name}" if name else ""
    if factor != 1:
        values, note = rounded(values * factor), f"{note}, converted to {name}"
        _warn_of_conversion(table, times, factor, name, is_models)
    elif is_models and times.other_unit and not own:
        warnings.warn(
            f"{table.source}: {quoted(times.other_unit)} is no known unit of time, so the times are taken "
            f"to be in {name}, as the model's are. Say their unit as in {times.option_with(unit=unit)}.",
            FastcalWarning,
            stacklevel=1,
        )
    return Axis(values, unit, factor, 0.0, times, (note + since).strip())


def _from_origin(
    column: TimeColumn, unit: float | None, first_date: float
) -> tuple[NDArray[np.float64], float, str]:
    """The times less their origin, that origin if all rows share it, and words for it."""
    table, times, conditions = column
    if times.is_from_first:
        _check_no_midnight(column)
        return (
            times.values - np.nan_to_num(_firsts(times.values, conditions)),
            0.0,
            " from each condition's first",
        )
    is_clock_origin = times.origin is not None and 0 <= times.origin < DAY
    if times.origin is not None and (times.kind == "number" or is_clock_origin == (times.kind == "date")):
        complaint = Complaint("`from` takes a date for dates, and a clock time for clock times. Use `start`.")
        table.fault(None, times.role.column, complaint)
    if times.kind == "date":
        origin = first_date if times.origin is None else times.origin
        return times.values - origin, origin, f" from {date_text(origin)}"
    if times.origin is not None:
        return times.values - times.origin, times.origin, f" from {timedelta(seconds=times.origin)}"
    if times.kind == "clock":
        _check_elapsed(table, times, unit)
    return times.values, 0.0, ""


def _refuse_without_unit(table: Table, times: Times) -> None:
    template = "Neither the heading nor the model says in what unit times like {} are to be counted."
    remedy = f"Give the unit of the model's rates, as in {times.option_with(unit=_likely_unit(times))}."
    example = table[times.role.column].text(int(np.isfinite(times.values).argmax()))
    table.fault(None, times.role.column, Complaint(template, example, remedy=remedy))


def rounded(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """To 15 digits, so that computed times agree with those that a table or an event spells out."""
    distinct, codes = np.unique(times, return_inverse=True)
    return np.array([float(f"{time:.15g}") for time in distinct.tolist()])[codes]


def _likely_unit(times: Times) -> float:
    """An example for a message."""
    finite = times.values[np.isfinite(times.values)]
    span = float(finite.max(initial=0) - (finite.min() if times.kind == "date" and len(finite) else 0))
    if times.kind == "date" and span > _HOUR and (np.diff(finite) % DAY).any():
        return _HOUR
    return next((unit for unit, least in _USUAL_UNITS if span > least * unit), 1.0)


def _warn_of_conversion(table: Table, times: Times, factor: float, name: str, is_models: bool) -> None:
    if is_models and times.is_unit_given:
        return
    assert times.unit is not None
    own, whose = time_unit_name(times.unit), "the model's" if is_models else "another table's"
    text = (
        f"{table.source}: the times are in {own} and {whose} in {name}, so they are multiplied by "
        f"{factor:.6g}. Rates and results have their times in {name}."
    )
    if is_models:
        heading = times.role.heading
        text += f" To accept that, give {option(heading, f'time ({own})')}. If the model's unit is only its "
        text += f"editor's default, keep the numbers as they are with {option(heading, f'time ({name})')}."
    warnings.warn(text, FastcalWarning, stacklevel=1)


def _check_elapsed(table: Table, times: Times, unit: float | None) -> None:
    """Clock times that begin long after 0:00, for the steps between them, may be times of day."""
    values = times.values[np.isfinite(times.values)]
    later = values[values != values[0]] if len(values) else values
    if not len(values) or values.max() >= DAY or values.min() < 0:
        return
    step = (later[0] - values[0]) % DAY if len(later) else math.inf
    if times.is_time_of_day or (values[0] >= _HOUR and values[0] > 2 * step):
        unit = unit or _likely_unit(replace(times, values=values - values.min()))
        remedy = (
            f"To count from each condition's first time, give {times.option_with(FROM_FIRST, unit=unit)}. "
            "If they are times since the start, write `from 0:00` there; any other origin serves too."
        )
        row = int(np.isfinite(times.values).argmax())
        template = "{} may be a time of day, and the table does not say when the experiment began."
        table.fault(
            row, times.role.column, Complaint(template, table[times.role.column].text(row), remedy=remedy)
        )


def _check_no_midnight(column: TimeColumn) -> None:
    table, times, conditions = column
    if times.kind != "clock":
        return
    is_earlier = np.zeros(len(table), np.bool_)
    for rows in group_rows(conditions.codes if conditions else np.zeros(len(table), np.intp)):
        timed = rows[np.isfinite(times.values[rows])]
        is_earlier[timed] = times.values[timed] < times.values[timed[:1]].sum()
    template = "{} is before the condition's first time, and so may be on the next day. Add a column `date`."
    table.check(times.role.column, is_earlier, template)
