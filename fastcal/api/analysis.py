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

    Parameters
    ----------
    source : problem, path or Result
        A problem, with `result`; or a run's folder; or a result alone, which shows only how its search went.
    result : Result, path, dict or array, optional
        The fit of that problem, or its folder. A calibration also takes a point, such as values by name.
    profiles : bool or list of str
        The parameters that get a profile likelihood. The others get the Fisher information's interval.
    bootstrap : int
        How many data sets to draw from the fit, and to fit again. Bands need 40.
    max_time : float or None
        Seconds for the profiles and the bootstrap together. A warning says what they left undone.
    seed : int
        Of the bootstrap.
    threads : int, optional
        For a problem that is loaded from a folder.
    derived : dict, optional
        Formulas of the parameters, by name. Each is profiled, and becomes a row of `estimates`. They may
        use the model's constants, and initial values as in ``S(0)``.

    Returns
    -------
    CalibrationAnalysis, NetworkAnalysis or Analysis
        By the kind of problem. All options but `threads` concern calibrations alone.

    Raises
    ------
    InputError
        If the result is of another problem, the run has no point yet, or an option is wrong.

    Examples
    --------
    >>> analysis = fastcal.analyze(problem, result, derived={"R0": "beta / g"})
    >>> analysis.estimates.loc["R0", ["estimate", "lower", "upper", "verdict"]]
    >>> analysis.report("report.html")
    """
    from fastcal.analysis.public import analysis_of
    from fastcal.analysis.start import assess
    from fastcal.analysis.uncertainty import Effort

    return analysis_of(assess(source, result, Effort(profiles, bootstrap, max_time, seed, derived), threads))
