"""Optimal control by control vector parameterisation: each control is constant on each of some intervals."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastcal.errors import InputError
from fastcal.model.expression import ONE, ZERO, Expr, symbol
from fastcal.model.ode import Model
from fastcal.model.study import Experiment, Measurements, Observable, Parameter, Period, Study
from fastcal.problems.base import Floats, Traits
from fastcal.problems.blackbox import BlackBox, Outcome, Scoring
from fastcal.problems.calibration import CalibrationProblem
from fastcal.problems.records import Stream
from fastcal.problems.settings import SolverSettings

if TYPE_CHECKING:
    import pandas as pd

_COST = "#cost"
# Between calls of this many points for each lane, the search can heed the clock.
_POINTS_PER_LANE = 32


@dataclass(frozen=True)
class Goal:
    """Inequalities are met at 0 or less, and equalities at 0."""

    integral: Expr
    terminal: Expr
    path: Sequence[Expr]
    end_inequalities: Sequence[Expr]
    end_equalities: Sequence[Expr]
    path_checks: int  # in each interval


class ControlProblem(BlackBox):
    """What `fastcal.load_control` returns. A point has one control's values after another's."""

    def __init__(
        self,
        model: Model,
        controls: Mapping[str, tuple[float, float]],
        integers: Collection[str],
        times: Floats,
        goal: Goal,
        settings: SolverSettings,
    ) -> None:
        self._controls, self._times, self._settings = list(controls), times, settings
        intervals = range(len(times) - 1)
        parameters = tuple(
            Parameter(f"{name}[{k}]", lower, upper, math.nan, "lin", is_integer=name in integers)
            for name, (lower, upper) in controls.items()
            for k in intervals
        )
        initial = model.initial | {_COST: ZERO} | {p.name: ZERO for p in parameters}
        model = replace(model, initial=initial, rates=model.rates | {_COST: goal.integral})
        periods = (Period(times[k], {name: symbol(f"{name}[{k}]") for name in controls}) for k in intervals)
        checks = np.linspace(times[:-1], times[1:], goal.path_checks + 1, axis=1)[:, 1:].ravel()
        outputs = [
            (symbol(_COST) + goal.terminal, times[-1:]),
            *((formula, checks) for formula in goal.path),
            *((formula, times[-1:]) for formula in (*goal.end_inequalities, *goal.end_equalities)),
        ]
        experiments = (Experiment("", tuple(periods)),)
        self._study = Study(model.source, model, parameters, experiments, *_observed(outputs), _empty_table)
        self._solved = solved = CalibrationProblem(self._study, settings)
        self._first_equality = len(self._study.measurements.time) - len(goal.end_equalities)
        traits = Traits(
            derivatives="none",
            integers=tuple(k for k, parameter in enumerate(parameters) if parameter.is_integer),
            constrained=len(outputs) > 1,
        )
        super().__init__(solved.parameter_ids, solved.lower, solved.upper, solved.threads, Scoring(), traits)
        self._lane_width = solved._lane_width

    def __repr__(self) -> str:
        shape = f"{', '.join(self._controls)} on {len(self._times) - 1} intervals"
        return f"<fastcal control problem {self._study.source}: {shape}>"

    def objective(self, x: ArrayLike) -> Any:
        """The cost of one point or of a batch, feasible or not; inf where a solve fails."""
        points, is_single = self._solved._points(x)
        costs = self._outputs(points)[:, 0]
        costs[~np.isfinite(costs)] = np.inf
        return float(costs[0]) if is_single else costs

    def schedule(self, x: ArrayLike) -> pd.DataFrame:
        """A row for each interval, with its `start`, its `end` and each control's value."""
        import pandas as pd

        points, is_single = self._solved._points(x)
        if not is_single:
            raise InputError(f"schedule takes one point, of shape ({points.shape[1]},), not a batch.")
        table = np.column_stack(
            [self._times[:-1], self._times[1:], points.reshape(len(self._controls), -1).T]
        )
        return pd.DataFrame(table, columns=["start", "end", *self._controls])

    def simulate(self, x: ArrayLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """The controls and states under the schedule x; by default, at the intervals' bounds."""
        import pandas as pd

        first, last, model = self._times[0], self._times[-1], self._study.model
        grid = self._times if times is None else np.asarray(times, dtype=float)
        if grid.ndim != 1 or not len(grid) or not np.all((grid >= first) & (grid <= last)):
            raise InputError(f"times must be a list of numbers from {first:g} to {last:g}.")
        shown = dict.fromkeys([*self._controls, *model.species, *model.rates, *model.constraints])
        names = [name for name in shown if "#" not in name]
        observables, measurements = _observed([(symbol(name), grid) for name in names])
        study = replace(self._study, observables=observables, measurements=measurements)
        values = CalibrationProblem(study, self._settings).simulate(x)["simulation"].to_numpy()
        return pd.DataFrame(
            np.column_stack([grid, values.reshape(len(names), -1).T]), columns=["time", *names]
        )

    def close(self) -> None:
        """It has no workers to end."""

    def _outputs(self, points: Floats) -> Floats:
        outputs = self._solved._simulations(points)[:, :, 0]
        outputs[[failure.point for failure in self._solved.failures]] = np.nan
        return outputs

    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        size, split = _POINTS_PER_LANE * self.threads * self._lane_width, self._first_equality
        for start in range(0, len(points), size):
            rows = range(start, min(start + size, len(points)))
            outputs = self._outputs(points[start : start + size])
            causes = {failure.point: str(failure) for failure in self._solved.failures}
            outcomes = [
                Outcome(row[:1], row[1:split], row[split:], failure=causes.get(k))
                for k, row in enumerate(outputs)
            ]
            yield self._chunk(points, rows, outcomes)


def _observed(outputs: Sequence[tuple[Expr, Floats]]) -> tuple[tuple[Observable, ...], Measurements]:
    """Each formula at its times, one after another."""
    times = np.concatenate([each for _, each in outputs])
    observed = np.repeat(np.arange(len(outputs), dtype=np.int32), [len(each) for _, each in outputs])
    measurements = Measurements(
        0 * observed, observed, times, np.zeros(len(times)), np.empty((len(times), 0))
    )
    return tuple(Observable("", formula, ONE) for formula, _ in outputs), measurements


def _empty_table() -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame()
