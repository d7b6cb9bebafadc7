"""Tries a calibration problem out: its sizes, its value at the nominal point, and its gradient."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of
from fastcal.search.space import checked_bounds

GRADIENT_TOLERANCE = 1e-3
_MOST_COMPARED = 24
_STEPS = np.array([1e-3, 1e-4, 1e-5])
_NUDGE = 0.02


@dataclass(frozen=True)
class GradientCheck:
    compared: int
    error: float  # as a share of the gradient's norm
    worst_parameter: str


@dataclass(frozen=True)
class Check:
    sizes: dict[str, int]
    integrator: str
    integrator_reason: str
    without_nominal: list[str]  # these are set to the middle of their bounds
    objective: float
    nllh: float
    chi2: float
    gradient: GradientCheck | None
    failure: str | None

    @property
    def passed(self) -> bool:
        return self.failure is None and (self.gradient is None or self.gradient.error <= GRADIENT_TOLERANCE)


def check_problem(problem: CalibrationProblem) -> Check:
    compiled, layout = compiled_of(problem), compiled_of(problem).plan.layout
    is_missing = ~np.isfinite(problem.nominal)
    x = np.where(is_missing, np.mean(checked_bounds(problem), axis=0), problem.nominal)
    objective, nllh, chi2 = compiled.engine.terms(x[None])[0].tolist()
    gradient = None if problem.failures else _check_gradient(problem, x)
    failure = gradient if isinstance(gradient, str) else next(map(str, problem.failures), None)
    sizes = {
        "states": len([name for name in compiled.plan.state_names if not name.startswith("#")]),
        "events": layout["events"],
        "switches": layout["switches"],
        "experiments": layout["experiments"] - layout["parents"],
        "pre_equilibrations": layout["parents"],
        "observables": len(set(compiled.plan.observable_names)),
        "measurements": layout["measurements"],
        "estimated_parameters": layout["estimates"],
    }
    without_nominal = [
        name for name, missing in zip(problem.parameter_ids, is_missing, strict=True) if missing
    ]
    return Check(
        sizes,
        compiled.integrator,
        compiled.integrator_reason,
        without_nominal,
        objective,
        nllh,
        chi2,
        gradient if isinstance(gradient, GradientCheck) else None,
        failure,
    )


def _check_gradient(problem: CalibrationProblem, x: Floats) -> GradientCheck | str | None:
    """Compares with central differences at tight tolerances. A string is the reason that it could not."""
    (lower, upper), random = checked_bounds(problem), np.random.default_rng(0)
    # On a log scale one unit is a natural step; on a linear one, the value itself, or else its range.
    units = np.where(
        np.array(problem.scales) == "lin", np.where(x != 0, np.abs(x), _NUDGE * (upper - lower)), 1
    )
    units = np.minimum(units, upper - lower)
    free = np.flatnonzero(units > 0)
    if not len(free):
        return None
    # The nominal point is often an optimum, where the gradient is all rounding error.
    margin = 2 * _STEPS[0] * units
    x = np.clip(x + _NUDGE * units * random.uniform(-1, 1, len(x)), lower + margin, upper - margin)
    gradient = problem.gradient(x) * units
    if problem.failures:
        return f"the gradient failed near the nominal point: {problem.failures[0]}"

    largest_first = free[np.argsort(-np.abs(gradient[free]))]
    half = _MOST_COMPARED // 2
    chosen = np.concatenate([largest_first[:half], random.permutation(largest_first[half:])[:half]])
    compiled, settings = compiled_of(problem), compiled_of(problem).settings
    tight = replace(settings.at_rtol(min(settings.rtol, 1e-11)), max_steps=1_000_000)
    solver = compiled.variant(tight)
    errors = np.full(len(chosen), np.inf)
    for step in _STEPS:  # no one step suits every parameter, so those that disagree get the next
        open_ = np.flatnonzero(errors > 0.01 * GRADIENT_TOLERANCE * np.linalg.norm(gradient))
        shifts = np.zeros((len(open_), len(x)))
        shifts[np.arange(len(open_)), chosen[open_]] = step * units[chosen[open_]]
        above, below = np.split(solver.engine.terms(np.vstack([x + shifts, x - shifts]))[:, 0], 2)
        if solver.failures:
            return f"a finite difference failed near the nominal point: {solver.failures[0]}"
        errors[open_] = np.minimum(
            errors[open_], np.abs((above - below) / (2 * step) - gradient[chosen[open_]])
        )
    error = np.linalg.norm(errors) / max(float(np.linalg.norm(gradient)), 1e-6)
    return GradientCheck(len(chosen), float(error), problem.parameter_ids[chosen[np.argmax(errors)]])
