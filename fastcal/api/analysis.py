"""What follows a fit."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fastcal.problems.base import Problem
    from fastcal.run.result import Result


def analyze(
    source: Problem | Result | str | os.PathLike[str],
    result: Result | ArrayLike | str | os.PathLike[str] | None = None,
    *,
    profiles: bool | Iterable[str] = True,
    bootstrap: int = 200,
    max_time: float | None = 60.0,
    seed: int = 0,
    threads: int | None = None,
) -> Any:
    """Intervals, warnings, plots, the report and exports, of a run's folder or a problem with its result.

    In the place of the result may stand the run's folder, or a point. For a calibration, `profiles` is True,
    False or parameters' ids, and `bootstrap` data sets are drawn with `seed` and fitted. Both share
    `max_time` seconds. `threads` is for a problem that is loaded from a folder.
    """
    from fastcal.analysis import start
    from fastcal.analysis.uncertainty import Effort

    return start.analyze(source, result, Effort(profiles, bootstrap, max_time, seed), threads)
