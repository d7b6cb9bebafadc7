"""Text whose cells are separated by blanks, as NumPy, R and Fortran programs write it."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator

from fastcal.formats.faults import refusal
from fastcal.formats.table.column import is_blank, is_number
from fastcal.formats.table.layout import SAMPLE_ROWS, Record, is_value

# Blanks within quotes or brackets separate nothing. The bound keeps an unclosed bracket cheap.
_CELL = re.compile(r'"[^"]*"|(?:\([^()]{0,80}\)|\[[^\[\]]{0,80}\]|\S)+')
_Cells = list[tuple[int, int]]  # where each cell starts and ends in its line


def has_blank_separators(lines: list[str]) -> bool:
    """Whether most of the first rows hold numbers between blanks, and no other separator."""
    sample = _sample(lines)
    sample = sample[len(sample) // 2 :]  # titles come first
    return 2 * sum(map(_is_blank_separated, sample)) > len(sample)


def _sample(lines: list[str]) -> list[str]:
    rows = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    return list(itertools.islice(rows, SAMPLE_ROWS))


def _is_blank_separated(line: str) -> bool:
    cells = line.split()
    return (
        len(cells) > 1
        and ";" not in line
        and any(is_value(cell) or is_blank(cell) for cell in cells)
        and all(is_number(cell) and not cell.endswith(",") for cell in cells if "," in cell)
    )


def blank_records(source: str, lines: list[str]) -> Iterator[Record]:
    """The rows. One that lacks cells is refused, unless the columns are aligned and show which."""
    sample = [_spans(line) for line in _sample(lines) if _is_blank_separated(line)]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    edges = _aligned_edges([cells for cells in sample if len(cells) == width])
    in_body = False
    for number, line in enumerate(lines, start=1):
        if line.lstrip().startswith("#"):
            if in_body:
                continue
            line = line.replace("#", " ", 1)
        cells = [cell.strip('"') for cell in _CELL.findall(line)]
        if len(cells) > width and not in_body:
            cells = _with_units_joined(cells)
        values = sum(map(is_value, cells))
        if 0 < len(cells) < width and values and (in_body or values == len(cells)):
            cells = _placed(cells, _spans(line), edges)
            if not cells:
                message = (
                    f"This row has fewer cells than the {width} of the others, and blanks do not show "
                    "which are missing. Write NA for each gap."
                )
                raise refusal(source, message, number)
        elif len(cells) > width and values == len(cells):
            message = f"This row has more cells than the {width} of the others. Write NA for each gap."
            raise refusal(source, message, number)
        in_body |= len(cells) == width and 2 * values >= width
        if cells:
            yield number, cells


def _spans(line: str) -> _Cells:
    return [match.span() for match in _CELL.finditer(line)]


def _with_units_joined(cells: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in cells:
        if joined and cell[:1] in ("(", "[") and cell[-1:] in (")", "]") and joined[-1][-1:] != ")":
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _aligned_edges(rows: list[_Cells]) -> tuple[int, dict[int, int]] | None:
    """The side of the cells, 0 or 1, that is aligned in all rows, and the column at each such position."""
    # Single blanks between cells of equal length are aligned too, but by chance.
    is_padded = any(after[0] - before[1] > 1 for row in rows for before, after in itertools.pairwise(row))
    for side in (1, 0) if is_padded and len(rows) > 1 else ():
        edges = {tuple(span[side] for span in row) for row in rows}
        if len(edges) == 1:
            return side, {position: column for column, position in enumerate(edges.pop())}
    return None


def _placed(cells: list[str], spans: _Cells, edges: tuple[int, dict[int, int]] | None) -> list[str]:
    """The cells in their columns; empty if one stands in none."""
    if edges is None or any(span[edges[0]] not in edges[1] for span in spans):
        return []
    side, columns = edges
    row = [""] * len(columns)
    for cell, span in zip(cells, spans, strict=False):
        row[columns[span[side]]] = cell
    return row
