"""A column of text cells, and how its cells spell numbers."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint

MANY_TEXTS = 20_000

_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none"})
_MINUS_SIGN = "\u2212"
_SIGN = rf"[-+{_MINUS_SIGN}]?"
_NUMBER = re.compile(rf"{_SIGN}(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e{_SIGN}\d+)?|inf|infinity)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}")
# Digits in groups of three, by the decimal mark. A single `.` or `,` is not enough to show that.
_GROUPED = {
    mark: re.compile(
        rf"^(?!{_MAYBE_THOUSANDS.pattern}$){_SIGN}[1-9]\d{{0,2}}"
        rf"([{other} '\u2019\u00a0\u2009\u202f])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
# A whole cell, or an item of a list with semicolons, in which the mark can only be the decimal one.
_CERTAIN = {
    mark: re.compile(
        rf"(?:^|;) *(?!{_MAYBE_THOUSANDS.pattern} *(?:;|$)){_SIGN}\d+[{mark}]\d+(?:e{_SIGN}\d+)? *(?:;|$)",
        re.IGNORECASE | re.MULTILINE,
    )
    for mark in ".,"
}


def is_blank(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _BLANKS


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def decimal_marks(texts: list[str]) -> str:
    """Which of `.` and `,` these cells use beyond doubt as a decimal mark."""
    joined = "\n".join(texts)
    marks = "".join(mark for mark, certain in _CERTAIN.items() if mark in joined and certain.search(joined))
    return marks or _marks_by_grouping(joined)


def _marks_by_grouping(joined: str) -> str:
    """The decimal marks that are implied where the other mark separates thousands beyond doubt."""
    return "".join(
        mark
        for mark, other in (".,", ",.")
        if other in joined and any(match[1] == other for match in _GROUPED[mark].finditer(joined))
    )


def _without_grouping(text: str, mark: str) -> float:
    digits = re.sub(rf"[^-\d{mark}]", "", text.replace(_MINUS_SIGN, "-"))
    return float(digits.replace(",", "."))


def group_rows(*keys: NDArray[np.integer[Any]]) -> list[NDArray[np.intp]]:
    """The rows that agree in all `keys`, for each combination, in order of first appearance."""
    if not len(keys[0]):
        return []
    order = np.lexsort(keys)
    edges = np.flatnonzero(np.any([np.diff(key[order]) != 0 for key in keys], axis=0)) + 1
    bounds = itertools.pairwise([0, *edges.tolist(), len(order)])
    return sorted((order[start:end] for start, end in bounds), key=lambda rows: int(rows[0]))


@dataclass
class Column:
    """Row i holds `texts[codes[i]]`. Up to MANY_TEXTS, each text is kept, and so parsed, only once."""

    texts: list[str]
    codes: NDArray[np.int32]
    table_marks: str = ""  # the decimal marks of the whole table, for a column that leaves them open
    given_mark: str = ""  # the decimal mark, if the user has named it

    @classmethod
    def of(cls, texts: list[str], codes: NDArray[np.int32]) -> Column:
        """A column without the texts that no row holds."""
        used = np.bincount(codes, minlength=len(texts)) > 0
        column = cls(list(itertools.compress(texts, used.tolist())), (used.cumsum(dtype=np.int32) - 1)[codes])
        return column if len(column.texts) > MANY_TEXTS else column.distinct()

    def distinct(self) -> Column:
        """The same cells, such that equal ones have equal codes."""
        index: dict[str, int] = {}
        new_codes = np.array([index.setdefault(text, len(index)) for text in self.texts], np.int32)
        return Column(list(index), new_codes[self.codes], self.table_marks, self.given_mark)

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def blanks(self) -> NDArray[np.bool_]:
        """Which rows have no value."""
        return np.fromiter(map(is_blank, self.texts), np.bool_, len(self.texts))[self.codes]

    def empties(self) -> NDArray[np.bool_]:
        """Which rows have no text. Among names, `NA` may be one."""
        return ~np.fromiter(map(bool, self.texts), np.bool_, len(self.texts))[self.codes]

    def is_index(self) -> bool:
        return all(map(str.isdecimal, self.texts)) and len(set(self.texts)) == len(self.codes)

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]

    @cached_property
    def occurrences(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For each text, the first row that holds it and the number of rows that do."""
        _, first, counts = np.unique(self.codes, return_index=True, return_counts=True)
        return first, counts

    @cached_property
    def _marks(self) -> str:
        return self.given_mark or decimal_marks(self.texts) or self.table_marks

    @cached_property
    def _thousands_mark(self) -> str:
        """The mark that separates thousands in this column, if that is beyond doubt."""
        decimal = self.given_mark or _marks_by_grouping("\n".join(self.texts))
        return {".": ",", ",": "."}.get(decimal, "") if decimal == self._marks else ""

    def may_have_thousands_points(self) -> bool:
        """Whether every point could separate thousands, and nothing in the table shows that it does not."""
        pointed = [text for text in self.texts if "." in text and is_number(text)]
        return bool(pointed) and not self._marks and all(map(_MAYBE_THOUSANDS.fullmatch, pointed))

    def number(self, text: str) -> float:
        """The number in a cell, or in an item of a cell; NaN if it is blank. Else raises a Complaint."""
        if not is_number(text):
            if is_blank(text):
                return np.nan
            for mark, grouped in _GROUPED.items():
                if grouped.fullmatch(text):
                    return _without_grouping(text, mark)
            raise Complaint("{} is not a number. Write it like 12.5 or 1.25e1, with nothing else.", text)
        doubtful = self._marks != "," if "," in text else "," in self._marks
        if doubtful and _MAYBE_THOUSANDS.fullmatch(text):
            if self._thousands_mark and self._thousands_mark in text:
                return _without_grouping(text, self._marks)
            raise Complaint(
                "{} is ambiguous: its mark could separate decimals or thousands. "
                "Use decimal points throughout, and no thousands separators.",
                text,
            )
        return float(text.replace(",", ".").replace(_MINUS_SIGN, "-"))

    def plain_numbers(self) -> NDArray[np.float64] | None:
        """The number of each text, quickly, if all are empty or plain with one kind of mark; else None."""
        texts, joined = self.texts, "".join(self.texts)
        if "_" in joined or ("," in self._marks and "." in joined):
            return None
        if self._marks == ",":
            texts = [text.replace(",", ".") for text in texts]
        try:
            return np.array([float(text or "nan") for text in texts], dtype=np.float64)
        except ValueError:
            return None
