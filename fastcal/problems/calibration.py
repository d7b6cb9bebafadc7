"""The problem of fitting a model's parameters to measurements."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastcal import markup
from fastcal._ext.engine import Engine
from fastcal.codegen.plan import build_plan
from fastcal.errors import InputError
from fastcal.model.study import Study, to_scale
from fastcal.problems.base import Diagnostics, Floats, Traits
from fastcal.problems.compiled import Compiled
from fastcal.problems.diagnostics import CalibrationDiagnostics, likelihood_traits
from fastcal.problems.failure import Failure
from fastcal.problems.origin import Origin
from fastcal.problems.points import PointLike, as_point, as_points
from fastcal.problems.prediction import Changes, Names, Predictor, ScenarioReader, prediction_table
from fastcal.problems.settings import SolverSettings
from fastcal.problems.sparsity import find_sparsity

if TYPE_CHECKING:
    import pandas as pd


class CalibrationProblem:
    """What `fastcal.load` returns.

    The functions of x take a result, or linear values by name. They also take an array on the scales that
    `scales` names: one point, of shape (d,), or a batch, of shape (n, d).
    """

    _origin: Origin | None = None

    def __init__(
        self,
        study: Study,
        settings: SolverSettings | None = None,
        read_scenario: ScenarioReader | None = None,
    ) -> None:
        self._study, self._read_scenario = study, read_scenario
        self._compiled = Compiled(study.source, build_plan(study), settings or SolverSettings())
        self._bounds: Floats = self._compiled.plan.tables["bounds"]

    def __repr__(self) -> str:
        layout = self._compiled.plan.layout
        return (
            f"<fastcal problem {self._study.source}: {layout['estimates']} parameters, "
            f"{layout['states']} states, {layout['measurements']} measurements>"
        )

    def _repr_html_(self) -> str:
        study = self._study
        summary = (
            f"{len(study.parameters):,} parameters, {self._compiled.plan.layout['states']:,} states, "
            f"{len(study.measurements.value):,} measurements in {len(study.experiments):,} experiments."
        )
        rows = [
            [p.name, *(f"{value:.6g}" for value in (p.lower, p.upper, p.nominal)), p.scale]
            for p in study.parameters
        ]
        headings = ["parameter", "lower", "upper", "nominal", "scale"]
        return markup.card(f"{study.source}:", summary, headings, rows, "<>>><")

    @property
    def parameter_ids(self) -> list[str]:
        return [parameter.name for parameter in self._study.parameters]

    @property
    def scales(self) -> list[str]:
        return [parameter.scale for parameter in self._study.parameters]

    @property
    def lower(self) -> Floats:
        return _read_only(self._bounds[:, 0])

    @property
    def upper(self) -> Floats:
        return _read_only(self._bounds[:, 1])

    @property
    def nominal(self) -> Floats:
        """The table's nominal values; NaN where it gives none."""
        return np.array([to_scale(p.nominal, p.scale) for p in self._study.parameters], float)

    @property
    def integrator(self) -> str:
        """The one in use: "lanes", "cvodes", or "idas" for algebraic rules."""
        return self._compiled.integrator

    @property
    def threads(self) -> int:
        return self._native.threads

    @property
    def failures(self) -> list[Failure]:
        """The condition, time and cause for each point of the last evaluation that failed."""
        return self._compiled.failures

    @property
    def _native(self) -> Engine:
        return self._compiled.engine

    @property
    def _rough_native(self) -> Engine:
        return self._compiled.rough_engine

    @property
    def _lane_width(self) -> int:
        return self._native.lane_width

    @cached_property
    def _traits(self) -> Traits:
        return replace(likelihood_traits(self._study), sparsity=find_sparsity(self._compiled.plan))

    @property
    def _diagnostics(self) -> Diagnostics:
        return CalibrationDiagnostics(self._study, self._compiled, self._simulations)

    def to_linear(self, x: PointLike) -> Floats:
        """x on the linear scale."""
        points, is_single = self._points(x)
        scales, (lower, upper, least, most) = np.array(self.scales), self._bounds.T
        with np.errstate(over="ignore"):
            linear = np.select([scales == "log10", scales == "log"], [10**points, np.exp(points)], points)
        linear = np.where((lower < points) & (points < upper), np.clip(linear, least, most), linear)
        linear = np.where(points == lower, least, np.where(points == upper, most, linear))
        return linear[0] if is_single else linear

    def objective(self, x: PointLike) -> Any:
        """The negative log-likelihood plus the priors' negative log-densities; inf where a solve fails."""
        return self._term(x, 0)

    def nllh(self, x: PointLike) -> Any:
        """The negative log-likelihood; inf where a solve fails."""
        return self._term(x, 1)

    def chi2(self, x: PointLike) -> Any:
        """The sum of the squared residuals, each over its noise; inf where a solve fails."""
        return self._term(x, 2)

    def gradient(self, x: PointLike) -> Floats:
        """The gradient of `objective`; NaN where a solve fails."""
        points, is_single = self._points(x)
        gradients = self._native.gradients(points)[1]
        return gradients[0] if is_single else gradients

    def simulate(self, x: PointLike) -> pd.DataFrame:
        """The measurement table with a `simulation` column. A failed solve raises SolveError."""
        points, is_single = self._points(x)
        if not is_single:
            raise InputError(f"simulate takes one point, of shape ({points.shape[1]},), not a batch.")
        return self._study.table().assign(simulation=self._compiled.simulate(points[0]))

    def predict(
        self,
        x: PointLike,
        times: ArrayLike | None = None,
        variables: Names = None,
        set: Changes = None,
        condition: Names = None,
    ) -> pd.DataFrame:
        """Simulates the fitted model at any times, perhaps under new values, doses or inputs.

        Each condition keeps its own start, pre-equilibration, values, doses and inputs, but for what `set`
        replaces. For bands, use `predict` of what `fastcal.analyze` returns.

        Parameters
        ----------
        x : Result, dict or array
            A result, linear values by name, or a point on the scales that are searched.
        times : list of float, optional
            In any order, and in the model's unit; inf is the steady state. At the time of a dose, the value
            is the one before it. By default, enough times to draw each condition up to its last measurement.
        variables : str or list of str, optional
            Observables, the model's ids, or formulas of those ids. By default, the observables.
        set : dict, optional
            ``{"k": 2}`` sets a constant or an initial value. ``{"add(A)": {0: 100, 12: 100}}`` gives doses by
            time, in the place of the condition's own doses of A. ``{"input(u)": {0: 1, 5: 0}}`` does the same
            for an input. A value may be a formula of the fitted ones, such as ``"k / 2"``.
        condition : str or list of str, optional
            By default, all.

        Returns
        -------
        pandas.DataFrame
            With the columns `condition`, `variable`, `time` and `simulation`.

        Raises
        ------
        InputError
            For an unknown name, or a time before the start.
        SolveError
            If the simulation fails.

        Examples
        --------
        >>> problem.predict(result, [24, 48], ["conc"], set={"add(Agut)": {0: 100, 12: 100}}, condition="s1")
        """
        if self._read_scenario is None:
            raise InputError("Only a problem from fastcal.load can predict.")
        point = as_point(self, x)
        scenario = self._read_scenario(self._study, times, variables, set, condition)
        return prediction_table(
            scenario, simulation=Predictor(scenario, self._compiled.settings).at(point)[:, 0]
        )

    def _with_settings(self, settings: SolverSettings) -> CalibrationProblem:
        """The same problem with other tolerances, without planning it again."""
        other = copy.copy(self)
        other._compiled = Compiled(self._study.source, self._compiled.plan, settings)
        return other

    def _simulations(self, points: Floats) -> Floats:
        """For each point and measurement, in the table's order: the simulated value and its noise."""
        in_plan_order = self._native.simulations(points)
        simulations = np.empty_like(in_plan_order)
        simulations[:, self._compiled.plan.order] = in_plan_order
        return simulations

    def _term(self, x: PointLike, column: int) -> float | Floats:
        points, is_single = self._points(x)
        terms = self._native.terms(points)
        return float(terms[0, column]) if is_single else terms[:, column].copy()

    def _points(self, x: PointLike) -> tuple[Floats, bool]:
        return as_points(self, x)


# What the layers above may know of a calibration, beyond its public members.


def study_of(problem: CalibrationProblem) -> Study:
    return problem._study


def compiled_of(problem: CalibrationProblem) -> Compiled:
    """Its plan, solver settings and engines."""
    return problem._compiled


def simulations_of(problem: CalibrationProblem, points: Floats) -> Floats:
    """For each point and measurement, in the table's order: the simulated value and its noise."""
    return problem._simulations(points)


def _read_only(column: Floats) -> Floats:
    """Writing to a plain copy would seem to change the bounds, and do nothing."""
    frozen = column.copy()
    frozen.flags.writeable = False
    return frozen
