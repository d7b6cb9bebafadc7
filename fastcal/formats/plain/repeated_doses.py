"""Tells a dose that each replicate states again from two doses at one time, which add up."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, quoted
from fastcal.formats.plain.cells import is_gap
from fastcal.formats.plain.data import DataTable, Doses
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.records import Rows, time_courses

_Mask = NDArray[np.bool_]
_REMEDY = "Give each dose once, or name separate subjects in a column `condition`."
_NAME_THEM = "Name each row's condition in a column `condition`."
_LEAST_SAMPLES = 4  # fewer do not show whether the times are those of a sampling scheme
_UNEVEN = 3  # the longest gap over the shortest; doses at 8 and 16 hours in turn stay below it


def without_repeats(data: DataTable, column: Doses, entries: Rows, rows: Rows, has_data: _Mask) -> Rows:
    """Those of a condition's `entries` that count. `rows` are the condition's."""
    repeat = _first_repeat(data, column, entries, rows, has_data)
    if repeat is None:
        check_courses(data, column.column, "doses", column.rows[entries], rows, has_data)
        _check_controls(data, column, column.rows[entries], rows, has_data)
    elif _are_replicates(data, column, entries, rows, has_data):
        return entries[np.unique(column.times[entries], return_index=True)[1]]
    else:
        template = f"This condition has a dose at this time already, to which this would add. {_REMEDY}"
        data.table.fault(repeat, column.column, Complaint(template))
    return entries


def _first_repeat(data: DataTable, column: Doses, entries: Rows, rows: Rows, has_data: _Mask) -> int | None:
    """The row of a second dose at one time, if the time has started again or both rows are samples."""
    assert data.time is not None
    dosed, times = column.rows[entries], column.times[entries]
    order = np.lexsort((dosed, times))
    for k in np.flatnonzero(np.diff(times[order]) == 0):
        a, b = order[k], order[k + 1]
        between = rows[np.searchsorted(rows, dosed[a]) : np.searchsorted(rows, dosed[b])]
        is_restart = (has_data[between] & (data.time[between] > times[a])).any()
        if is_restart or (has_data[dosed[[a, b]]].all() and data.time[dosed[a]] == data.time[dosed[b]]):
            return int(dosed[b])
    return None


def _are_replicates(data: DataTable, column: Doses, entries: Rows, rows: Rows, has_data: _Mask) -> bool:
    """Whether every time course has the same doses, and every sample at a dose's time states that dose."""
    assert data.time is not None
    time, dosed = data.time, column.rows[entries]
    rows = rows[has_data[rows] | np.isin(rows, dosed)]
    if np.isin(time[np.setdiff1d(rows, dosed)], time[dosed]).any():
        return False
    course_of = np.append(0, np.cumsum(time[rows][1:] < time[rows][:-1]))
    regimens: list[dict[float, tuple[float, float]]] = [{} for _ in range(course_of[-1] + 1)]
    first_rows: dict[tuple[int, float], int] = {}
    for entry, row, course in zip(entries, dosed, course_of[np.searchsorted(rows, dosed)], strict=True):
        moment, dose = column.times[entry], (column.amounts[entry], column.ends[entry])
        first = first_rows.setdefault((course, moment), row)
        is_same_sample = first == row or (has_data[first] and has_data[row] and time[first] == time[row])
        if regimens[course].setdefault(moment, dose) != dose or not is_same_sample:
            return False
    return all(each == regimens[0] for each in regimens)


def check_courses(
    data: DataTable, column: str, noun: str, changed: Rows, rows: Rows, has_data: _Mask
) -> None:
    """Without labels, time courses that follow each other are one condition, and share their changes."""
    assert data.time is not None
    courses = [] if data.conditions or data.is_long else time_courses(data.time, rows)
    measured = [course for course in courses if has_data[course].any()]
    own = [changed[np.isin(changed, course)] for course in measured]
    filled = [each for each in own if len(each)]
    if other := [each for each in filled if set(data.time[each]) != set(data.time[filled[0]])]:
        template = f"The time starts again, with other {noun}, but all rows are one condition. {_NAME_THEM}"
        data.table.fault(int(other[0][0]), column, Complaint(template))
    elif 0 < len(filled) < len(measured):
        warnings.warn(
            f"{data.table.source}: the time starts again, and those rows are fitted as replicates "
            f"with the same {noun}. If they are not, name each row's condition in a column `condition`.",
            FastcalWarning,
            stacklevel=1,
        )


def _check_controls(data: DataTable, column: Doses, dosed: Rows, rows: Rows, has_data: _Mask) -> None:
    """A sample with a dose of 0, beside one with a dose, may be a control in a table sorted by time."""
    # A table with a column for each condition has kept no cells of its doses.
    if data.conditions or data.is_long or data.time is None or column.column not in data.table.columns:
        return
    samples = rows[has_data[rows]]
    others = np.setdiff1d(samples, dosed)
    beside = others[np.isin(data.time[others], data.time[np.intersect1d(dosed, samples)])]
    is_replicated = len(beside) and np.unique(data.time[samples], return_counts=True)[1].min() > 1
    if is_replicated and (
        zeros := [row for row in beside.tolist() if not is_gap(data.table[column.column].text(row))]
    ):
        template = f"This sample has no dose, unlike another of its time and condition. {_NAME_THEM}"
        data.table.fault(zeros[0], column.column, Complaint(template))


def warn_of_dose_in_every_row(
    data: DataTable, column: Doses, entries: Rows, rows: Rows, has_data: _Mask
) -> bool:
    """Many tables repeat a subject's one dose beside each sample. Returns whether this one seems to."""
    assert data.time is not None
    samples, amounts = rows[has_data[rows]], column.amounts[entries]
    if len(entries) < max(len(samples), _LEAST_SAMPLES) or amounts.min() != amounts.max():
        return False
    gaps = np.diff(np.unique(column.times[entries]))
    is_uneven = len(gaps) >= _LEAST_SAMPLES - 1 and gaps.max() > _UNEVEN * gaps.min()
    if not (is_uneven and len(samples) and np.isin(samples, column.rows[entries]).all()):
        return False
    heading = data.table.headings.get(column.column, column.column)
    warnings.warn(
        f"{data.table.source}: {quoted(heading)} has the same dose beside every sample, so it is given "
        "again at each of their times. If it is one dose at the start, keep it in its own row alone, or give "
        f"{option(heading, f'{column.quantity.name}(0)')}.",
        FastcalWarning,
        stacklevel=1,
    )
    return True
