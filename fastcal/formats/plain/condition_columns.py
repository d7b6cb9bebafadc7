"""The columns that tell conditions apart: their names, what they set, and a column for each condition."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint
from fastcal.formats.plain.cells import CellReader
from fastcal.formats.plain.data import EMPTY, Conditions, DataTable, Setting
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.plain.roles import Role, Roles, Where
from fastcal.formats.plain.words import OTHER_KINDS
from fastcal.formats.table import Column, Table, group_rows
from fastcal.formats.table.layout import heading_key, standard_spelling
from fastcal.model.expression import ONE, Expr, number, symbol

_SUMMARIES = ("total", "sum", "mean", "average")


def read_conditions(table: Table, roles: Roles) -> Conditions | None:
    """Where several columns name conditions, each combination is one."""
    found = roles.of("condition")
    if not found:
        return None
    columns = [table[role.column].distinct() for role in found]
    is_unnamed = np.any([column.empties() for column in columns], axis=0)
    names: dict[str, int] = {}
    codes = np.full(len(table), EMPTY, np.intp)
    groups = [rows for rows in group_rows(*(column.codes for column in columns)) if not is_unnamed[rows[0]]]
    firsts = [rows[0] for rows in groups]
    labels = [
        [_label(role, column.texts[code]) for code in column.codes[firsts].tolist()]
        for role, column in zip(found, columns, strict=True)
    ]
    for rows, name in zip(groups, map(", ".join, zip(*labels, strict=True)), strict=True):
        if names and len(rows) == 1 and name.lower() in _SUMMARIES:
            template = "{} looks like a summary of other rows. Remove the row, or rename the condition."
            table.fault(int(rows[0]), found[0].column, Complaint(template, name))
        codes[rows] = names.setdefault(name, len(names))
    return Conditions(found[0].column, list(names), codes)


def _label(role: Role, text: str) -> str:
    """A DataFrame with gaps has the subject 1 as 1.0, which is to match the 1 of another table."""
    is_whole = text.endswith(".0") and text[:-2].isdecimal()
    return (
        text[:-2]
        if is_whole and OTHER_KINDS.get(heading_key(role.heading)) == "subject"
        else standard_spelling(text)
    )


def _value(reader: CellReader, quantities: Quantities, text: str) -> Expr | None:
    if text in quantities.estimated:
        quantities.used.add(text)
        return symbol(text)
    value = reader.number(text)
    if math.isinf(value):
        raise Complaint("A value that is set must be finite, not {}.", text)
    return None if math.isnan(value) else number(value)


def _coded(values: list[Expr | None]) -> tuple[list[Expr], NDArray[np.intp]]:
    index: dict[Expr, int] = {}
    codes = [EMPTY if value is None else index.setdefault(value, len(index)) for value in values]
    return list(index), np.array(codes, np.intp)


def read_setting(table: Table, role: Role, quantities: Quantities) -> Setting:
    assert role.quantity is not None
    reader = CellReader(table, role)
    numbers = None if role.options else reader.column.plain_numbers()
    if (
        numbers is None
        or np.isinf(numbers).any()
        or not set(quantities.estimated).isdisjoint(reader.column.texts)
    ):
        parsed = table.parse_distinct(role.column, lambda text: _value(reader, quantities, text))
    else:
        parsed = [None if math.isnan(value) else number(value) for value in numbers.tolist()]
    values, codes = _coded(parsed)
    target, factor = role.quantity.name, ONE
    if species := quantities.amount_in_brackets(role.quantity):
        target, factor = species, symbol(quantities.model.species[species].compartment or "")
    return Setting(target, role.column, values, codes[reader.column.codes], reader.unit, factor)


def stacked(data: DataTable, roles: Roles, quantities: Quantities) -> DataTable:
    """A table with a column for each condition, as if it listed its rows once for each."""
    by_column = {role.column: role for role in roles.of("measured")}
    wheres = [by_column[each.column].where if each.column in by_column else () for each in data.series]
    if not any(wheres):
        return data
    groups: dict[Where, tuple[int, Role]] = {}
    for where, each in zip(wheres, data.series, strict=True):
        groups.setdefault(where, (len(groups), by_column[each.column]))
    table, count, size = data.table, len(groups), len(data.table)

    def everywhere(rows: NDArray[np.intp]) -> NDArray[np.intp]:
        return (np.arange(count)[:, None] * size + rows).ravel()

    shared = {each.column for each in roles.of("time", "condition", "setting", "preequilibration")}
    columns = {
        name: replace(table[name], codes=np.tile(table[name].codes, count))
        for name in table.columns
        if name in shared
    }
    settings = [replace(each, codes=np.tile(each.codes, count)) for each in data.settings]
    added = _settings_in_headings(data, groups, quantities)
    return replace(
        data,
        table=replace(table, columns=columns, lines=np.tile(table.lines, count)),
        time=None if data.time is None else np.tile(data.time, count),
        conditions=_conditions_in_headings(data, groups, added),
        series=[
            replace(each, rows=each.rows + groups[where][0] * size)
            for where, each in zip(wheres, data.series, strict=True)
        ],
        settings=settings + [replace(each, codes=np.repeat(each.codes, size)) for each in added],
        doses=[
            replace(
                each,
                rows=everywhere(each.rows),
                times=np.tile(each.times, count),
                amounts=np.tile(each.amounts, count),
                ends=np.tile(each.ends, count),
            )
            for each in data.doses
        ],
        inputs=[
            replace(each, rows=everywhere(each.rows), values=np.tile(each.values, count))
            for each in data.inputs
        ],
    )


def _settings_in_headings(
    data: DataTable, groups: dict[Where, tuple[int, Role]], quantities: Quantities
) -> list[Setting]:
    """With a code for each group."""
    table, found = data.table, []
    targets = {target: role for where, (_, role) in reversed(groups.items()) for target, _ in where}
    targets.pop("condition", None)
    for target, first in targets.items():
        if any(setting.target == target for setting in data.settings):
            table.fault(None, first.column, Complaint("Two columns set {}. Keep one.", target))
            continue
        texts = [dict(where).get(target, "") for where in groups]
        reader = CellReader(table, Role("setting", first.column, first.heading))
        reader.column = Column(texts, np.arange(len(texts), dtype=np.int32), reader.column.table_marks)
        parsed: list[Expr | None] = []
        for text, (_, role) in zip(texts, groups.values(), strict=True):
            try:
                parsed.append(_value(reader, quantities, text))
            except Complaint as complaint:
                complaint.remedy = ""
                table.fault(None, role.column, complaint)
                parsed.append(None)
        found.append(Setting(target, first.column, *_coded(parsed), reader.unit))
    return found


def _conditions_in_headings(
    data: DataTable, groups: dict[Where, tuple[int, Role]], added: list[Setting]
) -> Conditions | None:
    """None if the values that are set tell the conditions apart, as they would in rows."""
    is_named = any("condition" in dict(where) for where in groups)
    if not (is_named or data.conditions or any(EMPTY in each.codes for each in added)):
        return None
    labels = [
        dict(where).get("condition") or ", ".join(f"{name}={value}" for name, value in where) or "default"
        for where in groups
    ]
    column = next(iter(groups.values()))[1].column
    rows = data.conditions or Conditions(column, [""], np.zeros(len(data.table), np.intp))
    names: dict[str, int] = {}
    codes = []
    for label in labels:
        own = [names.setdefault(f"{name}, {label}" if name else label, len(names)) for name in rows.names]
        codes.append(np.array([*own, EMPTY], np.intp)[rows.codes])
    return Conditions(rows.column, list(names), np.concatenate(codes))
