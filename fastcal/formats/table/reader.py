"""Reads a file of delimited text, or a workbook, into a Table."""

from __future__ import annotations

import csv
import itertools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, Faults, FaultsError, did_you_mean, quoted, refusal
from fastcal.formats.table import arrangement
from fastcal.formats.table.blanks import blank_records, has_blank_separators
from fastcal.formats.table.column import MANY_TEXTS, Column, decimal_marks, is_number
from fastcal.formats.table.decoding import decode, read_bytes
from fastcal.formats.table.layout import (
    SAMPLE_ROWS,
    Record,
    clean,
    column_names,
    find_header,
    heading_key,
    is_value,
    with_whole_brackets,
)
from fastcal.formats.table.table import Table
from fastcal.formats.table.workbook import Sheet, is_workbook, read_workbook

MAX_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 50_000_000

_SEPARATORS = "\t;,|"  # where several fit equally well, the earlier one wins
_CHUNK_ROWS = 500
_EMPTY_FILE = "The file is empty. A table needs at least a row of column names."
_INDEX_HEADING = re.compile(r"|#|Unnamed: 0(\.\d+)?")
_Records = Iterator[Record]


@dataclass(frozen=True)
class _Reading:
    """How to read. With `is_time`, the table may be transposed, and its header may have two rows."""

    known: Collection[str]
    faults: Faults
    repeats: bool
    is_time: Callable[[str], bool] | None = None

    def names_in(self, rows: Sequence[Sequence[str]]) -> list[str]:
        """The cells that mark the header among these rows."""
        return [*self.known, *(arrangement.time_headings(rows, self.is_time) if self.is_time else ())]


def read_table(
    path: str | os.PathLike[str],
    known: Collection[str] = (),
    faults: Faults | None = None,
    *,
    repeats: bool = False,
) -> Table:
    """Read a table. A heading that is a `known` name but for case, spaces or a unit is given that name.

    Raises a FaultsError if the file is no table. Later faults in its cells are collected in `faults`.
    With `repeats`, columns may share a heading, and the later ones get a made-up name.
    """
    reading = _Reading(known, Faults() if faults is None else faults, repeats)
    return _read(os.fspath(path), reading)[0]


def read_sheets(
    path: str,
    known: Collection[str],
    faults: Faults,
    is_time: Callable[[str], bool],
    sheet: str | None = None,
) -> list[Table]:
    """As read_table, for a file of measurements: every sheet that has some, or else the one named.

    `is_time` tells the heading of a time column, which shows how the table is arranged.
    """
    return _read(path, _Reading(known, faults, True, is_time), sheet)


def _read(source: str, reading: _Reading, sheet: str | None = None) -> list[Table]:
    content = read_bytes(Path(source), MAX_BYTES)
    if is_workbook(content):
        return _workbook_tables(source, read_workbook(content, source), reading, sheet)
    if sheet is not None:
        raise refusal(source, f"This is no workbook, so it has no sheet {quoted(sheet)}.")
    text = decode(content, source)
    if text.count("\n") > MAX_ROWS + SAMPLE_ROWS:
        raise refusal(source, f"The table has more than the limit of {MAX_ROWS:,} rows.")
    lines = [line + "\n" for line in text.split("\n")]
    del content, text
    usual_limit = csv.field_size_limit(MAX_BYTES)
    try:
        return [_text_table(source, lines, reading)]
    finally:
        csv.field_size_limit(usual_limit)


def _text_table(source: str, lines: list[str], reading: _Reading) -> Table:
    scores = {separator: _score(lines, separator, reading) for separator in _SEPARATORS}
    separator = max(scores, key=lambda separator: scores[separator][0])
    if not scores[separator][1] and has_blank_separators(lines):
        return _table(source, reading, blank_records(source, lines), " ")
    try:
        return _table(source, reading, _records(source, lines, separator), separator)
    except _QuoteError:
        if separator != "\t":
            raise
        # Tab-separated text need not quote at all, and then a quote is a character like any other.
        return _table(source, reading, _records(source, lines, separator, quotes=False), separator)


def _workbook_tables(source: str, sheets: list[Sheet], reading: _Reading, name: str | None) -> list[Table]:
    if name is not None:
        chosen = [sheet for sheet in sheets if sheet.name == name]
        if not chosen:
            hint = did_you_mean(name, [sheet.name for sheet in sheets])
            raise refusal(source, f"The workbook has no sheet {quoted(name)} with cells in it.{hint}")
    else:
        visible = [sheet for sheet in sheets if sheet.is_visible]
        if not visible:
            raise refusal(source, _EMPTY_FILE)
        chosen = _sheets_with_data(visible, reading)
        unread = [sheet for sheet in visible if sheet not in chosen]
        if unread := list(filter(_may_hold_data, unread)) if reading.is_time else unread:
            read = ", ".join(quoted(sheet.name) for sheet in chosen)
            others = ", ".join(quoted(sheet.name) for sheet in unread)
            text = f"{source}: only the sheet{'s' * (len(chosen) > 1)} {read} "
            text += f"{'are' if len(chosen) > 1 else 'is'} read, not {others}."
            if reading.is_time:
                text += f" To choose sheets, give each as {Path(source).name}#{chosen[0].name}."
            warnings.warn(text, FastcalWarning, stacklevel=1)
    tables = []
    for sheet in chosen:
        place = f"{source}#{sheet.name}" if name is not None or len(chosen) > 1 else source
        sheet.check()
        tables.append(_table(place, reading, sheet.rows(), ""))
        tables[-1].sheet = sheet.name if place != source else ""
    return tables


def _may_hold_data(sheet: Sheet) -> bool:
    """Notes have words, and perhaps a number beside a word. Anything longer may be a table."""
    rows = [[cell for cell in map(clean, cells) if cell] for _, cells in _sample(sheet.rows())]
    counts = [sum(map(is_value, row)) for row in rows]
    return len(rows) == SAMPLE_ROWS or max(counts, default=0) > 1 or 2 * sum(counts) >= len(rows)


def _sheets_with_data(sheets: list[Sheet], reading: _Reading) -> list[Sheet]:
    """Those with a time column; failing that, those with known headings; failing that, the first."""
    if len(sheets) == 1:
        return sheets
    keys = set(map(heading_key, reading.known))
    timed, headed = [], []
    for sheet in sheets:
        rows = [cells for _, cells in _sample(sheet.rows())]
        if reading.is_time and arrangement.time_headings(rows, reading.is_time):
            timed.append(sheet)
        if any(sum(heading_key(cell) in keys for cell in row if cell) > 1 for row in rows):
            headed.append(sheet)
    return timed or (headed if reading.is_time else headed[:1]) or sheets[:1]


class _QuoteError(FaultsError):
    pass


def _records(source: str, lines: list[str], separator: str, quotes: bool = True) -> _Records:
    quote = '"' if quotes else None
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        message = "A quoted cell does not end at a separator. Close the quote, and double any quote inside."
        raise _QuoteError(refusal(source, message, line).faults) from None


def _is_filled(cells: Sequence[str]) -> bool:
    return any(map(clean, cells))


def _sample(records: _Records) -> list[Record]:
    return list(itertools.islice((record for record in records if _is_filled(record[1])), SAMPLE_ROWS))


def _score(lines: list[str], separator: str, reading: _Reading) -> tuple[tuple[float, ...], bool]:
    """How well the separator fits, and whether it gives most rows the same several columns."""
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    sample = [row[:MAX_COLUMNS] for row in itertools.islice(filter(_is_filled, rows), SAMPLE_ROWS)]
    if not sample:
        return (), False
    header, score = find_header(sample, reading.names_in(sample))
    return score, len(sample[header]) > 1 and score[-1] > 0.5


def _table(source: str, reading: _Reading, records: _Records, separator: str) -> Table:
    sample = _sample(records)
    if not sample:
        raise refusal(source, _EMPTY_FILE)
    column_lines: list[int] = []
    if reading.is_time and arrangement.is_transposed([cells for _, cells in sample], reading.is_time):
        column_lines, records = arrangement.transposed(source, [*sample, *records], MAX_CELLS)
        sample = _sample(records)
    if max(len(cells) for _, cells in sample) > MAX_COLUMNS:
        raise refusal(source, f"The table has more than the limit of {MAX_COLUMNS:,} columns.")
    rows = [[clean(cell) for cell in cells] for _, cells in sample]
    header = 0 if column_lines else find_header(rows, reading.names_in(rows))[0]
    if separator == "," and not column_lines:
        rows[header] = with_whole_brackets(rows[header])
    header_line, headings = column_lines[0] if column_lines else sample[header][0], rows[header]
    if all(map(is_number, filter(None, headings))):
        raise refusal(source, "The table has no header. Add a row of column names above.", header_line)
    first, last = header, header
    if reading.is_time:
        headings, first, last = arrangement.whole_header(rows, header, reading.is_time)
    _check_title(source, sample[:first], headings)
    lines, columns = _columns(source, itertools.chain(sample[last + 1 :], records), len(headings))
    if reading.is_time:
        lines, columns = arrangement.without_remarks(lines, columns)
    if len(columns) == len(headings) + 1 and columns[0].is_index() and all(columns[-1].texts):
        headings.insert(0, "")  # R gives its row names no heading
    headings += [""] * (len(columns) - len(headings))

    table = Table(source, {}, {}, header_line, lines, reading.faults, separator)
    _add_columns(table, headings, columns, column_lines, reading)
    texts = [text for column in table.columns.values() for text in column.texts]
    marks = decimal_marks(texts)
    if not marks and separator == ";" and any("," in text and is_number(text) for text in texts):
        marks = ","
    for column in table.columns.values():
        column.table_marks = marks
    return table


def _add_columns(
    table: Table, headings: list[str], columns: list[Column], column_lines: list[int], reading: _Reading
) -> None:
    misfits = Faults()
    for position, name in enumerate(column_names(headings, reading.known)):
        column = columns[position]
        if _INDEX_HEADING.fullmatch(name) and not table.columns and column.is_index():
            continue
        if name in table.columns and reading.repeats:
            name += f"#{position}"
        if name in table.columns:
            complaint = Complaint("Two columns are named {}. Rename or remove one.", name)
            misfits.add(complaint, table.source, table.header_line)
        elif name:
            table.columns[name], table.headings[name] = column, headings[position]
            if column_lines:
                table.column_lines[name] = column_lines[position]
        elif any(column.texts):
            rows = np.flatnonzero(~column.empties())
            template = "Cell {} of the row, {}, has no heading. Add one, or look for a separator too many."
            complaint = Complaint(template, position + 1, column.texts[column.codes[rows[0]]])
            line = int(table.lines[rows[0]])
            if column_lines:
                complaint, line = Complaint("This row has no heading. Add one."), column_lines[position]
            misfits.add(complaint, table.source, line, rows=len(rows))
    misfits.raise_if_any()


def _check_title(source: str, above: list[Record], headings: list[str]) -> None:
    """Rows above the header are skipped, so they must hold neither data nor what tells columns apart."""
    named = list(filter(None, headings))
    for line, cells in above:
        filled = list(filter(None, map(clean, cells)))
        if sum(map(is_number, filled)) >= max(2, len(filled) / 2):
            remedy = "Keep one table in the file."
            if not clean(cells[0]):
                remedy = f"If these are the times, write `time` in its first cell. If not, {remedy.lower()}"
            raise refusal(source, f"This row of numbers is above the header. {remedy}", line)
        if len(filled) > 1 and len(set(named)) < len(named) and line == above[-1][0]:
            raise refusal(source, "The header seems to have two rows. Give each column one heading.", line)


class _GrowingColumn:
    """Looks cells up among the earlier ones, until they prove to be measured values, which seldom repeat."""

    def __init__(self, empty_rows: int) -> None:
        self._index: defaultdict[str, int] = defaultdict(itertools.count(1).__next__, {"": 0})
        self._codes = [np.zeros(empty_rows, np.int32)]
        self._unchecked: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        if self._unchecked or (len(self._index) > MANY_TEXTS and is_number(cells[0])):
            self._unchecked += cells
        else:
            self._codes.append(np.fromiter(map(self._index.__getitem__, cells), np.int32, len(cells)))

    def finish(self) -> Column:
        texts = [*self._index, *self._unchecked]
        codes = np.concatenate([*self._codes, np.arange(len(self._index), len(texts), dtype=np.int32)])
        return Column(list(map(str.strip if all(map(str.isascii, texts)) else clean, texts)), codes)


def _columns(source: str, records: _Records, width: int) -> tuple[NDArray[np.int32], list[Column]]:
    """The rows that are not empty, turned into at least `width` columns."""
    lines: list[int] = []
    growing = [_GrowingColumn(0) for _ in range(width)]
    while chunk := list(itertools.islice(records, _CHUNK_ROWS)):
        starts, rows = zip(*chunk, strict=True)
        width = max(width, *map(len, rows))
        if width > MAX_COLUMNS or width * (len(lines) + len(rows)) > MAX_CELLS:
            limits = f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
            raise refusal(source, f"The table has more than the limit of {limits}.")
        growing += [_GrowingColumn(len(lines)) for _ in range(width - len(growing))]
        # A row that ends early has empty cells; the extra row makes every column appear.
        for column, cells in zip(
            growing, itertools.zip_longest(*rows, [""] * width, fillvalue=""), strict=True
        ):
            column.extend(cells[:-1])
        lines += starts

    columns = [column.finish() for column in growing]
    filled = ~np.all([column.empties() for column in columns], axis=0)
    return np.array(lines, np.int32)[filled], [Column.of(each.texts, each.codes[filled]) for each in columns]
