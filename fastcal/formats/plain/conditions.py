"""Sorts the rows of plain tables into conditions, by their label and by what they set in the model."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint
from fastcal.formats.plain import records
from fastcal.formats.plain.data import EMPTY, Conditions, DataTable, Setting
from fastcal.formats.plain.estimates import find_target
from fastcal.formats.plain.options import finite_number
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.table import Column, group_rows, is_blank
from fastcal.model.expression import ONE, Expr, number

# A comma within a number is a decimal mark.
_SEPARATOR = re.compile(r";|,(?!\d)")

Rows = NDArray[np.intp]


@dataclass(eq=False)
class Condition:
    name: str
    parts: list[tuple[DataTable, Rows]] = field(default_factory=list)
    has_data: bool = False
    values: dict[str, Expr] = field(default_factory=dict)
    preequilibration: dict[str, Expr] | None = None  # from the column of that name


def read_conditions(
    tables: Sequence[DataTable], quantities: Quantities, start: float, by_name: bool
) -> list[Condition]:
    """In order of appearance. Rows of several tables that have one label are one condition.

    A table without measurements and labels, such as a measured temperature, is part of every condition.
    With `by_name`, even a single table lends its name to its conditions.
    """
    found: dict[str, Condition] = {}
    shared = [data for data in tables if not data.series and data.conditions is None]
    own = [data for data in tables if data.series or data.conditions is not None]
    labels = Counter(data.label for data in own if data.conditions is None)
    for data in own:
        # Files in several folders, and sheets of several workbooks, may have one name.
        unique = data.label if labels[data.label] == 1 else data.table.source
        label = unique if by_name or len(own) > 1 else None
        has_data = data.has_data()
        groups = _labelled(data.conditions) if data.conditions else _unlabelled(data, quantities, label)
        for name, rows in groups:
            condition = found.setdefault(name, Condition(name))
            condition.parts.append((data, rows))
            condition.has_data |= bool(has_data[rows[0]] or has_data[rows].any())
    for condition in found.values():
        condition.parts += [(data, np.arange(len(data.table))) for data in shared if condition.has_data]
        for data, rows in condition.parts:
            for setting in data.settings:
                _add_value(condition, data, setting, rows, quantities, start)
    for data in tables:
        if data.preequilibration is not None:
            _add_preequilibration(data, data.preequilibration, list(found.values()), quantities)
    return list(found.values())


def timed_rows(data: DataTable) -> Rows:
    """Those with a dose or an input."""
    rows = [each.rows for each in data.doses] + [each.rows for each in data.inputs]
    return np.concatenate([np.arange(0), *rows])


def _labelled(labels: Conditions) -> Iterator[tuple[str, Rows]]:
    for rows in group_rows(labels.codes):
        if labels.codes[rows[0]] != EMPTY:
            yield labels.names[labels.codes[rows[0]]], rows


def _unlabelled(data: DataTable, quantities: Quantities, label: str | None) -> Iterator[tuple[str, Rows]]:
    """Rows that set the same values are one condition."""
    table, is_used = data.table, data.has_data()
    is_used[timed_rows(data)] = True
    for setting in data.settings:
        blank = table[setting.column].blanks() & (setting.codes == EMPTY) & is_used
        if blank.any() and not records.refuse_sparse_column(data, setting, quantities):
            template = "The cell is empty. Fill it, or name each row's condition in a column `condition`."
            table.check(setting.column, blank, template)
    keys = [setting.codes for setting in data.settings]
    before = table[data.preequilibration or ""].distinct()
    groups = [rows for rows in group_rows(before.codes, *keys) if is_used[rows].any()]
    if not table.faults:
        records.refuse_time_courses(data, groups, quantities)

    names = [_described(data, int(rows[0]), before, "{:.12g}".format) for rows in groups]
    if len(set(names)) < len(names):
        names = [_described(data, int(rows[0]), before, repr) for rows in groups]
    for name, rows in zip(map(quantities.shown, names), groups, strict=True):
        if label is not None:
            yield f"{label}: {name}" if len(groups) > 1 else label, rows
        else:
            yield name or "default", rows


def _described(data: DataTable, row: int, preequilibration: Column, written: Callable[[float], str]) -> str:
    values = {each.target: each.values[each.codes[row]] for each in data.settings if each.codes[row] != EMPTY}
    parts = [f"{name.replace('#', '.')}={each.name or written(each.value)}" for name, each in values.items()]
    if len(preequilibration.texts) > 1 and preequilibration.text(row):
        parts.append(f"after {preequilibration.text(row)}")
    return ", ".join(parts)


def _add_value(
    condition: Condition, data: DataTable, setting: Setting, rows: Rows, quantities: Quantities, start: float
) -> None:
    codes = setting.codes[rows].tolist()
    code = next((each for each in codes if each != EMPTY), EMPTY)
    if code == EMPTY:
        return
    value = setting.values[code] if setting.factor is ONE else setting.values[code] * setting.factor
    is_same = condition.values.setdefault(setting.target, value) is value
    if is_same and codes.count(code) == len(codes):
        return
    filled = rows[setting.codes[rows] != EMPTY]
    others = filled[setting.codes[filled] != code] if is_same else filled
    if len(others):
        reason = (
            "{} has another value earlier in this condition, but such a column sets it once, at the start."
        )
        records.refuse(data, setting, quantities, reason, int(others[0]), len(others))
    elif len(filled) < len(rows):
        records.check_timed_values(data, setting, rows, filled, quantities, start)


def _add_preequilibration(
    data: DataTable, column: str, conditions: Sequence[Condition], quantities: Quantities
) -> None:
    parsed = data.table.parse_distinct(column, lambda text: _assignments(text, quantities))
    codes = data.table[column].codes
    for condition in conditions:
        for rows in (rows for part, rows in condition.parts if part is data):
            for code, first in zip(*np.unique(codes[rows], return_index=True), strict=True):
                if parsed[code] is None:
                    continue
                if condition.preequilibration not in (None, parsed[code]):
                    template = "The condition {} has another pre-equilibration in other rows. Keep one."
                    data.table.fault(int(rows[first]), column, Complaint(template, condition.name))
                condition.preequilibration = parsed[code]


def _assignments(text: str, quantities: Quantities) -> dict[str, Expr] | None:
    if is_blank(text):
        return None
    values: dict[str, Expr] = {}
    for item in _SEPARATOR.split(text.strip("; ")):
        name, equals, value = map(str.strip, item.partition("="))
        if not equals:
            template = (
                "{} does not say which values hold in the pre-equilibration. Write them as in EGF=0; X=1."
            )
            raise Complaint(template, text)
        target = existing_target(name, quantities)
        if target in values:
            raise Complaint("{} is given twice. Keep one value.", name)
        values[target] = number(finite_number(name, value.replace(",", ".")))
    return values


def existing_target(name: str, quantities: Quantities) -> str:
    """The key in `Model.initial` for a name that the model must have."""
    model = quantities.model
    target = quantities.name(name) or find_target(name, model)
    if target is None:
        raise Complaint(
            "{} is not in the model. Name one of its constants or species.", name, known=quantities.names
        )
    if target not in model.initial or target in model.constraints:
        raise Complaint("A rule of the model sets {}. Name the parameters of that rule instead.", name)
    return target
