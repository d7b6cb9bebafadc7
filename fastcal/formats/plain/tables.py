"""From the user's files, sheets and DataFrames to typed columns with roles."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from fastcal.errors import InputError
from fastcal.formats.faults import FRAME, Complaint, Faults, refusal
from fastcal.formats.plain import nonmem
from fastcal.formats.plain.cells import CellReader
from fastcal.formats.plain.condition_columns import read_conditions, read_setting, stacked
from fastcal.formats.plain.data import EMPTY, Conditions, DataTable, Input
from fastcal.formats.plain.doubts import check_doubts, check_model_units
from fastcal.formats.plain.meanings import Meanings, option
from fastcal.formats.plain.measured import read_series
from fastcal.formats.plain.notes import describe
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.plain.roles import Roles, is_time, read_roles
from fastcal.formats.plain.time_axis import Axis, align
from fastcal.formats.plain.time_headings import with_time_column
from fastcal.formats.plain.times import Times, read_times
from fastcal.formats.plain.words import COMMON_KINDS, HEADER_WORDS, time_heading
from fastcal.formats.table import Table, from_frame, read_sheets
from fastcal.formats.table.arrangement import time_headings
from fastcal.formats.table.decoding import read_bytes
from fastcal.formats.table.layout import SAMPLE_ROWS, heading_key
from fastcal.formats.table.reader import MAX_BYTES
from fastcal.formats.table.units import is_same_unit, time_unit_name
from fastcal.formats.table.workbook import is_workbook, read_workbook

_WANTED = "Give the table to fit: the path of a text file or a workbook, a DataFrame, or a list of those."


@dataclass
class _Source:
    label: str
    table: Table
    file: str | None


@dataclass
class _Headed:
    """A table as far as it can be read without the others."""

    source: _Source
    roles: Roles
    conditions: Conditions | None
    times: Times | None


def read_tables(data: object, quantities: Quantities, columns: object, faults: Faults) -> list[DataTable]:
    """One DataTable for each file, sheet or DataFrame in `data`, with headings read as `columns` says.

    A file that is no table raises a FaultsError. Faults in headings and cells are collected in `faults`.
    """
    meanings = Meanings(columns)
    headed = []
    for source in list(_sources(data, meanings, quantities, faults)):
        source.table = with_time_column(source.table, meanings)
        roles = read_roles(source.table, meanings, quantities)
        conditions = read_conditions(source.table, roles)
        nonmem.apply_records(source.table, roles, conditions, quantities)
        headed.append(_Headed(source, roles, conditions, read_times(source.table, roles)))
    timed = [(each.source.table, each.times, each.conditions) for each in headed if each.times]
    axes = iter(align(timed, quantities.model.time_unit))
    tables = [_typed(each, next(axes) if each.times else None, meanings, quantities) for each in headed]
    meanings.check_all_used(faults)
    _check_units(tables)
    return _with_brief_notes(tables)


def split_sheet(path: str) -> tuple[str, str | None]:
    """The file and the sheet in `book.xlsx#Sheet`. A file that has such a name comes first."""
    if not os.path.exists(path):
        for position in (at for at, letter in enumerate(path) if letter == "#"):
            if os.path.isfile(path[:position]):
                return path[:position], path[position + 1 :]
    return path, None


def first_of_several_sheets(path: str) -> str | None:
    """The first sheet with a column `time`. None for a text file, or if no other sheet has times."""
    content = read_bytes(Path(path), MAX_BYTES)
    ranks = {}
    for sheet in read_workbook(content, path) if is_workbook(content) else ():
        rows = [cells for _, cells in islice(sheet.rows(), SAMPLE_ROWS)]
        if sheet.is_visible and (found := time_headings(rows, lambda text: bool(time_heading(text)))):
            ranks[sheet.name] = any(COMMON_KINDS.get(heading_key(text)) == "time" for text in found)
    return max(ranks, key=ranks.__getitem__) if len(ranks) > 1 else None


def _sources(data: object, meanings: Meanings, quantities: Quantities, faults: Faults) -> Iterator[_Source]:
    entries: list[tuple[str | None, object]] = [(None, data)]
    if isinstance(data, Mapping):
        entries = [(str(label), each) for label, each in data.items()]
    elif isinstance(data, list | tuple):
        entries = [(None, each) for each in data]
    if not entries:
        raise refusal("data", _WANTED)
    known = [*HEADER_WORDS, *quantities.names, *meanings.headings]
    heads_time = partial(is_time, meanings=meanings, quantities=quantities)
    is_unreadable = False
    for position, (label, each) in enumerate(entries, start=1):
        if isinstance(each, str | os.PathLike):
            file, sheet = split_sheet(os.fspath(each))
            try:
                tables = read_sheets(file, known, faults, heads_time, sheet)
            except InputError as error:
                faults.include(error, file)
                tables, is_unreadable = [], True
            for table in tables:
                own = table.sheet or Path(file).stem
                yield _Source(
                    own if label is None else f"{label}, {own}" if tables[1:] else label, table, file
                )
            continue
        import pandas as pd

        if not isinstance(each, pd.DataFrame):
            raise refusal("data", _WANTED)
        table = from_frame(each, faults, heads_time)
        if len(entries) > 1:
            table.source = f"{FRAME} {label or position}"
        yield _Source(label or f"table{position}", table, None)
    if is_unreadable:
        faults.raise_if_any()


def _typed(headed: _Headed, axis: Axis | None, meanings: Meanings, quantities: Quantities) -> DataTable:
    table, roles, times = headed.source.table, headed.roles, headed.times
    axis = axis or Axis(np.zeros(len(table)), quantities.model.time_unit)
    series, companions = read_series(table, roles, meanings, quantities)
    preequilibration = roles.one("preequilibration")
    data = DataTable(
        label=headed.source.label,
        table=table,
        file=headed.source.file,
        time_column=times.role.column if times else None,
        time=axis.time if times else None,
        time_label=axis.label,
        time_unit=time_unit_name(axis.unit) if axis.unit else "",
        time_factor=axis.factor,
        time_of=axis.time_of,
        conditions=headed.conditions,
        series=series,
        is_long=roles.one("observable") is not None,
        settings=[read_setting(table, role, quantities) for role in roles.of("setting")],
        doses=nonmem.read_doses(table, roles, axis, quantities),
        inputs=list(_inputs(table, roles)),
        preequilibration=preequilibration.column if preequilibration else None,
        notes=[],
    )
    _check_rows(data, roles)
    if times is None:  # then they are refused, or another heading is
        data = replace(data, doses=[], inputs=[])
    if not table.faults:
        check_doubts(data, roles, quantities)
    data = stacked(replace(data, notes=describe(data, roles, companions, axis.note)), roles, quantities)
    if not table.faults:
        check_model_units(data, roles, quantities)
    return data


def _inputs(table: Table, roles: Roles) -> Iterator[Input]:
    for role in roles.of("input", "linear input"):
        assert role.quantity is not None
        values = CellReader(table, role).numbers()
        rows = np.flatnonzero(~np.isnan(values))
        if len(rows):
            yield Input(role.quantity.name, role.column, rows, values[rows], role.kind == "linear input")


def _check_rows(data: DataTable, roles: Roles) -> None:
    """Whatever a row holds needs a time and, if conditions have names, a name."""
    table = data.table
    is_event = np.zeros(len(table), np.bool_)
    for rows in [each.rows for each in data.doses] + [each.rows for each in data.inputs]:
        is_event[rows] = True
    is_used = is_event | data.has_data()
    if data.time is not None and data.time_column is not None:
        table.check(
            data.time_column, np.isnan(data.time) & is_used, "The time is missing. Give one in every row."
        )
        if not table.faults:
            table.check(
                data.time_column, np.isinf(data.time) & is_event, "A dose or an input needs a finite time."
            )
    elif is_event.any() and roles.complete:
        remedy = f"If it has another heading, name that as in {option('Heading', 'time')}."
        table.faults.add(
            Complaint("The column {} is missing.", "time", remedy=remedy), table.source, table.header_line
        )
    if data.conditions is not None:
        is_unnamed = (data.conditions.codes == EMPTY) & is_used
        table.check(data.conditions.column, is_unnamed, "The cell is empty. Name the condition in every row.")


def _check_units(tables: list[DataTable]) -> None:
    """Units of amounts are not converted, so all tables must agree on them."""
    first: dict[object, tuple[str, DataTable]] = {}
    for data in tables:
        columns: list[tuple[object, str, str]] = [
            (each.quantity.value, each.unit, each.column) for each in data.series
        ]
        columns += [(each.target, each.unit, each.column) for each in data.settings]
        for key, unit, column in columns:
            earlier, other = first.setdefault(key, (unit, data)) if unit else (unit, data)
            if not is_same_unit(unit, earlier) and not data.table.faults:
                template = "The unit is {} here, but {} elsewhere in {}. Convert the values to one."
                data.table.fault(None, column, Complaint(template, unit, earlier, other.table.source))


def _with_brief_notes(tables: list[DataTable]) -> list[DataTable]:
    """Tables that were read alike share their notes."""
    alike: dict[tuple[str, ...], list[int]] = {}
    for position, data in enumerate(tables):
        alike.setdefault(tuple(data.notes), []).append(position)
    notes = {}
    for lines, (first, *others) in alike.items():
        more = f", and {len(others)} more table{'s' * (len(others) > 1)} alike" if others else ""
        source = tables[first].table.source
        notes[first] = [f"Columns of {source if source.isprintable() else repr(source)}{more}:", *lines]
    return [replace(data, notes=notes.get(position, [])) for position, data in enumerate(tables)]
