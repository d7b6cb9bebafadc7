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
from fastcal.problems.base import Floats, Traits, lane_width_of
from fastcal.problems.blackbox import BlackBox, Outcome, Scoring
from fastcal.problems.calibration import CalibrationProblem, compiled_of, simulations_of, study_of
from fastcal.problems.control_constraints import Constraint, PathConstraint, with_constraints
from fastcal.problems.points import PointLike, as_point, as_points
from fastcal.problems.records import Stream
from fastcal.problems.settings import SolverSettings

if TYPE_CHECKING:
    import pandas as pd

_COST = "#cost"
# Between calls of this many points for each lane, the search can heed the clock.
_POINTS_PER_LANE = 32
_CONFIRMED_TIMES = 50  # at which a tighter solve is compared, beside the intervals' bounds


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
        periods = [Period(times[k], {name: symbol(f"{name}[{k}]") for name in controls}) for k in intervals]
        self._path = [
            PathConstraint(f"path{k}", gap, model, times, goal.path_checks, settings.rtol)
            for k, gap in enumerate(goal.path)
        ]
        equalities = [Constraint(f"end{k}", gap, model, times) for k, gap in enumerate(goal.end_equalities)]
        at_end = [*goal.end_inequalities, *(each.relative_gap for each in equalities)]
        outputs = [
            (symbol(_COST) + goal.terminal, times[-1:]),
            *(output for constraint in self._path for output in constraint.outputs()),
            *((formula, times[-1:]) for formula in at_end),
        ]
        experiments = (Experiment("", tuple(periods)),)
        self._study = Study(model.source, model, parameters, experiments, *_observed(outputs), _empty_table)
        constrained = with_constraints(self._study, [*self._path, *equalities])
        self._solved = solved = CalibrationProblem(constrained, settings)
        on_path = (sum(len(at) for _, at in constraint.outputs()) for constraint in self._path)
        self._splits = np.cumsum([1, *on_path, len(goal.end_inequalities)])
        traits = Traits(
            derivatives="none",
            integers=tuple(k for k, parameter in enumerate(parameters) if parameter.is_integer),
            constrained=len(outputs) > 1,
        )
        # A sum over the checks would grow with their number.
        scoring = Scoring(combine="max" if goal.path else "sum")
        super().__init__(solved.parameter_ids, solved.lower, solved.upper, solved.threads, scoring, traits)
        self._lane_width = lane_width_of(solved)

    def __repr__(self) -> str:
        shape = f"{', '.join(self._controls)} on {len(self._times) - 1} intervals"
        return f"<fastcal control problem {self._study.source}: {shape}>"

    def objective(self, x: PointLike) -> Any:
        """The cost of one point or of a batch, feasible or not; inf where a solve fails."""
        points, is_single = as_points(self._solved, x)
        costs = self._outputs(points)[:, 0]
        costs[~np.isfinite(costs)] = np.inf
        return float(costs[0]) if is_single else costs

    def schedule(self, x: PointLike) -> pd.DataFrame:
        """A row for each interval, with its `start`, its `end` and each control's value."""
        import pandas as pd

        values = as_point(self._solved, x).reshape(len(self._controls), -1).T
        table = np.column_stack([self._times[:-1], self._times[1:], values])
        return pd.DataFrame(table, columns=["start", "end", *self._controls])

    def simulate(self, x: PointLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """The controls and states under the schedule x; by default, at the intervals' bounds."""
        import pandas as pd

        first, last = self._times[0], self._times[-1]
        grid = self._times if times is None else np.asarray(times, dtype=float)
        if grid.ndim != 1 or not len(grid) or not np.all((grid >= first) & (grid <= last)):
            raise InputError(f"times must be a list of numbers from {first:g} to {last:g}.")
        names = self._shown
        values = self._observing(grid).simulate(x)["simulation"].to_numpy()
        return pd.DataFrame(
            np.column_stack([grid, values.reshape(len(names), -1).T]), columns=["time", *names]
        )

    def to_linear(self, x: PointLike) -> Floats:
        """x as an array: controls are searched on the linear scale."""
        return self._solved.to_linear(x)

    def close(self) -> None:
        """It has no workers to end."""

    @property
    def _shown(self) -> list[str]:
        model = self._study.model
        names = dict.fromkeys([*self._controls, *model.species, *model.rates, *model.constraints])
        return [name for name in names if "#" not in name]

    def _observing(self, grid: Floats) -> CalibrationProblem:
        observables, measurements = _observed([(symbol(name), grid) for name in self._shown])
        study = replace(study_of(self._solved), observables=observables, measurements=measurements)
        return CalibrationProblem(study, self._settings)

    def _doubt(self, x: Floats) -> str | None:
        """A search is drawn to schedules that the solver gets wrong in its favour."""
        grid = np.union1d(self._times, np.linspace(self._times[0], self._times[-1], _CONFIRMED_TIMES))
        confirmation = compiled_of(self._observing(grid)).check(x)
        if not confirmation.is_tightened:
            return confirmation.warning
        return (
            "A tighter solve gives other states under this schedule, so its cost and constraints may be "
            "wrong. Give a smaller rtol, or an atol below the least value of a state that matters."
        )

    def _outputs(self, points: Floats) -> Floats:
        outputs = simulations_of(self._solved, points)[:, :, 0]
        outputs[[failure.point for failure in self._solved.failures]] = np.nan
        return outputs

    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        size = _POINTS_PER_LANE * self.threads * self._lane_width
        for start in range(0, len(points), size):
            rows = range(start, min(start + size, len(points)))
            outputs = self._outputs(points[start : start + size])
            costs, *on_path, at_end, equalities = np.split(outputs, self._splits, axis=1)
            inequalities = np.hstack([*map(PathConstraint.inequalities, self._path, on_path), at_end])
            causes = {failure.point: str(failure) for failure in self._solved.failures}
            outcomes = [
                Outcome(costs[k], inequalities[k], equalities[k], failure=causes.get(k))
                for k in range(len(rows))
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
