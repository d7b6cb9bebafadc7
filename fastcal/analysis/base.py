"""What can be said of any run: its best point, its warnings, and how the search went."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from fastcal._version import VERSION
from fastcal.analysis import findings
from fastcal.errors import InputError
from fastcal.formats.faults import did_you_mean
from fastcal.problems.base import INFEASIBLE, Floats
from fastcal.problems.origin import Origin
from fastcal.run.reader import StoredRun
from fastcal.run.result import Result

if TYPE_CHECKING:
    from fastcal.analysis.plots.style import Panel

FORMAT_VERSION = 1
# Values of a function that are this close count as one optimum.
_RELATIVE, _OF_SIZE = 1e-6, 1e-9

# Takes the names to show, or None for all.
Plot: TypeAlias = Callable[[Sequence[str] | None], "list[Panel]"]


class Assessment:
    """What an analysis found. The report, the command and the public `Analysis` all read this."""

    def __init__(
        self,
        x: Floats,
        value: float,
        parameters: dict[str, float],
        result: Result | None,
        run: StoredRun | None,
        origin: Origin | None,
        tolerance: float,
    ) -> None:
        self.x, self.value, self.parameters = x, value, parameters
        self.result, self.run, self.origin = result, run, origin
        self.tolerance = tolerance
        """Values that differ by less are one optimum."""
        self.options: dict[str, object] = {}
        """The keywords of `analyze` that were not left at their defaults."""
        self.times_found = 1 if result is None else max(findings.times_found(result, value, tolerance), 1)
        self.warnings = (
            [] if result is None else list(result.warnings or findings.about_search(result, self.times_found))
        )

    def summary(self) -> str:
        return f"The best value was found {'once' if self.times_found == 1 else f'{self.times_found} times'}."

    def columns(self) -> dict[str, list[Any]]:
        sides = {} if self.result is None else self.result.at_bounds
        return {
            "parameter": list(self.parameters),
            "estimate": list(self.parameters.values()),
            "at_bound": [sides.get(name, "") for name in self.parameters],
        }

    def table(self) -> tuple[list[str], list[list[str]], str]:
        """The estimates as people read them: headings, rows and alignment."""
        rows = zip(*self.columns().values(), strict=True)
        texts = [[name, f"{value:.6g}", side and f"at {side} bound"] for name, value, side in rows]
        return ["parameter", "estimate", ""], texts, "<><"

    def files(self) -> dict[str, str]:
        return {}

    def plots(self) -> dict[str, Plot]:
        from fastcal.analysis.plots import search

        plots: dict[str, Plot] = {}
        if (result := self.result) is None:
            return plots
        if result.history:
            plots["convergence"] = lambda _: [search.convergence_panel(result, self.tolerance)]
        if result.optima:
            plots["waterfall"] = lambda _: [search.waterfall_panel(result, self.value, self.tolerance)]
        if (run := self.run) is not None and result.islands > 1:
            plots["cooperation"] = lambda _: [search.cooperation_panel(result, run)]
        return plots

    def record(self) -> dict[str, Any]:
        """The object of analysis.json and of `--json`. Strict JSON has no infinity, so that is a null too."""
        columns = self.columns()
        return {
            "format_version": FORMAT_VERSION,
            "fastcal_version": VERSION,
            "value": self.value,
            "parameters": self.parameters,
            "x": self.x.tolist(),
            "times_found": self.times_found,
            "warnings": self.warnings,
            "estimates": {name: list(map(finite_or_none, cells)) for name, cells in columns.items()},
        }


def finite_or_none(cell: object) -> object:
    if isinstance(cell, list | tuple):
        return list(map(finite_or_none, cell))
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def picked(names: Sequence[str] | None, known: Sequence[str], what: str) -> list[str]:
    for name in names or ():
        if name not in known:
            raise InputError(f"There is no {what} {name!r}.{did_you_mean(str(name), known)}")
    return list(names or known)


def of_result(result: Result, run: StoredRun | None, origin: Origin | None) -> Assessment:
    # A best value that is all but zero is judged against the size that the objective has elsewhere.
    size = statistics.median([abs(step.value) for step in result.history if step.value < INFEASIBLE] or [0])
    tolerance = (
        max(_OF_SIZE * size + _RELATIVE * abs(result.value), 2 * (result.standard_error or 0)) or _OF_SIZE
    )
    assessment = Assessment(result.x, result.value, result.parameters, result, run, origin, tolerance)
    if origin is None or origin.kind != "control":  # there, bounds are where a control belongs
        assessment.warnings += findings.about_bounds(result.at_bounds)
    return assessment
