"""The numbers in a column of a plain table, with its gaps, its limits, and a unit that its cells carry."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastcal.formats.faults import Complaint
from fastcal.formats.plain.roles import Role
from fastcal.formats.table import Column, Table, is_blank, is_number
from fastcal.formats.table.units import AMOUNT_UNIT, is_same_unit
from fastcal.model.study import ABOVE, AT_LEAST, AT_MOST, BELOW, UNCENSORED

_GAPS = frozenset({".", "nat", "<na>", "n.a.", "missing"})
# Among conditions, a dash may say that something is absent, and so stand for 0.
_MEASUREMENT_GAPS = frozenset({"-", "--", "---", "\u2013", "\u2014", "?"})
_SIDES = {"<": BELOW, "<=": AT_MOST, "\u2264": AT_MOST, ">": ABOVE, ">=": AT_LEAST, "\u2265": AT_LEAST}
_LIMIT = re.compile(r"(?:B[LQO]{2,4} *\(?)?(<=|>=|[<>\u2264\u2265]) *(.+?)\)?")
_BELOW_WORD = re.compile(r"b(?:lq|ql|loq|lloq|dl|ld|lod)|(?:<|below) *(?:l?loq|lod|lq|dl)", re.IGNORECASE)
_ABOVE_WORD = re.compile(r"a(?:lq|ql|loq)|(?:>|above) *u?loq|ove?rflo?w", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"(.*\d)\s*({AMOUNT_UNIT})")
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_LONGEST_NUMBER = 100
_LONGEST_GAP = 20  # characters; a longer text is a remark


def is_gap(text: str) -> bool:
    return is_blank(text) or text.lower() in _GAPS


@dataclass
class Numbers:
    values: NDArray[np.float64]  # NaN in a gap, and where a word like BLQ gives no limit
    censoring: NDArray[np.int8]
    unit: str


class CellReader:
    """Reads the cells of one column as numbers."""

    def __init__(self, table: Table, role: Role) -> None:
        self.table, self.role, self.unit = table, role, role.unit
        self.column: Column = table[role.column]
        self._gaps = set(role.options["gap"].lower().split("|")) if "gap" in role.options else set()
        if "decimal" in role.options:
            mark = _DECIMAL_MARKS.get(role.options["decimal"].lower())
            if mark is None:
                complaint = Complaint("decimal is `point` or `comma`, not {}.", role.options["decimal"])
                table.fault(None, role.column, complaint)
            self.column = replace(self.column, given_mark=mark or "")
        self._gap_values = [self.column.number(text) for text in self._gaps if re.fullmatch(r"-?\d+", text)]

    def number(self, text: str) -> float:
        """NaN for a gap."""
        if is_gap(text) or text.lower() in self._gaps:
            return math.nan
        if len(text) <= _LONGEST_NUMBER and (match := _WITH_UNIT.fullmatch(text)):
            if self.unit and not is_same_unit(self.unit, match[2]):
                raise Complaint("{} has another unit than {}. Convert the values to one.", text, self.unit)
            text, self.unit = match[1], match[2]
        try:
            value = self.column.number(text)
        except Complaint as complaint:
            complaint.remedy = self._remedy(text)
            raise
        return math.nan if value in self._gap_values else value

    def _remedy(self, text: str) -> str:
        if is_number(text):
            mark = "point" if "," in text else "comma"
            other = "comma" if "," in text else "point"
            return (
                f"If it separates thousands, give {self.role.option_with(f'decimal={mark}')}; "
                f"if decimals, write decimal={other} there."
            )
        if any(map(str.isdigit, text)) or re.search(r"[()=|]", text) or len(text) > _LONGEST_GAP:
            return ""
        remedy = f"If it marks a gap, give {self.role.option_with(f'gap={text}')}."
        if self.role.kind in ("measured", "value"):
            remedy += " If it marks a value below a limit, write that limit in the cell, as in <0.05."
        return remedy

    def _measurement(self, text: str) -> tuple[float, int]:
        if text in _MEASUREMENT_GAPS or text.lower() in self._gaps or is_gap(text):
            return math.nan, UNCENSORED
        if not text[0].isdigit() and len(text) <= _LONGEST_NUMBER and self.role.kind in ("measured", "value"):
            for side, word in ((BELOW, _BELOW_WORD), (ABOVE, _ABOVE_WORD)):
                if word.fullmatch(text):
                    return math.nan, side
            if match := _LIMIT.fullmatch(text):
                return self.number(match[2]), _SIDES[match[1]]
        return self.number(text), UNCENSORED

    def plain_numbers(self) -> NDArray[np.float64] | None:
        """Each row's number, quickly, if the cells hold nothing else."""
        values = None if self._gaps else self.column.plain_numbers()
        return None if values is None else values[self.column.codes]

    def numbers(self) -> NDArray[np.float64]:
        """Each row's number, which is finite; NaN where there is none."""
        values = self.plain_numbers()
        if values is None:
            values = np.array(self.table.parse_distinct(self.role.column, self.number), np.float64)
            values = values[self.column.codes]
        self.table.check(self.role.column, np.isinf(values), "The value must be finite, not {}.")
        return np.where(np.isinf(values), np.nan, values)

    def measurements(self) -> Numbers:
        """As `numbers`, for measured values and what goes with them. Those may be infinite."""
        values = self.plain_numbers()
        if values is not None:
            return Numbers(values, np.zeros(len(values), np.int8), self.unit)
        parsed = self.table.parse_distinct(self.role.column, self._measurement)
        pairs = np.array([pair or (math.nan, UNCENSORED) for pair in parsed]).reshape(-1, 2)[
            self.column.codes
        ]
        return Numbers(pairs[:, 0].copy(), pairs[:, 1].astype(np.int8), self.unit)
