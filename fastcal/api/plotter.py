"""What gives a result its `plot`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastcal.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastcal.problems.base import Problem
    from fastcal.run.result import Result


@dataclass(frozen=True)
class Plotter:
    """Keeps a problem that has data to draw. A pickle stays small, and finds it in the run's folder."""

    has_data: bool
    problem: Problem | None
    folder: str | None

    @classmethod
    def of(cls, problem: Problem, folder: str | os.PathLike[str] | None) -> Plotter:
        from fastcal.problems.origin import origin_of

        origin = origin_of(problem)
        has_data = origin is not None and origin.kind in ("calibration", "network")
        return cls(
            has_data, problem if has_data else None, None if folder is None else os.path.abspath(folder)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Plotter, (self.has_data, None, self.folder)

    def __call__(self, result: Result, names: Sequence[str] | None) -> Figure:
        from fastcal.analysis.result_plot import plot_result
        from fastcal.run.changes import check_result
        from fastcal.run.reader import StoredRun

        if self.problem is not None or not self.has_data:
            return plot_result(result, self.problem, names)
        if self.folder is None:
            raise InputError(
                "This copy of a result has no problem. Use fastcal.analyze(problem, result).plot()."
            )
        with StoredRun(self.folder).problem() as problem:
            check_result(problem, result)
            return plot_result(result, problem, names)
