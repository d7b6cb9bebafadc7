"""Whether a problem is still the one that a result is of, judged by evaluating it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

import numpy as np

from fastcal.errors import InputError
from fastcal.problems.base import Problem, traits_of
from fastcal.problems.origin import fingerprint_of, origin_of
from fastcal.problems.records import Record, Recorder
from fastcal.run.island import meter_for
from fastcal.run.result import Result
from fastcal.search.base import measure
from fastcal.search.space import Space

# Another machine rounds otherwise, and a function may hold a solver of its own. A value that is all but
# zero is judged against the size that it has elsewhere.
_RELATIVE, _OF_SIZE = 1e-6, 1e-9
# A solver's error in a negative log-likelihood, which has no unit, and in other objectives, relative to them.
_LIKELIHOOD_ERROR, _SOLVER_ERROR = 1e-3, 1e-4
# Counts agree by chance. A noisy problem's output is taken for exact once it has repeated so often.
_NOISY_REPEATS = 20
# An earlier fastcal's value counts as wrong when it is off by this many times a solver's usual error.
VERSION_LEEWAY = 1000


def check_result(problem: Problem, result: Result) -> None:
    """Refuses the result of another problem. Other threads, tolerances or bounds do not make one."""
    if list(result.parameters) != list(problem.parameter_ids):
        raise InputError("The result is of another problem: its parameters are not this one's.")
    if result.fingerprint and result.fingerprint == fingerprint_of(problem):
        return
    if change := change_at_best(problem, result):
        raise InputError(
            f"The result is of another problem, with another model, other data or other options: {change}. "
            "Fit this problem; or, to use the estimates all the same, pass result.parameters."
        )


def change_at_best(problem: Problem, result: Result, leeway: float = 1.0) -> str | None:
    """How the problem differs at the result's point, by more than `leeway` times the usual errors."""
    if traits_of(problem).noisy or not math.isfinite(result.value):
        return None
    if not ((problem.lower <= result.x) & (result.x <= problem.upper)).all():
        return "the best point lies outside the bounds"
    value, violation = found = _at(problem, result)
    is_flipped = bool(violation) != bool(result.violation)
    # The best point lies on its constraints, so rounding alone can take it across.
    if is_flipped and violation + result.violation > _RELATIVE * _size_of_constraints(problem, result):
        change = f"the violation at the best point was {result.violation:.6g} and is {violation:.6g}"
    elif not abs(value - result.value) <= leeway * _tolerance(problem, result):
        change = f"the objective at the best point was {result.value:.10g} and is {value:.10g}"
    else:
        return None
    # A function that does not even repeat itself cannot be checked.
    return change if _at(problem, result) == found else None


def _at(problem: Problem, result: Result) -> tuple[float, float]:
    """The objective and the violation."""
    answer = measure(meter_for(problem, result.seed), result.x[None, Space.of(problem).variables])
    if answer.details is None or answer.values[0] == math.inf:
        return float(answer.values[0]), 0.0
    return float(answer.details.objective[0]), float(answer.details.violation[0])


def _size_of_constraints(problem: Problem, result: Result) -> float:
    space = Space.of(problem)
    corners = space.snap(np.array([space.lower, space.upper]))
    if (details := measure(meter_for(problem, result.seed), corners).details) is None:
        return 0.0
    sizes = np.abs(np.hstack([details.inequalities, details.equalities])).ravel()
    return float(statistics.median(sizes[np.isfinite(sizes)].tolist() or [0.0]))


def _tolerance(problem: Problem, result: Result) -> float:
    origin, value = origin_of(problem), abs(result.value)
    if origin is not None and origin.kind == "calibration":
        return _LIKELIHOOD_ERROR + _RELATIVE * value
    size = statistics.median([abs(step.value) for step in result.history] or [0.0])
    return (
        _RELATIVE if origin is None or origin.kind == "command" else _SOLVER_ERROR
    ) * value + _OF_SIZE * size


def changes_in(recorder: Recorder, records: Sequence[Record], is_noisy: bool) -> list[str]:
    """Repeats evaluations of a run. A constraint that was loosened shows in no best value, but in these."""
    repeats = _NOISY_REPEATS if is_noisy else 1
    for record in records:
        now = recorder.repeat(record)
        for part, before in record.outputs.items():
            after = now[part]
            if before.shape == after.shape:
                size = np.abs([each.outputs[part] for each in records]).max(axis=0)
                if np.all(np.abs(after - before) <= _RELATIVE * np.abs(before) + _OF_SIZE * size):
                    continue
            again = (recorder.repeat(record)[part] for _ in range(repeats))
            if all(np.array_equal(each, after, equal_nan=True) for each in again):
                return [f"the {part}"]
    return []
