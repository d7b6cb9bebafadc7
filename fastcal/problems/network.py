"""The problem of choosing a network's gates, and fitting their parameters, to perturbation data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcal import markup
from fastcal._ext.callback import CallbackObjective
from fastcal.errors import InputError
from fastcal.model.expression import ONE, symbol, symbol_names
from fastcal.model.logic.hillcube import plain_model
from fastcal.model.logic.network import Network
from fastcal.model.logic.perturbations import Perturbations
from fastcal.model.logic.switches import Settings, Switches
from fastcal.model.logic.transfer import Transfer
from fastcal.model.ode import Model
from fastcal.model.study import Measurements, Observable, Study
from fastcal.problems.base import Floats, Traits
from fastcal.problems.calibration import CalibrationProblem
from fastcal.problems.failure import Failure
from fastcal.problems.origin import Origin
from fastcal.problems.points import PointLike
from fastcal.problems.settings import SolverSettings
from fastcal.problems.shortlist import Shortlist

if TYPE_CHECKING:
    import pandas as pd

# Single simulations are cheap, so they are exact. A Gauss-Newton model only proposes steps, so it is rough.
SIMULATION_TOLERANCE = 1e-10
MODEL_LOOSENESS = 1000
ROUGHEST_MODEL = 1e-4


@dataclass(frozen=True)
class Criterion:
    """How a sum of squares and a network's size make the objective."""

    is_aic: bool
    size_penalty: float


@dataclass(frozen=True)
class Logic:
    """What a network problem is made of, and which network and model a point of it stands for."""

    study: Study
    switches: Switches
    data: Perturbations
    transfer: Transfer
    criterion: Criterion

    def settings_of(self, points: Floats) -> Settings:
        reals = len(self.study.parameters) - len(self.switches.names)
        return self.switches.simplified(points[:, reals:] > 0.5)

    def network_at(self, x: Floats) -> Network:
        return self.switches.chosen(self.settings_of(x[None])[0])

    def model_at(self, x: Floats) -> Model:
        values = {each.name: value for each, value in zip(self.study.parameters, x.tolist(), strict=True)}
        return plain_model(self.network_at(x), self.data, self.transfer, self.study, values)


class NetworkProblem:
    """What `fastcal.load_network` returns. A point has the real parameters, then 0 or 1 for each switch.

    The functions of x take a result, linear values by name, or an array of shape (d,) or (n, d).
    """

    _origin: Origin | None = None

    def __init__(
        self,
        study: Study,
        switches: Switches,
        data: Perturbations,
        transfer: Transfer,
        criterion: Criterion,
        settings: SolverSettings,
    ) -> None:
        self._study, self._switches, self._data = study, switches, data
        self._transfer, self._criterion, self._settings = transfer, criterion, settings
        self._atol = settings.atol or settings.rtol  # every state lies between 0 and 1
        self._logic = Logic(study, switches, data, transfer, criterion)
        self._fit = self._last_used = CalibrationProblem(study, settings)
        rtol, atol = (
            max(each, min(MODEL_LOOSENESS * each, ROUGHEST_MODEL)) for each in (settings.rtol, self._atol)
        )
        self._rough = self._fit._with_settings(replace(settings, rtol=rtol, atol=atol))
        self.parameter_ids, self.scales = self._fit.parameter_ids, self._fit.scales
        self._reals = len(study.parameters) - len(switches.names)
        self._traits = Traits(
            integers=tuple(range(self._reals, len(study.parameters))), blocks=_nodes_of(study)
        )
        self._sizes = np.array([len(gate.inputs) for gate in switches.gates])

    def __repr__(self) -> str:
        return (
            f"<fastcal network {self._study.source}: {len(self._study.model.rates)} states, "
            f"{self._reals} real and {len(self.candidates)} binary variables, "
            f"{len(self._study.measurements.value)} measurements>"
        )

    def _repr_html_(self) -> str:
        study = self._study
        summary = (
            f"{len(study.model.rates):,} states, {self._reals:,} real parameters, "
            f"{len(study.measurements.value):,} measurements in {len(study.experiments):,} experiments."
        )
        return markup.card(
            f"{study.source}:", summary, ["candidate"], [[name] for name in self.candidates], "<"
        )

    @property
    def candidates(self) -> list[str]:
        """The switches, which end `parameter_ids`. `A+!B=C` says that A AND NOT B drives C."""
        return list(self._switches.names)

    @property
    def lower(self) -> Floats:
        return self._fit.lower

    @property
    def upper(self) -> Floats:
        return self._fit.upper

    @property
    def nominal(self) -> Floats:
        """The default parameters, with every switch on."""
        return self._fit.nominal

    @property
    def threads(self) -> int:
        return self._fit.threads

    @property
    def failures(self) -> list[Failure]:
        """The experiment, time and cause for each point of the last evaluation that failed."""
        return self._last_used.failures

    @property
    def _lane_width(self) -> int:
        return self._fit._lane_width

    @property
    def _native(self) -> CallbackObjective:
        return CallbackObjective(len(self.parameter_ids), self._distinct_values, self._models)

    def to_linear(self, x: PointLike) -> Floats:
        return self._fit.to_linear(x)

    def sum_of_squares(self, x: PointLike) -> Any:
        """Of simulated less measured values; inf where a solve fails."""
        self._last_used = self._fit
        return self._fit.chi2(self._simplified(x))

    def objective(self, x: PointLike) -> Any:
        """The sum of squares or AIC, plus the size penalty; inf where a solve fails."""
        points = self._simplified(x)
        self._last_used = self._fit
        values = self._score(np.atleast_2d(points), self._fit.chi2(np.atleast_2d(points)))[0]
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, x: PointLike) -> Floats:
        """The gradient of `objective`, with 0 for the switches; NaN where a solve fails."""
        points = self._simplified(x)
        self._last_used = self._fit
        halves, gradients = self._fit._native.gradients(np.atleast_2d(points), "forward")
        slopes = self._score(np.atleast_2d(points), self._squares(halves))[1]
        return (2 * slopes[:, None] * gradients).reshape(points.shape)

    def simulate(self, x: PointLike) -> pd.DataFrame:
        """The measurements with a `simulation` column, for one point. A failed solve raises SolveError."""
        return self._exact.simulate(self._simplified(x))

    def trajectories(self, x: PointLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """Every state, in a row for each experiment and time. By default, the times are those of the data."""
        import pandas as pd

        start = self._data.times[0]
        grid = self._data.times if times is None else np.asarray(times, dtype=float)
        if grid.ndim != 1 or not len(grid) or not np.all(np.isfinite(grid) & (grid >= start)):
            raise InputError(f"times must be a list of finite numbers, none before the start at {start:g}.")
        states, experiments = list(self._study.model.rates), len(self._study.experiments)
        found = self._all_states(grid, self._exact_settings).simulate(self._simplified(x))["simulation"]
        index = pd.MultiIndex.from_product([range(1, experiments + 1), grid], names=["experiment", "time"])
        frame = pd.DataFrame(found.to_numpy().reshape(-1, len(states)), index, states)
        return frame.reset_index(allow_duplicates=True)

    def _all_states(self, times: Floats, settings: SolverSettings) -> CalibrationProblem:
        import pandas as pd

        states = self._study.model.rates
        cells = np.indices((len(self._study.experiments), len(times), len(states)), np.int32)
        experiment, time, state = cells.reshape(3, -1)
        rows = Measurements(experiment, state, times[time], np.zeros(len(time)), np.zeros((len(time), 0)))
        observables = tuple(Observable(name, symbol(name), ONE) for name in states)
        study = replace(self._study, observables=observables, measurements=rows, table=pd.DataFrame)
        return CalibrationProblem(study, settings)

    @property
    def _exact_settings(self) -> SolverSettings:
        rtol, atol = self._settings.rtol, self._atol
        return replace(
            self._settings, rtol=min(rtol, SIMULATION_TOLERANCE), atol=min(atol, SIMULATION_TOLERANCE)
        )

    @cached_property
    def _exact(self) -> CalibrationProblem:
        return self._fit._with_settings(self._exact_settings)

    def _new_shortlist(self) -> Shortlist:
        return Shortlist(self._switches, self._criterion.is_aic)

    def _simplified(self, x: PointLike) -> Floats:
        """With whole switches, and those off that change nothing: equal networks then give equal values."""
        points, is_single = self._fit._points(x)
        switches = points[:, self._reals :]
        simple = points.copy()
        simple[:, self._reals :] = np.where(np.isfinite(switches), self._logic.settings_of(points), np.nan)
        return simple[0] if is_single else simple

    def _active_parameters(self, points: Floats) -> NDArray[np.intp]:
        unused = len(self._switches.links) - self._switches.link_count(points[:, self._reals :] > 0.5)
        return self._reals - len(self._transfer.parameters) * unused

    def _score(self, points: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """The objective, and its slope by the sum of squares."""
        criterion, count = self._criterion, len(self._study.measurements.value)
        penalty = criterion.size_penalty * ((points[:, self._reals :] > 0.5) @ self._sizes)
        if not criterion.is_aic:
            return squares + penalty, np.ones(len(squares))
        # Residuals below the solver's error are not real, and must not pay for parameters.
        squares = np.maximum(squares, count * self._atol**2)
        return 2 * self._active_parameters(points) + count * np.log(
            squares / count
        ) + penalty, count / squares

    def _squares(self, likelihoods: Floats) -> Floats:
        return 2 * (likelihoods - self._fit._compiled.plan.likelihood_constant)

    def _distinct_values(self, points: Floats) -> Floats:
        """Many of a point's neighbours differ from it only in a gate that changes nothing."""
        keys = [point.tobytes() for point in self._simplified(points)]
        rows = {key: row for row, key in enumerate(keys)}
        values = dict(zip(rows, self.objective(points[list(rows.values())]), strict=True))
        return np.array([values[key] for key in keys])

    def _models(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        points, self._last_used = self._simplified(points), self._rough
        halves, gradients, matrices = self._rough._native.models(points)
        values, slopes = self._score(points, self._squares(halves))
        matrices *= 2 * slopes[:, None, None]
        return values, 2 * slopes[:, None] * gradients, matrices


def logic_of(problem: NetworkProblem) -> Logic:
    return problem._logic


def exact_fit_of(problem: NetworkProblem, x: Floats) -> tuple[CalibrationProblem, Floats]:
    """The calibration behind a network, at tight tolerances, and the point that x is in it."""
    return problem._exact, problem._simplified(x)


def _nodes_of(study: Study) -> tuple[int, ...]:
    """For each variable, the number of the node in whose equation it stands."""
    model = study.model
    numbers: dict[str, int] = {}
    for number, (node, rate) in enumerate(model.rates.items()):
        numbers |= dict.fromkeys(symbol_names([rate, model.initial[node]]), number)
    return tuple(numbers.get(parameter.name, -1) for parameter in study.parameters)
