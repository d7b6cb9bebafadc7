"""A table that has been read: its columns by name, and the place of every cell for messages."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint, Faults
from fastcal.formats.table.column import Column

T = TypeVar("T")


@dataclass
class Table:
    """A column that the table lacks reads as empty cells. What is wrong with a cell goes to `faults`."""

    source: str
    columns: dict[str, Column]
    headings: dict[str, str]  # each column's name as the file spells it, units included
    header_line: int | None
    lines: NDArray[
        np.int32
    ]  # where each row starts in the file, counted from 1; in a DataFrame, its position
    faults: Faults
    separator: str = ""  # between the cells of a text file
    sheet: str = ""  # its name, in a workbook
    # Of a table that the file has transposed: the line of each column. `lines` then counts along those lines.
    column_lines: dict[str, int] = field(default_factory=dict)
    _reported_missing: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> Column:
        return self.columns.get(name) or Column([""] * bool(len(self)), np.zeros(len(self), np.int32))

    def require(self, name: str, understood: Collection[str] = ()) -> bool:
        """Whether there is a column `name`. If not, that is a fault, and its empty cells are none."""
        if name not in self.columns:
            self._reported_missing.add(name)
            template = "The column {} is missing."
            if len(self.columns) == 1:
                template += " Separate the columns with tabs, commas or semicolons."
            others = [other for other in self.columns if other not in understood]
            self.faults.add(Complaint(template, name, known=others), self.source, self.header_line)
        return name in self.columns

    def fault(self, row: int | None, column: str, complaint: Complaint, rows: int = 1) -> None:
        """Record a fault in a cell, or in the column's heading if `row` is None."""
        if column in self.column_lines:
            cell = None if row is None else str(self.lines[row])
            self.faults.add(complaint, self.source, self.column_lines[column], cell, rows)
        elif column not in self._reported_missing:
            line = self.header_line if row is None else int(self.lines[row])
            self.faults.add(complaint, self.source, line, self.headings.get(column, column), rows)

    def check(
        self, column: str, bad: NDArray[np.bool_], template: str, *details: NDArray[np.float64]
    ) -> None:
        """Record one fault for all `bad` rows. The first one's cell and `details` fill the template."""
        if bad.any():
            row, cells = int(bad.argmax()), self[column]
            values = (float(detail[row]) for detail in details)
            complaint = Complaint(template, cells.texts[cells.codes[row]], *values)
            self.fault(row, column, complaint, int(bad.sum()))

    def parse_distinct(self, name: str, parse: Callable[[str], T]) -> list[T | None]:
        """What `parse` makes of each of the column's texts; None, and a fault, where it complains."""
        column = self[name]
        values: list[T | None] = []
        for code, text in enumerate(column.texts):
            try:
                values.append(parse(text))
            except Complaint as complaint:
                first, counts = column.occurrences
                self.fault(int(first[code]), name, complaint, int(counts[code]))
                values.append(None)
        return values

    def parse(self, name: str, parse: Callable[[str], T]) -> list[T | None]:
        """As parse_distinct, for each row."""
        values = self.parse_distinct(name, parse)
        return [values[code] for code in self[name].codes.tolist()]

    def numbers(self, name: str, if_blank: str | None = None) -> NDArray[np.float64]:
        """Each row's number, NaN where there is none. With `if_blank`, a blank is a fault with that text."""
        column = self[name]

        def number(text: str) -> float:
            value = column.number(text)
            if if_blank and value != value:
                raise Complaint(if_blank)
            return value

        values = column.plain_numbers()
        if values is None or (if_blank and np.isnan(values).any()):
            values = np.array(self.parse_distinct(name, number), dtype=np.float64)
        return values[column.codes]
