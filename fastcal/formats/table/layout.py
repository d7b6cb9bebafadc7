"""Finds a table's separator and header from its first rows, and recognises the names in a header."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from fastcal.formats.table.column import is_number

SAMPLE_ROWS = 60
Record = tuple[int, Sequence[str]]  # the line on which a row starts, and its cells
_VALUE = re.compile(r"[-+<>≤≥\u2212]?=? ?\.?\d[\d.,:/ eETZ+-]*(?:days?,? [\d:.+]+|[AP]M)?")
_TO_ASCII = {0xFF01 + offset: 0x21 + offset for offset in range(94)} | dict.fromkeys(
    (0xA0, 0x202F, 0x3000), 0x20
)
_UNIT = re.compile(r"\([^()]*\)$|\[[^\[\]]*\]$")


def clean(cell: str) -> str:
    """Without the space around it, including the kinds that cannot be seen."""
    return cell.strip().strip("\u200b\u2060").strip()


def standard_spelling(text: str) -> str:
    """With one kind of space and of accent, and the brackets of East Asian keyboards as ASCII's."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_TO_ASCII)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a limit, a clock time or a date, and so not like a heading."""
    return is_number(cell) or _VALUE.fullmatch(cell[:100]) is not None


def split_unit(heading: str) -> tuple[str, str]:
    """A heading without the brackets that end it, and what they hold."""
    unit = _UNIT.search(heading)
    return (heading[: unit.start()].rstrip(), unit[0][1:-1].strip()) if unit else (heading, "")


def with_whole_brackets(headings: Sequence[str]) -> list[str]:
    """Joins what a comma has cut in a header that was typed without quotes, as in `input(u, linear)`."""
    joined: list[str] = []
    for cell in headings:
        if joined and joined[-1].count("(") > joined[-1].count(")") and cell.count(")") > cell.count("("):
            joined[-1] += f", {cell}"
        else:
            joined.append(cell)
    return joined


def heading_key(heading: str) -> str:
    """What is left of a heading without its unit, letter case, spaces and punctuation."""
    bare = split_unit(unicodedata.normalize("NFKC", clean(heading)[:200]))[0]
    return "".join(filter(str.isalnum, bare)).lower()


def find_header(rows: Sequence[Sequence[str]], known: Collection[str]) -> tuple[int, tuple[float, ...]]:
    """Which of a file's first non-empty rows is the header, and a score for how well they make a table.

    It is the first row with the most `known` names. Failing that, it is the first row of words that is as
    wide as the table, which a title is not.
    """
    keys = {heading_key(name) for name in known}
    filled = [[column for column, cell in enumerate(row) if clean(cell)] for row in rows]
    extents = sorted(columns[-1] + 1 for columns in filled)
    usual_extent = extents[len(extents) // 2]

    def rank(index: int) -> tuple[int, bool, bool]:
        cells = [clean(rows[index][column]) for column in filled[index]]
        words = [cell for cell in cells if not is_value(cell)]
        recognised = len(keys.intersection(map(heading_key, words))) if keys else 0
        heading = len(cells) > 1 and 2 * len(words) > len(cells)
        return recognised, heading, heading and filled[index][-1] + 1 >= usual_extent

    ranks = [rank(index) for index in range(len(rows))]
    # Words further down, after a row of numbers, are data.
    first_numbers = next((i for i, r in enumerate(ranks) if len(filled[i]) > 1 and not r[1]), len(rows))
    if not any(recognised for recognised, _, _ in ranks) and any(r[1] for r in ranks[:first_numbers]):
        ranks = ranks[:first_numbers]
    header = ranks.index(max(ranks))
    widths = Counter(len(row) for row in rows[header:])
    return header, (*ranks[header], widths[len(rows[header])] / widths.total())


def column_names(headings: Sequence[str], known: Collection[str]) -> list[str]:
    """The headings, with the proper spelling for those that stand for a `known` name."""
    present = set(headings)
    by_key = {heading_key(name): name for name in known if name not in present and heading_key(name)}
    return [by_key.get(heading_key(heading), heading) if by_key else heading for heading in headings]
