"""What follows a fit."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, overload

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fastcal.analysis.public import Analysis, CalibrationAnalysis, NetworkAnalysis
    from fastcal.problems.base import Problem
    from fastcal.problems.calibration import CalibrationProblem
    from fastcal.problems.network import NetworkProblem
    from fastcal.run.result import Result

    _Folder: TypeAlias = str | os.PathLike[str]
    _Fitted: TypeAlias = Result | ArrayLike | _Folder


class _Options(TypedDict, total=False):
    profiles: bool | Iterable[str]
    bootstrap: int
    max_time: float | None
    seed: int
    threads: int | None
    derived: Mapping[str, str] | None


@overload
def analyze(
    source: CalibrationProblem, result: _Fitted, **options: Unpack[_Options]
) -> CalibrationAnalysis: ...
@overload
def analyze(source: NetworkProblem, result: _Fitted, **options: Unpack[_Options]) -> NetworkAnalysis: ...
@overload
def analyze(
    source: Problem | Result | _Folder, result: _Fitted | None = None, **options: Unpack[_Options]
) -> Analysis: ...
def analyze(
    source: Problem | Result | _Folder,
    result: _Fitted | None = None,
    *,
    profiles: bool | Iterable[str] = True,
    bootstrap: int = 200,
    max_time: float | None = 60.0,
    seed: int = 0,
    threads: int | None = None,
    derived: Mapping[str, str] | None = None,
) -> Analysis:
    """Intervals, warnings, plots, the report and exports, of a run's folder or a problem with its result.

    In the place of the result may stand the run's folder, or a point. For a calibration, `profiles` is True,
    False or parameters' ids, and `bootstrap` data sets are drawn with `seed` and fitted. Both share
    `max_time` seconds. `threads` is for a problem that is loaded from a folder.
    """
    from fastcal.analysis.public import analysis_of
    from fastcal.analysis.start import assess
    from fastcal.analysis.uncertainty import Effort

    return analysis_of(assess(source, result, Effort(profiles, bootstrap, max_time, seed, derived), threads))
