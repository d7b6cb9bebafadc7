"""Ranks models that were fitted to the same data by their information criteria."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fastcal.errors import FastcalWarning, InputError, SolveError, UnsupportedError
from fastcal.formats.faults import quoted
from fastcal.model.series import Rows
from fastcal.model.study import COUNTS
from fastcal.problems.base import Floats, Problem
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.points import as_point
from fastcal.run.changes import check_result
from fastcal.run.reader import StoredRun
from fastcal.run.result import Result

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = ("aic", "aicc", "bic")
# A spreadsheet may save fewer digits than a CSV file has.
_SAME_NUMBER = 1e-9
_SIGNS = {-1: "<", 0: "", 1: ">"}
_USAGE = 'compare takes runs by name, as in {"sir": "run1", "seir": (problem, result)}, or a list of folders'


@dataclass(frozen=True)
class Candidate:
    name: str
    problem: CalibrationProblem
    x: Floats
    result: Result | None

    @cached_property
    def times(self) -> Floats:
        """As the table has them: the solver's are moved for doses and baselines."""
        return study_of(self.problem).table()["time"].to_numpy(float)

    @cached_property
    def span(self) -> float:
        """Where models differ in their unit of time, times are compared as shares of this."""
        return float(np.abs(self.times[np.isfinite(self.times)]).max(initial=0)) or 1.0

    @cached_property
    def order(self) -> Rows:
        """Of the measurements, whatever the order and the headings of the table."""
        measurements = study_of(self.problem).measurements
        return np.lexsort((measurements.sides, measurements.value, self.times))


def candidates_of(runs: object) -> list[Candidate]:
    named: list[tuple[object, object]]
    if isinstance(runs, Mapping):
        named = list(runs.items())
    elif isinstance(runs, Iterable) and not isinstance(runs, str):
        named = [
            (os.path.normpath(run) if isinstance(run, str | os.PathLike) else k, run)
            for k, run in enumerate(runs, 1)
        ]
    else:
        raise InputError(f"{_USAGE}.")
    names = [str(name) for name, _ in named]
    if not names:
        raise InputError(f"{_USAGE}; none is given.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{quoted(twice[0])} is given twice, which would halve its weight. Give it once.")
    candidates = [_candidate(name, run) for name, (_, run) in zip(names, named, strict=True)]
    for other in candidates[1:]:
        if difference := _difference(candidates[0], other):
            raise InputError(
                f"{quoted(candidates[0].name)} and {quoted(other.name)} were fitted to different data, "
                f"so their likelihoods cannot be compared: {difference}. Fit both to one table."
            )
    return candidates


def _candidate(name: str, run: object) -> Candidate:
    if isinstance(run, str | os.PathLike):
        stored = StoredRun(run)
        if (origin := stored.settings.identity.origin) is not None and origin.kind != "calibration":
            raise _no_likelihood(name)
        with stored.problem() as loaded:
            run = loaded, _result_of(stored)
    if not (isinstance(run, tuple | list) and len(run) == 2 and isinstance(run[0], Problem)):
        raise InputError(f"{_USAGE}; {quoted(name)} is neither a folder nor such a pair.")
    problem, fitted = run
    if not isinstance(problem, CalibrationProblem):
        raise _no_likelihood(name)
    if isinstance(fitted, str | os.PathLike):
        fitted = _result_of(StoredRun(fitted))
    try:
        x = as_point(problem, fitted)
        if isinstance(fitted, Result):
            check_result(problem, fitted)
    except InputError as error:
        raise InputError(f"{quoted(name)}: {error}") from None
    return Candidate(name, problem, x, fitted if isinstance(fitted, Result) else None)


def _no_likelihood(name: str) -> UnsupportedError:
    return UnsupportedError(f"{quoted(name)} has no likelihood. Only fits of fastcal.load can be compared.")


def _result_of(run: StoredRun) -> Result:
    if run.result is None:
        raise InputError(f"The run in {run.folder.path} has found no point yet.")
    return run.result


def _difference(first: Candidate, second: Candidate) -> str | None:
    if len(first.times) != len(second.times):
        return f"one has {len(first.times):,} measurements, and the other {len(second.times):,}"
    is_one_unit = study_of(first.problem).time_unit == study_of(second.problem).time_unit
    spans = [1.0 if is_one_unit else each.span for each in (first, second)]
    tables = [
        np.column_stack([each.times / span, data.value, data.sides])[each.order]
        for each, span in zip((first, second), spans, strict=True)
        for data in [study_of(each.problem).measurements]
    ]
    differs = ~np.isclose(tables[0], tables[1], rtol=_SAME_NUMBER, atol=0).all(axis=1)
    if not differs.any():
        return None
    # Both are sorted, so the lesser of the first rows that differ is one that the other lacks.
    (share, value, side), k = min((table[differs.argmax()].tolist(), k) for k, table in enumerate(tables))
    owner = (first, second)[k]
    return (
        f"only {quoted(owner.name)} has {_SIGNS[int(side)]}{value:.10g} at the time {share * spans[k]:.10g}"
    )


def ranking(candidates: Sequence[Candidate], criterion: str) -> pd.DataFrame:
    import pandas as pd

    count = len(candidates[0].times)
    nllh = np.array([_nllh(each) for each in candidates])
    free = np.array([int((each.problem.lower < each.problem.upper).sum()) for each in candidates])
    aic, spare = 2 * nllh + 2 * free, count - free - 1
    table = pd.DataFrame(
        {
            "nllh": nllh,
            "parameters": free,
            "aic": aic,
            "aicc": np.where(spare > 0, aic + 2 * free * (free + 1) / np.maximum(spare, 1), np.inf),
            "bic": 2 * nllh + free * math.log(count),
        },
        pd.Index([each.name for each in candidates], name="model"),
    ).sort_values(criterion, kind="stable")
    if math.isinf(least := table[criterion].iloc[0]):
        raise InputError(f"AICc is not defined with so many parameters for {count} measurements.")
    odds = np.exp((least - table[criterion]) / 2)
    for text in _doubts(candidates, table, criterion):
        warnings.warn(text, FastcalWarning, stacklevel=3)
    return table.assign(weight=odds / odds.sum())


def _nllh(candidate: Candidate) -> float:
    if not math.isfinite(value := float(candidate.problem.nllh(candidate.x))):
        cause = [*candidate.problem.failures, "the likelihood is 0"][0]
        raise SolveError(f"{quoted(candidate.name)} cannot be evaluated at its estimates: {cause}.")
    return value


def _doubts(candidates: Sequence[Candidate], table: pd.DataFrame, criterion: str) -> Iterable[str]:
    counted = set()
    for each in candidates:
        study = study_of(each.problem)
        if each.result is not None and (not each.result.success or each.result.stop_reason == "stagnation"):
            yield f"{quoted(each.name)} may fit better than is shown. {each.result.message}"
        if any(parameter.prior is not None for parameter in study.parameters):
            yield (
                f"{quoted(each.name)} was fitted with priors. The criteria assume the maximum of the "
                "likelihood alone, and count every parameter as free."
            )
        is_count = np.array([observable.distribution in COUNTS for observable in study.observables])
        counted.add(int(is_count[study.measurements.observable].sum()))
    if len(counted) > 1:
        yield (
            "Some of the models take the values as counts, and others as continuous. Their likelihoods are "
            "comparable only where the noise is well above 1."
        )
    if criterion == "aic" and table["aicc"].min() < table["aicc"].iloc[0]:
        yield (
            f"AICc, which corrects AIC for few measurements, prefers {quoted(str(table['aicc'].idxmin()))}. "
            "The criterion aicc ranks by it."
        )
