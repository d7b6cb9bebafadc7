"""The argument `start`: the time at which simulations begin, and what becomes of rows before it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, refusal
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.options import finite_number

# A wait of more than so many times the span of the data suggests a calendar or a clock, not an experiment.
_LONG_WAIT = 3
_LONG_WAIT_FOR_TWO = 30  # two late samples close together are an ordinary design


def read_start(given: object, tables: Sequence[DataTable]) -> float:
    """In the model's unit of time. The user gives it as the table would."""
    timed = [data for data in tables if data.time is not None]
    if given is None:
        _check_default(timed)
        return 0.0
    try:
        starts = [data.time_of(given) for data in timed] or [finite_number("start", given)]
        if not np.isfinite(starts[0]):
            raise Complaint("The start must be a finite time, not {}.", str(given))
    except Complaint as complaint:
        raise refusal("start", str(complaint)) from None
    if len(set(starts)) > 1:
        raise refusal("start", "The tables have different units of time, so this is unclear. Give them one.")
    return starts[0]


def start_option(data: DataTable, time: float) -> str:
    written = f"{time / data.time_factor:.12g}"
    return f"start={written}, or --start {written}"


def _used_times(data: DataTable) -> NDArray[np.float64]:
    assert data.time is not None
    times = [data.time[data.has_data()], *(each.times for each in data.doses)]
    return np.concatenate([*times, *(data.time[each.rows] for each in data.inputs)])


def _check_default(tables: Sequence[DataTable]) -> None:
    for data in tables:
        for column in data.inputs:
            assert data.time is not None
            if len(column.rows) and (first := data.time[column.rows].min()) < 0:
                template = (
                    f"This input begins before the simulation, at 0. Give {start_option(data, first)}; "
                )
                data.table.fault(None, column.column, Complaint(template + "or start=0."))
    times = np.unique(np.concatenate([[], *map(_used_times, tables)]))
    times = times[np.isfinite(times)]
    wait = _LONG_WAIT if len(times) > 2 else _LONG_WAIT_FOR_TWO
    if len(times) > 1 and not tables[0].table.faults and times[0] > wait * (times[-1] - times[0]):
        data = tables[0]
        warnings.warn(
            f"{data.table.source}: the times begin at {times[0] / data.time_factor:.12g}, but the "
            "simulation at 0. If the initial values are those of the first row, give "
            f"{start_option(data, times[0])}. If not, give start=0.",
            FastcalWarning,
            stacklevel=1,
        )


def check_early_rows(data: DataTable, is_early: NDArray[np.bool_], start: float, is_default: bool) -> None:
    """For measurements before the start that no pre-equilibration accounts for.

    Before time 0 they are samples ahead of a dose or stimulus, and are compared with the initial values.
    """
    if data.time is None or data.time_column is None or not is_early.any():
        return
    remedy = start_option(data, data.time[is_early].min())
    if start != 0:
        template = f"The time {{}} is before the simulation starts. Give {remedy}; or remove the row."
        data.table.check(data.time_column, is_early, template)
    elif is_default:
        warnings.warn(
            f"{data.table.source}: values before time 0 are compared with the model's initial values. "
            f"If that is meant, give start=0. To simulate from the first row on, give {remedy}.",
            FastcalWarning,
            stacklevel=1,
        )
