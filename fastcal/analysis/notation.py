"""Intervals as people read them, in the report, the terminal and notebooks."""

from __future__ import annotations

import math

from fastcal.analysis.intervals import Interval
from fastcal.markup import number_text

_LEAST_DIGITS, _MOST_DIGITS = 4, 10


def shown(value: float, interval: Interval) -> str:
    """With enough digits to tell the ends of the interval apart."""
    widths = [high - low for low, high in interval.pieces if low <= interval.estimate <= high]
    digits = _LEAST_DIGITS
    if widths and 0 < widths[0] < abs(interval.estimate) < math.inf:
        needed = 2 + math.ceil(math.log10(abs(interval.estimate)) - math.log10(widths[0]))
        digits = min(max(needed, digits), _MOST_DIGITS)
    return number_text(value, digits)


def pieces(interval: Interval) -> list[str]:
    """An end that only a bound sets is in brackets, and a star marks the Fisher information's interval."""
    if interval.verdict == "fixed":
        return []
    texts = ["?" if math.isnan(end) else shown(end, interval) for piece in interval.pieces for end in piece]
    for place, is_open in zip((0, -1), interval.is_open, strict=True):
        texts[place] = f"[{texts[place]}]" if is_open else texts[place]
    texts[-1] += " *" * (interval.method == "Fisher")
    return [f"{low} to {high}" for low, high in zip(texts[::2], texts[1::2], strict=True)]


def ends(interval: Interval) -> str:
    return " or ".join(pieces(interval))


def remark(interval: Interval) -> str:
    parts = [
        "" if interval.verdict == "identifiable" else interval.verdict,
        interval.at_bound and f"at {interval.at_bound} bound",
    ]
    return ", ".join(filter(None, parts))
