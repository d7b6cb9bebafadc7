"""Tables of measurements that are not one header over its rows: transposed, with units, or with remarks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import refusal
from fastcal.formats.table.column import Column, is_blank
from fastcal.formats.table.layout import Record, clean, is_value, split_unit
from fastcal.formats.table.units import AMOUNT_UNIT, seconds_in

_Rows = Sequence[Sequence[str]]
_STATISTIC = re.compile(r"mean|average|avg|s\.?d\.?|std|stdev|sem?|n|rep(?:licate)? ?\d+|y\d+", re.IGNORECASE)
_UNIT = re.compile(rf"\(.*\)|\[.*\]|{AMOUNT_UNIT}|%|a\.?u\.?|AU|R[FL]U|OD\d*|h+:mm(?::ss)?|mm?:ss")
_NO_UNIT = ("", "-", "\u2013", "\u2014", ".")
_RULE = re.compile(r":?[-=\u2013\u2014]*:?")  # a line under the header, or a dash for each unit
_NAMELESS = re.compile(r"|Unnamed: \d+")
_TIME_CELL = re.compile(r"(?:[^\W\d]{1,9}[ .-]*)?[-+\u2212]?\.?\d|inf|steady", re.IGNORECASE)


def _cell(row: Sequence[str], position: int) -> str:
    return clean(row[position]) if position < len(row) else ""


def time_headings(rows: _Rows, is_time: Callable[[str], bool]) -> list[str]:
    """The cells that head times, below them or to their right. In a title, `Date` heads none."""
    found = []
    for index, row in enumerate(rows):
        for position, cell in enumerate(map(clean, row)):
            if cell and not is_value(cell) and is_time(cell):
                below = [_cell(other, position) for other in rows[index + 1 : index + 3]]
                # Under a title's `Date`, `Day` is the heading and no unit.
                if below and (_RULE.fullmatch(below[0]) or (_is_unit(below[0]) and cell.lower() != "date")):
                    below = below[1:]
                if (below and _TIME_CELL.match(below[0])) or _heads_row(row, position):
                    found.append(cell)
    return found


def _is_unit(cell: str) -> bool:
    return seconds_in(cell) is not None or _UNIT.fullmatch(cell) is not None


def _heads_row(row: Sequence[str], position: int) -> bool:
    cells = list(filter(None, map(clean, row[position + 1 :])))
    cells = cells[1:] if cells and _is_unit(cells[0]) else cells
    return len(cells) > 1 and all(map(_TIME_CELL.match, cells))


def is_transposed(rows: _Rows, is_time: Callable[[str], bool]) -> bool:
    """Whether the times stand in a row, and the first column holds the headings."""
    margin = _margin(rows)
    timed = [
        index for index, row in enumerate(rows) if is_time(_cell(row, margin)) and _heads_row(row, margin)
    ]
    if not timed or len(rows) < 2:
        return False
    below = [_cell(row, margin) for row in rows[timed[-1] + 1 :]]
    others = (clean(cell) for row in rows for cell in row[margin + 2 :] if not is_value(cell))
    beside = (_cell(row, margin + 1) for row in rows)
    return (
        not any(map(is_value, below))
        and not any(cell[:1].isdigit() for cell in below[:1])
        and any(is_value(_cell(rows[timed[-1]], margin + offset)[:1]) for offset in (1, 2))
        and not any(is_time(cell) and not _is_unit(cell) for cell in itertools.chain(others, beside))
    )


def _margin(rows: _Rows) -> int:
    """How many empty columns stand to the left of the table."""
    starts = [[position for position, cell in enumerate(row) if clean(cell)][:2] for row in rows]
    return min((filled[0] for filled in starts if len(filled) > 1), default=0)


def transposed(source: str, records: list[Record], max_cells: int) -> tuple[list[int], Iterator[Record]]:
    """The lines that become columns, and the rows. Those are numbered by their place within the lines."""
    filled = [sum(bool(clean(cell)) for cell in cells) for _, cells in records]
    # A line with one cell is a title, or a heading without values.
    records = [record for record, count in zip(records, filled, strict=True) if count > 1]
    rows = [cells for _, cells in records]
    if len(rows) * max(map(len, rows)) > max_cells:
        raise refusal(source, f"The table has more than the limit of {max_cells:,} cells.")
    return [line for line, _ in records], enumerate(itertools.zip_longest(*rows, fillvalue=""), start=1)


def whole_header(rows: _Rows, header: int, is_time: Callable[[str], bool]) -> tuple[list[str], int, int]:
    """The headings, with what a row above or below adds to them; and the header's first and last row."""
    headings = list(rows[header])
    if headings[0].startswith("# "):  # as numpy.savetxt writes it
        headings[0] = clean(headings[0][1:])
    time = next((position for position, cell in enumerate(headings) if is_time(cell)), None)
    first = last = header
    if header + 1 < len(rows) and _continues_header(rows[header + 1], time):
        headings, last = _joined(headings, rows[header + 1]), header + 1
    if header and time is not None:
        above, named = rows[header - 1], list(filter(None, headings))
        lacks_unit = not split_unit(headings[time])[1]
        if (
            lacks_unit
            and seconds_in(_cell(above, time))
            and all(_is_unit(cell) for cell in above if cell not in _NO_UNIT)
        ):
            headings, first = _joined(headings, above), header - 1
        elif len(set(named)) < len(named) and not any(above[: time + 1]) and sum(map(bool, above)) > 1:
            groups = _carried([_cell(above, position) for position in range(len(headings))])
            pairs = zip(headings, groups, strict=True)
            headings = [f"{name} ({group})" if name and group else name for name, group in pairs]
            first = header - 1
    return headings, first, last


def _continues_header(row: Sequence[str], time: int | None) -> bool:
    """Whether a row holds units, or words like Mean and SD, and no data."""
    cells = [cell for cell in row if cell not in _NO_UNIT and not is_blank(cell)]
    if all(map(_RULE.fullmatch, row)):
        return True
    if not cells or any(is_value(cell) and cell != "1" for cell in cells):
        return False
    if time is not None and _is_unit(_cell(row, time)):
        return True
    return all(_is_unit(cell) or _STATISTIC.fullmatch(cell) for cell in cells)


def _carried(cells: Sequence[str]) -> list[str]:
    """A heading that spans several columns is saved in the first of them."""
    carried: list[str] = []
    for cell in cells:
        carried.append(carried[-1] if carried and _NAMELESS.fullmatch(cell) else cell)
    return carried


def _joined(headings: list[str], row: Sequence[str]) -> list[str]:
    headings = headings + [""] * (len(row) - len(headings))
    joined = []
    for position, (heading, spanning) in enumerate(zip(headings, _carried(headings), strict=True)):
        cell = _cell(row, position)
        if _STATISTIC.fullmatch(cell) and cell != "N" * bool(heading):
            name, unit = split_unit(spanning)
            word = re.sub(r"^[yY]", "rep", cell)
            heading = f"{name} {word} ({unit})" if name and unit else f"{spanning} {word}"
        elif heading and cell not in _NO_UNIT and not (is_blank(cell) or _RULE.fullmatch(cell)):
            unit = cell[1:-1] if cell[0] + cell[-1] in ("()", "[]") else cell
            unit = unit.replace("(", "").replace(")", "")
            heading = heading if split_unit(heading)[1] == unit else f"{heading} ({unit})"
        joined.append(heading)
    return joined


def without_remarks(
    lines: NDArray[np.int32], columns: list[Column]
) -> tuple[NDArray[np.int32], list[Column]]:
    """Without the rows that hold one cell alone, if that is a comment with `#`, or words below the table."""
    if len(columns) < 2 or not len(lines):
        return lines, columns
    first = next((column for column in columns if any(column.texts)), columns[0])
    alone = np.all([column.empties() for column in columns if column is not first], axis=0)
    kept = np.ones(len(lines), np.bool_)
    at_end = len(lines) - 1
    for row in np.flatnonzero(alone)[::-1].tolist():
        text = first.text(row)
        if text.startswith("#") or (row == at_end and not is_value(text)):
            kept[row] = False
            at_end -= row == at_end
    if kept.all():
        return lines, columns
    return lines[kept], [Column.of(column.texts, column.codes[kept]) for column in columns]
