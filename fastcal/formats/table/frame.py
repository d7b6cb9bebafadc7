"""Tables as DataFrames. pandas is imported late, since that takes as long as loading a problem."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import FRAME, Complaint, Faults
from fastcal.formats.table.arrangement import is_transposed, whole_header
from fastcal.formats.table.column import Column
from fastcal.formats.table.layout import SAMPLE_ROWS, clean
from fastcal.formats.table.table import Table

if TYPE_CHECKING:
    import pandas as pd


def from_frame(frame: pd.DataFrame, faults: Faults, is_time: Callable[[str], bool] | None = None) -> Table:
    """A DataFrame as if it had been read from a file. An index counts as columns if it has a name.

    With `is_time`, which tells the heading of a time column, the frame may be arranged as read_sheets allows.
    """
    import pandas as pd

    if is_time:
        frame = _upright(frame, is_time)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    table = Table(FRAME, {}, {}, None, np.arange(len(frame), dtype=np.int32), faults)
    for position, label in enumerate(frame.columns):
        cells = frame.iloc[:, position]
        codes, values = pd.factorize(cells.map(str, na_action="ignore") if cells.dtype == object else cells)
        texts = [*(clean(str(value)) for value in values.tolist()), ""]
        heading = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        name = f"{heading}#{position}" if heading in table.columns else heading
        table.columns[name] = Column.of(texts, (codes % len(texts)).astype(np.int32))
        table.headings[name] = clean(heading)
    if is_time:
        _join_units(table, is_time)
    return table


def _upright(frame: pd.DataFrame, is_time: Callable[[str], bool]) -> pd.DataFrame:
    """The frame with its times in a column, if they were in an index without a name, or in a row."""
    import pandas as pd

    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        has_time = frame.index.name is not None or any(is_time(str(label)) for label in frame.columns)
        return frame if has_time else frame.rename_axis("time")
    if frame.empty or frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        return frame
    turned = frame
    if not isinstance(frame.index[0], str):
        turned = frame.iloc[:, 1:].set_axis(frame.iloc[:, 0]).rename_axis(index=frame.columns[0])
    corner = str(turned.columns.name or turned.index.name or "")
    sample = turned.iloc[:SAMPLE_ROWS, :SAMPLE_ROWS].astype(object).fillna("")
    rows = [[corner, *map(str, sample.columns)], *(list(map(str, row)) for row in sample.itertuples())]
    if not is_transposed(rows, is_time):
        return frame
    return turned.rename_axis(index=None, columns=corner if is_time(corner) else None).T


def _join_units(table: Table, is_time: Callable[[str], bool]) -> None:
    """pandas takes a row of units for data."""
    columns = table.columns.values()
    rows = [[column.text(row) for column in columns] for row in range(min(len(table), SAMPLE_ROWS))]
    headings, _, last = whole_header([list(table.headings.values()), *rows], 0, is_time)
    if last:
        table.headings = dict(zip(table.headings, headings, strict=True))
        table.columns = {name: Column.of(each.texts, each.codes[1:]) for name, each in table.columns.items()}
        table.lines = table.lines[1:]


def to_frame(tables: Sequence[Table], text_columns: Collection[str] = ()) -> pd.DataFrame:
    """The rows of `tables`, one after another. A column of numbers holds floats, and an empty cell NaN."""
    import pandas as pd

    frames = [
        pd.DataFrame({name: _values(column, name in text_columns) for name, column in table.columns.items()})
        for table in tables
    ]
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)


def _values(column: Column, is_text: bool) -> NDArray[Any]:
    values = None if is_text else _numbers(column)
    if values is None:
        values = np.array([text or np.nan for text in column.texts], dtype=object)
    return values[column.codes]


def _numbers(column: Column) -> NDArray[Any] | None:
    values = column.plain_numbers()
    try:
        return np.array([column.number(text) for text in column.texts]) if values is None else values
    except Complaint:
        return None
