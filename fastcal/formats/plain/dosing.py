"""The doses and inputs of each condition, from the columns `add(A)` and `input(u)`."""

from __future__ import annotations

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint
from fastcal.formats.plain import data as columns
from fastcal.formats.plain.conditions import Condition, Rows
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.formats.plain.repeated_doses import check_courses, warn_of_dose_in_every_row, without_repeats
from fastcal.formats.plain.start import start_option
from fastcal.model import expression as ex
from fastcal.model.derivative import Derivatives
from fastcal.model.expression import ONE, TIME, ZERO, Expr, symbol
from fastcal.model.ode import ASSUMED_ONE, Model
from fastcal.model.periods import integrated_name, just_after
from fastcal.model.protocol import Dose, Input
from fastcal.model.reach import nodes_through_rules

# Doses and values of inputs, in all conditions together. Each takes about a kilobyte.
MOST_CHANGES = 2_000_000
_ROUNDING = 1e-14  # of a time that was computed, from an interval or in another unit


def dosed_state(quantity: Quantity, model: Model) -> tuple[str, Expr]:
    """What `add(...)` changes, and by how much for a dose of 1: `add(A * V)` raises A by 1 / V."""
    names = ex.symbol_names([quantity.value])
    states = [name for name in names if name in model.species] or [
        name for name in names if name in model.rates
    ]
    target = names[0] if len(names) == 1 else states[0] if len(states) == 1 else None
    if target is not None and (target not in model.initial or target in model.constraints):
        raise Complaint("A rule gives {}, so nothing can be added to it. Name a state of the model.", target)
    if target in model.compartments:
        raise Complaint("{} is a compartment, whose species a dose would not dilute. Use an event.", target)
    if target is not None and not quantity.references:
        slope = Derivatives([symbol(target)])(quantity.value).get(symbol(target), ZERO)
        if slope is not ZERO and target not in ex.symbol_names([slope]):
            return target, 1 / slope
    template = "A dose is added to one state, perhaps with a factor, as in add(A) or add(A * V); not to {}."
    raise Complaint(template, quantity.name)


def _check_infused(target: str, factor: Expr, quantities: Quantities) -> None:
    model = quantities.model
    if integrated_name(target, model) not in model.rates:
        raise Complaint("No reaction or rate rule changes {}, so it cannot take an infusion.", target)
    species = model.species.get(target)
    if species and species.stored_amount and species.compartment:
        # It is the amount that rises evenly, however the volume changes.
        if factor is not 1 / symbol(species.compartment):
            template = "The volume of {} changes, so an infusion must be of an amount. Write {}."
            raise Complaint(template, target, f"add({target} * {species.compartment})")
    elif TIME in (nodes := list(nodes_through_rules(model, [factor]))) or any(
        node.name in model.initial and not quantities.is_constant(node.name) for node in nodes
    ):
        raise Complaint("The factor of an infusion of {} must be constant. Infuse an amount.", target)


def _snapped(times: NDArray[np.float64], stated: NDArray[np.float64]) -> NDArray[np.float64]:
    """A dose at 0.7 + 0.1 is one at 0.8, and must not come ahead of the measurement at that time."""
    slack = _ROUNDING * np.abs(times)
    latest = stated[np.maximum(np.searchsorted(stated, times + slack, "right") - 1, 0)]
    return np.where(np.abs(latest - times) <= slack, latest, times)


class _ByRow:
    """Finds a column's entries in some rows, in a time that does not grow with the table."""

    def __init__(self, rows: Rows) -> None:
        self._order = np.argsort(rows, kind="stable")
        self._sorted = rows[self._order]

    def entries(self, rows: Rows) -> Rows:
        first, end = np.searchsorted(self._sorted, rows), np.searchsorted(self._sorted, rows, "right")
        counts = end - first
        found: Rows = self._order[np.repeat(end - counts.cumsum(), counts) + np.arange(counts.sum())]
        return found


@dataclass(frozen=True)
class _DoseColumn:
    column: columns.Doses
    target: str
    factor: Expr
    index: _ByRow


class Dosing:
    """What is wrong goes to the tables' faults."""

    def __init__(self, tables: Sequence[DataTable], quantities: Quantities, start: float) -> None:
        self._quantities, self._start = quantities, start
        times = np.concatenate([[start], *(data.time for data in tables if data.time is not None)])
        self._times = np.unique(times[np.isfinite(times)])
        self._doses = {id(data): self._dose_columns(data) for data in tables}
        self._inputs = {id(data): self._input_columns(data) for data in tables}
        self._has_data = {id(data): data.has_data() for data in tables}
        self._changes = 0
        self._doubted: set[int] = set()  # the columns that have had their warning

    def _dose_columns(self, data: DataTable) -> list[_DoseColumn]:
        found = []
        for written in data.doses:
            times, ends = _snapped(written.times, self._times), _snapped(written.ends, self._times)
            column = replace(written, times=times, ends=ends)
            try:
                target, factor = dosed_state(column.quantity, self._quantities.model)
                if (ends > times).any():
                    _check_infused(target, factor, self._quantities)
            except Complaint as complaint:
                data.table.fault(None, column.column, complaint)
                continue
            self._warn_of_concentration(data, column, target)
            if (is_early := column.times < self._start).any():
                remedy = f"Give {start_option(data, column.times.min())}."
                early = Complaint("This dose is before the simulation starts.", remedy=remedy)
                data.table.fault(int(column.rows[is_early.argmax()]), column.column, early)
            else:
                found.append(_DoseColumn(column, target, factor, _ByRow(column.rows)))
        return found

    def _warn_of_concentration(self, data: DataTable, column: columns.Doses, target: str) -> None:
        model = self._quantities.model
        species = model.species.get(target)
        if not species or species.is_amount or column.quantity.value is not symbol(target):
            return
        size = species.compartment
        has_size = size and (
            model.initial.get(size) not in (ONE, ASSUMED_ONE) or size in self._quantities.estimated
        )
        if has_size and not column.quantity.is_bracketed:
            warnings.warn(
                f"{data.table.source}: the model defines {target} as a concentration, and so the doses are "
                f"added. If they are amounts, write add({target} * {size}); if not, add([{target}]).",
                FastcalWarning,
                stacklevel=1,
            )

    def _input_columns(self, data: DataTable) -> list[tuple[columns.Input, _ByRow]]:
        found = []
        for column in data.inputs:
            if column.target in self._quantities.model.compartments:
                template = "{} is a compartment, whose species an input would not dilute. Give it a rule."
            elif not self._quantities.is_constant(column.target):
                template = "The model itself changes {}, so it cannot follow a column. Make it a constant."
            else:
                found.append((column, _ByRow(column.rows)))
                continue
            data.table.fault(None, column.column, Complaint(template, column.target))
        return found

    def doses(self, condition: Condition) -> tuple[Dose, ...]:
        if not any(data.doses for data, _ in condition.parts):
            return ()
        by_target: defaultdict[str, list[Dose]] = defaultdict(list)
        for data, rows in condition.parts:
            for target, doses in self._doses_in(data, rows).items():
                earlier = by_target[target]
                # Tables that measure different things of one subject may each list its doses.
                if earlier and Counter(doses) == Counter(earlier):
                    continue
                if {dose.time for dose in doses} & {dose.time for dose in earlier}:
                    template = "Another table has other doses of {} at these times in {}. List them in one."
                    data.table.fault(None, data.doses[0].column, Complaint(template, target, condition.name))
                earlier += doses
        return tuple(sorted(chain.from_iterable(by_target.values()), key=lambda dose: dose.time))

    def _doses_in(self, data: DataTable, rows: Rows) -> dict[str, list[Dose]]:
        found: defaultdict[str, list[Dose]] = defaultdict(list)
        for each in self._doses[id(data)]:
            entries = each.index.entries(rows)
            if len(entries) and self._is_within_limit(data, each.column.column, len(entries)):
                column, has_data = each.column, self._has_data[id(data)]
                entries = without_repeats(data, column, entries, rows, has_data)
                if id(column) not in self._doubted and warn_of_dose_in_every_row(
                    data, column, each.index.entries(rows), rows, has_data
                ):
                    self._doubted.add(id(column))
                parts = (values[entries].tolist() for values in (column.times, column.amounts, column.ends))
                found[each.target] += [
                    Dose(each.target, time, amount * each.factor, end if end > just_after(time) else None)
                    for time, amount, end in zip(*parts, strict=True)
                ]
        return found

    def _is_within_limit(self, data: DataTable, column: str, count: int) -> bool:
        self._changes += count
        if self._changes - count <= MOST_CHANGES < self._changes:
            template = (
                "There are more than {} doses and values of inputs in all conditions together. Thin them out."
            )
            data.table.fault(None, column, Complaint(template, MOST_CHANGES))
        return self._changes <= MOST_CHANGES

    def inputs(self, condition: Condition) -> tuple[Input, ...]:
        if not any(data.inputs for data, _ in condition.parts):
            return ()
        courses: defaultdict[str, dict[float, float]] = defaultdict(dict)
        is_linear: dict[str, bool] = {}
        for data, rows in condition.parts:
            for column, index in self._inputs[id(data)]:
                entries = index.entries(rows)
                if not len(entries) or not self._is_within_limit(data, column.column, len(entries)):
                    continue
                if is_linear.setdefault(column.target, column.is_linear) != column.is_linear:
                    template = "{} follows steps in one column, and is interpolated in another. Keep one way."
                    data.table.fault(None, column.column, Complaint(template, column.target))
                _add_values(courses[column.target], data, column, entries)
                if not data.table.faults:
                    check_courses(
                        data, column.column, "inputs", column.rows[entries], rows, self._has_data[id(data)]
                    )
        inputs = []
        for target, course in courses.items():
            times, values = zip(*sorted(course.items()), strict=True)
            inputs.append(Input(target, times, values, is_linear[target]))
        return tuple(inputs)


def _add_values(course: dict[float, float], data: DataTable, column: columns.Input, entries: Rows) -> None:
    assert data.time is not None
    rows = column.rows[entries]
    for row, time, value in zip(rows, data.time[rows].tolist(), column.values[entries].tolist(), strict=True):
        if course.setdefault(time, value) != value:
            template = (
                "{} has another value at this time in this condition. Keep one, "
                "or name separate conditions in a column `condition`."
            )
            data.table.fault(int(row), column.column, Complaint(template, column.target))
            return


def last_dose_rows(data: DataTable, condition_of_row: NDArray[np.int32]) -> Rows:
    """For each row, the last that gives a dose at its time in its condition; else a row past the end."""
    last = np.full(len(data.table), len(data.table), np.intp)
    if data.time is None or not data.doses:
        return last
    time = data.time
    # A dose that repeats an earlier row's comes after all measurements at its time, as in NONMEM.
    dosed = np.unique(np.concatenate([each.rows[each.times == time[each.rows]] for each in data.doses]))
    by_moment = dict(
        zip(zip(condition_of_row[dosed].tolist(), time[dosed].tolist(), strict=True), dosed, strict=True)
    )
    rows = np.flatnonzero(np.isin(time, time[dosed]))
    moments = zip(condition_of_row[rows].tolist(), time[rows].tolist(), strict=True)
    last[rows] = [by_moment.get(moment, len(last)) for moment in moments]
    return last
