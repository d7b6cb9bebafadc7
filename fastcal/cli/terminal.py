"""What the commands show. It is all plain text, so nothing that a user wrote can act as markup."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from fastcal.markup import printable

if TYPE_CHECKING:
    from fastcal.problems.base import Problem
    from fastcal.run.result import Progress, Result

_MOST_ALTERNATIVES = 4  # that fit beside each other in a terminal; --json has all


def message(kind: str, text: object) -> str:
    return f"fastcal: {kind}: " + "\n".join(map(printable, str(text).split("\n"))) + "\n"


class StatusLine:
    """One line that is rewritten in place. It shows nothing unless its stream is a terminal."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.live = stream.isatty() and os.environ.get("TERM") != "dumb"

    def show(self, text: str) -> None:
        if not self.live:
            return
        try:
            # A line that wrapped could not be rewritten.
            width = os.get_terminal_size(self.stream.fileno()).columns or 80
            self.stream.write(f"\r{printable(text)[: width - 1]}\x1b[K")
            self.stream.flush()
        except OSError:
            self.live = False

    def show_progress(self, progress: Progress) -> None:
        parts = [
            f"best {progress.value:.8g}" if math.isfinite(progress.value) else "no value yet",
            f"{progress.evaluations:,} evaluations",
            f"{progress.evaluations / max(progress.seconds, 1e-9):,.0f}/s",
            f"{_clock(progress.seconds)} elapsed"
            if progress.seconds_left is None
            else f"{_clock(math.ceil(progress.seconds_left))} left",
        ]
        self.show("   ".join(parts))


@contextmanager
def status_line(stream: TextIO, text: str) -> Iterator[StatusLine]:
    line = StatusLine(stream)
    line.show(text)
    try:
        yield line
    finally:
        line.show("")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes}:{rest:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def columns(rows: Sequence[Sequence[str]], alignment: str) -> str:
    """`alignment` has "<" or ">" for each column."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths, strict=True))
        for row in cells
    )
    return "".join(line.rstrip() + "\n" for line in lines)


def fit_report(result: Result, problem: Problem) -> str:
    rows = [["parameter", "estimate", "lower", "upper", ""]]
    bounds = zip(problem.to_linear(problem.lower), problem.to_linear(problem.upper), strict=True)
    for (name, estimate), (lower, upper) in zip(result.parameters.items(), bounds, strict=True):
        note = f"at {result.at_bounds[name]} bound" if name in result.at_bounds else ""
        rows.append(
            [name, f"{estimate:.6g}", f"{lower:.6g}", f"{upper:.6g}", "fixed" if lower == upper else note]
        )
    return columns(rows, "<>>><") + "\n" + _alternatives(result) + columns(run_summary(result), "<<")


def _alternatives(result: Result) -> str:
    shown = result.alternatives[:_MOST_ALTERNATIVES]
    if not shown:
        return ""
    rows = [["parameter", *(f"alternative {number}" for number in range(1, len(shown) + 1))]]
    rows += ([name, *(f"{each.parameters[name]:.6g}" for each in shown)] for name in result.parameters)
    rows.append(["(objective)", *(f"{each.value:.10g}" for each in shown)])
    return columns(rows, "<" + ">" * len(shown)) + "\n"


def run_summary(result: Result) -> list[list[str]]:
    failed = f" ({result.failed_evaluations:,} failed)" if result.failed_evaluations else ""
    error = "" if result.standard_error is None else f" (standard error {result.standard_error:.2g})"
    ranks = f"{result.ranks} rank{'s' * (result.ranks > 1)}"
    return [
        ["objective", f"{result.value:.10g}{error}"],
        *([f"  {name}", f"{value:.10g}"] for name, value in result.objectives.items()),
        *([["violation", f"{result.violation:.6g}"]] if result.violation else []),
        ["evaluations", f"{result.evaluations:,}{failed} in {result.seconds:.2f} s"],
        ["method", f"{result.method}, seed {result.seed}"],
        *([["islands", f"{result.islands} on {ranks}"]] if max(result.islands, result.ranks) > 1 else []),
        ["stopped", result.message],
    ]
