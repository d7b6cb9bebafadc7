"""How long each row's dose lasts, from a column RATE or a column of durations."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint
from fastcal.formats.plain.cells import CellReader
from fastcal.formats.plain.meanings import option
from fastcal.formats.plain.roles import Role, Roles
from fastcal.formats.plain.time_axis import Axis
from fastcal.formats.table import Table
from fastcal.formats.table.units import is_same_unit, seconds_in

_Floats = NDArray[np.float64]
_RATE_FROM_DURATION = -2  # NONMEM's code
_AGREEMENT = 0.01  # between a duration and a rate, of which one was rounded


def time_factor(table: Table, role: Role, unit: str, axis: Axis) -> float:
    """From a column's unit of time to the model's. A column that states none has that of the times."""
    seconds = seconds_in(unit)
    if seconds is None:
        return axis.factor
    if axis.unit is None:
        heading = axis.column.role.heading if axis.column else "time"
        remedy = f"Give theirs, as in {option(heading, f'time ({unit})')}."
        template = "This column counts time in {}, but the times have no unit."
        table.fault(None, role.column, Complaint(template, unit, remedy=remedy))
    return seconds / (axis.unit or seconds)


def read_durations(table: Table, roles: Roles, dose: Role, amounts: _Floats, axis: Axis) -> _Floats:
    """In the model's unit of time, and 0 for a dose that is given at once."""
    durations = np.zeros(len(table))
    if (role := roles.one("duration")) is not None:
        durations = _values(table, role) * time_factor(table, role, role.unit, axis)
        table.check(role.column, durations < 0, "A duration cannot be negative, as {} is.")
    if (role := roles.one("rate")) is None:
        return durations
    rates = _values(table, role)
    table.check(
        role.column,
        (rates < 0) & ~((rates == _RATE_FROM_DURATION) & (durations > 0)),
        "A rate of {} leaves the infusion to the model, which is not supported. Give the rate itself, or "
        "the duration in a column DUR.",
    )
    amount_unit, _, time_unit = role.unit.rpartition("/")
    if amount_unit and dose.unit and not is_same_unit(amount_unit, dose.unit):
        template = "The rate counts in {}, but the doses in {}. Convert the values to one."
        table.fault(None, role.column, Complaint(template, amount_unit, dose.unit))
    by_rate = np.divide(np.abs(amounts), rates, out=np.zeros(len(table)), where=rates > 0)
    by_rate *= time_factor(table, role, time_unit, axis)
    table.check(
        role.column,
        (by_rate > 0) & (durations > 0) & ~np.isclose(by_rate, durations, rtol=_AGREEMENT, atol=0),
        "The rate {} does not give this dose in its duration. Keep one of the two.",
    )
    return np.where(durations > 0, durations, by_rate)


def check_infusions(table: Table, roles: Roles, is_dose: NDArray[np.bool_]) -> None:
    """A rate or a duration may be repeated in the rows between doses. Any other would have no effect."""
    for role in roles.of("rate", "duration") if roles.complete and not table.faults else ():
        values = _values(table, role)
        if (is_idle := (values != 0) & ~np.isin(values, values[is_dose])).any():
            remedy = (
                f"If a constant u of the model follows this column, give {option(role.heading, 'input(u)')}. "
                f"To ignore the column, give {option(role.heading, None)}."
            )
            complaint = Complaint(f"The row has the {role.kind} of an infusion, but no dose.", remedy=remedy)
            table.fault(int(is_idle.argmax()), role.column, complaint, int(is_idle.sum()))


def _values(table: Table, role: Role) -> _Floats:
    return np.nan_to_num(CellReader(table, role).numbers())
