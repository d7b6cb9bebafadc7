"""Finds columns that would set a value once, at the start, but were meant as doses or as an input in time."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint
from fastcal.formats.plain.data import EMPTY, DataTable, Setting
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.options import option_text
from fastcal.formats.plain.quantities import Quantities
from fastcal.model.expression import ZERO, symbol_names

Rows = NDArray[np.intp]

# Shorter runs of rising times also come about in tables that are sorted by time, or not at all.
_LEAST_TIMES_OF_A_COURSE = 3


def time_courses(time: NDArray[np.float64], rows: Rows) -> list[Rows]:
    """The rows, cut wherever the time goes back; nothing unless each piece is a course of several times."""
    rows = rows[~np.isnan(time[rows])]
    times = time[rows]
    cuts = np.flatnonzero(times[1:] < times[:-1]) + 1
    rises = np.append(0, np.cumsum(times[1:] > times[:-1]))
    if (
        not len(rows)
        or (np.diff(rises[np.append(0, cuts)], append=rises[-1]) + 1).min() < _LEAST_TIMES_OF_A_COURSE
    ):
        return []
    return np.split(rows, cuts)


def refuse(
    data: DataTable, setting: Setting, quantities: Quantities, reason: str, row: int | None, rows: int = 1
) -> None:
    """`reason` is a template for the name of what is set."""
    complaint = Complaint(reason, setting.target.replace("#", "."), remedy=_remedy(data, setting, quantities))
    data.table.fault(row, setting.column, complaint, rows)


def _remedy(data: DataTable, setting: Setting, quantities: Quantities) -> str:
    heading, target = data.table.headings.get(setting.column, setting.column), setting.target
    conditions = "If the values are separate conditions, name those in a column `condition`."
    if not quantities.is_constant(target):
        return f"If these are doses, give {option(heading, f'add({target})')}. {conditions}"
    started = _started_states(target, quantities)
    if started:
        doses = f"If these are doses, give {option(heading, f'add({started[0]})')}"
        if quantities.model.initial[target] is not ZERO and target not in quantities.estimated:
            doses += f"; and take the model's own dose out with {option_text('fixed', target, 0)}"
        return f"{doses}. {conditions}"
    name = target.replace("#", ".")
    return (
        f"If it changes in time, give {option(heading, f'input({name})')}. "
        f"If these are doses of a species A, head them add(A). {conditions}"
    )


def _started_states(target: str, quantities: Quantities) -> list[str]:
    """The states whose initial value is computed from `target`."""
    model = quantities.model
    return [
        name
        for name, value in model.initial.items()
        if value.op != "number" and "#" not in name and not quantities.is_constant(name)
        if target not in model.compartments and target in symbol_names([value])
    ]


def refuse_sparse_column(data: DataTable, setting: Setting, quantities: Quantities) -> bool:
    """Whether a column with empty cells, in a table without labels, was refused as one of doses."""
    if data.time is None or not _started_states(setting.target, quantities):
        return False
    filled = setting.codes != EMPTY
    if not filled.any() or 2 * len(np.unique(data.time[filled])) > len(np.unique(data.time)):
        return False
    refuse(data, setting, quantities, "{} is given only at some times, but is set once, at the start.", None)
    return True


def check_timed_values(
    data: DataTable, setting: Setting, rows: Rows, filled: Rows, quantities: Quantities, start: float
) -> None:
    """A condition may give its value once, in its first row. Later, between empty cells, it is an event."""
    if data.time is None or (filled[-1] == rows[0] and data.time[rows[0]] <= start):
        return
    times = data.time[filled]
    late = filled[(times > max(np.fmin.reduce(data.time[rows]), start)) & (filled != rows[0])]
    is_initial = not quantities.is_constant(setting.target) or _started_states(setting.target, quantities)
    if len(late) and is_initial:
        reason = "{} is given at a later time, between empty cells, but it would be set once, at the start."
        refuse(data, setting, quantities, reason, int(late[0]), len(late))
    elif len(late) or (start < times[0] < np.inf and not _is_measured(data, int(filled[0]))):
        warnings.warn(
            f"{data.table.source}: {setting.target} is given at a later time, but holds from the start. If "
            f"that is meant, give it in every row. {_remedy(data, setting, quantities)}",
            FastcalWarning,
            stacklevel=1,
        )


def _is_measured(data: DataTable, row: int) -> bool:
    return any(each.rows[each.rows.searchsorted(row) % len(each.rows)] == row for each in data.series)


def refuse_time_courses(data: DataTable, groups: Sequence[Rows], quantities: Quantities) -> None:
    """Without labels, each value makes a condition. That is wrong for a column that changes in time."""
    varying = [each for each in data.settings if len(each.values) > 1]
    if data.time is None or not varying:
        return
    time, has_data = data.time, data.has_data()
    courses = time_courses(time, np.arange(len(time)))
    suspects = [
        each
        for each in varying
        if _is_dose_record(each, time, has_data) or _changes_along(each, courses, time, has_data)
    ]
    if suspects or (len(groups) > 1 and not _share_a_time(groups, time)):
        reason = "This column changes with time, but it would set {} once, at the start."
        refuse(data, (suspects or varying)[0], quantities, reason, None)


def _share_a_time(groups: Sequence[Rows], time: NDArray[np.float64]) -> bool:
    times = time[np.concatenate(groups)]
    order = np.argsort(times)
    owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))[order]
    return bool(((times[order][1:] == times[order][:-1]) & (owners[1:] != owners[:-1])).any())


def _is_dose_record(setting: Setting, time: NDArray[np.float64], has_data: NDArray[np.bool_]) -> bool:
    """Whether it is 0 in a course of measurements, and has other values only in rows like a dose's.

    A control also has 0. But then the other values have measurements of their own, later than the first.
    """
    if ZERO not in setting.values:
        return False
    is_zero = setting.codes == setting.values.index(ZERO)
    is_dose = ~is_zero & (setting.codes != EMPTY) & ~np.isnan(time)
    course, measured = np.unique(time[is_zero & has_data]), np.unique(time[is_dose & has_data])
    if not len(course) or not is_dose.any():
        return False
    if not len(measured):
        return True
    is_first = len(course) > 1 and time[is_dose].min() <= course[0]
    return bool(is_first and (2 * len(measured) <= len(course) or not np.isin(measured, course).any()))


def _changes_along(
    setting: Setting, courses: Sequence[Rows], time: NDArray[np.float64], has_data: NDArray[np.bool_]
) -> bool:
    """Whether it changes within every time course, and from time to time, not from row to row."""
    for course in courses:
        rows = course[has_data[course]]
        changes = np.diff(setting.codes[rows]) != 0
        is_same_time = time[rows][1:] == time[rows][:-1]
        if not changes.any() or (changes & is_same_time).any():
            return False
    return bool(courses)
