"""A table with a column for each time, as in `subject,0,1,2,4`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastcal.formats.faults import Complaint
from fastcal.formats.plain.meanings import Meanings
from fastcal.formats.table import Column, Table
from fastcal.formats.table.dates import is_time_text
from fastcal.formats.table.reader import MAX_CELLS


def with_time_column(table: Table, meanings: Meanings) -> Table:
    """The rows once for each time, where `columns` gives headings a meaning like `B (time=2)`."""
    meanings.expect(list(table.headings.values()))
    timed: dict[str, tuple[str, str]] = {}
    for column, heading in table.headings.items():
        if meanings.is_given(heading) and (not meanings.is_catch_all(heading) or is_time_text(heading)):
            with suppress(Complaint):  # said when the heading is read
                if (meaning := meanings.of(heading)) and "time" in meaning.pairs:
                    pairs = ", ".join(
                        f"{name}={value}" for name, value in meaning.pairs.items() if name != "time"
                    )
                    timed[column] = (
                        meaning.pairs["time"],
                        f"{meaning.text} ({pairs})" if pairs else meaning.text,
                    )
    if not timed:
        return table
    times = {
        time: position for position, time in enumerate(dict.fromkeys(time for time, _ in timed.values()))
    }
    size, marks = len(table), table[next(iter(timed))].table_marks
    if size * len(times) * (len(table.columns) - len(timed) + 1) > MAX_CELLS:
        complaint = Complaint(
            f"With a row for each time, the table has more than the limit of {MAX_CELLS:,} cells."
        )
        table.faults.add(complaint, table.source, table.header_line)
        table.faults.raise_if_any()

    # A second column for one quantity and time holds replicates.
    gathered: dict[tuple[str, int], dict[int, Column]] = {}
    repeats: dict[tuple[str, str], int] = {}
    for column, (time, heading) in timed.items():
        repeats[time, heading] = repeats.get((time, heading), 0) + 1
        gathered.setdefault((heading, repeats[time, heading]), {})[times[time]] = table[column]

    columns = {
        name: replace(column, codes=np.repeat(column.codes, len(times)))
        for name, column in table.columns.items()
        if name not in timed
    }
    headings = {name: table.headings[name] for name in columns}
    columns["#time"] = Column(list(times), np.tile(np.arange(len(times), dtype=np.int32), size), marks)
    headings["#time"] = "time"
    for position, ((heading, _), parts) in enumerate(gathered.items()):
        texts, codes = [""], np.zeros((size, len(times)), np.int32)
        for time_index, part in parts.items():
            codes[:, time_index] = part.codes + len(texts)
            texts += part.texts
        columns[f"#values{position}"] = replace(Column.of(texts, codes.ravel()), table_marks=marks)
        headings[f"#values{position}"] = heading
    return replace(table, columns=columns, headings=headings, lines=np.repeat(table.lines, len(times)))
