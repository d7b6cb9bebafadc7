"""Finds out what there is to analyse, and keeps the analysis in the run's folder."""

from __future__ import annotations

import json
import math
import os
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from fastcal.analysis.base import FORMAT_VERSION, Assessment, of_result
from fastcal.analysis.calibration import CalibrationAssessment
from fastcal.analysis.network import NetworkAssessment
from fastcal.analysis.uncertainty import Effort
from fastcal.errors import FastcalWarning, InputError
from fastcal.problems.base import Floats, Problem
from fastcal.problems.calibration import CalibrationProblem, compiled_of
from fastcal.problems.network import NetworkProblem
from fastcal.problems.origin import origin_of
from fastcal.problems.points import as_point
from fastcal.run.changes import VERSION_LEEWAY, change_at_best, check_result
from fastcal.run.folder import write_atomically
from fastcal.run.jobs import on_first_rank
from fastcal.run.reader import StoredRun
from fastcal.run.result import Result, json_lines
from fastcal.run.settings import Identity

FILE = "analysis.json"
_NEEDS_PROBLEM = ("calibration", "network")


def assess(
    source: object, fitted: object, effort: Effort, threads: int | None = None, *, keep: bool = True
) -> Assessment:
    """With `keep`, the analysis of a run is written into its folder."""
    assessment = _assessed(source, fitted, effort, threads)
    if keep and (run := assessment.run) is not None:
        on_first_rank(partial(_keep, assessment, run, run.folder.path / FILE))
    return assessment


def _assessed(source: object, fitted: object, effort: Effort, threads: int | None) -> Assessment:
    if isinstance(source, str | os.PathLike) and fitted is None:
        return _of_folder(StoredRun(source), effort, threads)
    if isinstance(source, Result) and fitted is None:
        return of_result(_with_a_point(source, "The run"), None, None)
    if not isinstance(source, Problem) or fitted is None:
        raise InputError(
            "analyze takes a problem and its result, as in analyze(problem, result), or a run's folder."
        )
    if isinstance(fitted, str | os.PathLike):
        run = StoredRun(fitted)
        run.check(Identity.of(source, run.settings.method))
        return _of_problem(source, _result_of(run), run, effort)
    return _of_problem(source, fitted, None, effort)


def _of_folder(run: StoredRun, effort: Effort, threads: int | None) -> Assessment:
    result, origin = _result_of(run), run.settings.identity.origin
    if origin is None or origin.kind not in _NEEDS_PROBLEM:
        return of_result(result, run, origin)
    with run.problem(threads) as problem:
        assessment = _of_problem(problem, result, run, effort)
    assessment.warnings += filter(None, [run.copy_note])
    return assessment


def _result_of(run: StoredRun) -> Result:
    # A run that is still going may write between the ranks' reads.
    return _with_a_point(on_first_rank(lambda: run.result), f"The run in {run.folder.path}")


def _with_a_point(result: Result | None, subject: str) -> Result:
    if result is None or not math.isfinite(result.value):
        raise InputError(f"{subject} has found no point yet, so there is nothing to analyse.")
    return result


def _of_problem(problem: Problem, fitted: object, run: StoredRun | None, effort: Effort) -> Assessment:
    result = _with_a_point(fitted, "The run") if isinstance(fitted, Result) else None
    if isinstance(problem, CalibrationProblem):
        # The fit may have tightened the tolerances, which a problem that is loaded anew does not know.
        compiled_of(problem).confirm(as_point(problem, fitted))
    if result is not None and run is None:
        check_result(problem, result)
    x = _point(problem, fitted if result is None else result.x)
    if isinstance(problem, CalibrationProblem):
        notes = _former_reading(problem, result) if result and run and run.settings.predates_copies else []
        assessment = CalibrationAssessment(
            problem, x, effort, result, run, None if run is None else _known(problem, run)
        )
        assessment.warnings[:0] = notes
        return assessment
    if effort.derived:
        raise InputError("Only a calibration has derived quantities.")
    if result is None:
        raise InputError("Only a calibration can be analysed at any point. Give the result of fit.")
    if isinstance(problem, NetworkProblem) and result.networks:
        return NetworkAssessment(problem, result, run)
    return of_result(result, run, origin_of(problem))


def _former_reading(problem: Problem, result: Result) -> list[str]:
    """A sentence, if the fastcal that stored the result read the same files as another problem."""
    if (change := change_at_best(problem, result, VERSION_LEEWAY)) is None:
        return []
    text = (
        f"The version of fastcal that made this run read or solved its problem otherwise: {change}. This is "
        "an analysis of the problem as it is read now. Resume the run, which then searches again."
    )
    warnings.warn(text, FastcalWarning, stacklevel=1)
    return [text]


def _point(problem: Problem, given: object) -> Floats:
    x, lower, upper = as_point(problem, given), problem.lower, problem.upper
    for k in np.flatnonzero(~((lower <= x) & (x <= upper))).tolist():
        raise InputError(
            f"{problem.parameter_ids[k]!r} is {x[k]:g}, but its bounds on the scale that is searched are "
            f"{lower[k]:g} and {upper[k]:g}."
        )
    return x


def _stored(run: StoredRun) -> dict[str, object] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((run.folder.path / FILE).read_bytes())
        if record["format_version"] <= FORMAT_VERSION and "times_found" in record:
            return dict(record)
    return None


def _known(problem: Problem, run: StoredRun) -> Floats | None:
    """The best point of an earlier analysis."""
    with suppress(InputError):
        return _point(problem, (_stored(run) or {}).get("x"))
    return None


def _keep(assessment: Assessment, run: StoredRun, path: Path) -> None:
    if os.path.lexists(path) and _stored(run) is None:
        warnings.warn(
            f"{path} is no analysis that this fastcal knows, and is left as it is.",
            FastcalWarning,
            stacklevel=1,
        )
        return
    try:
        write_atomically(path, lambda file: file.write(json_lines(assessment.record()).encode()))
    except OSError as error:
        warnings.warn(
            f"Could not keep the analysis in {path}: {error.strerror}.", FastcalWarning, stacklevel=1
        )
