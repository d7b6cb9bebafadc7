"""Simulates a scenario: a study whose "measurements" are the values to predict."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastcal.codegen.plan import build_plan
from fastcal.errors import FastcalWarning, SolveError
from fastcal.model.noise import log_bases
from fastcal.model.study import Study
from fastcal.problems.base import Floats
from fastcal.problems.compiled import Compiled
from fastcal.problems.settings import SolverSettings

if TYPE_CHECKING:
    import pandas as pd

Names: TypeAlias = str | Iterable[str] | None
Changes: TypeAlias = Mapping[str, float | str | Mapping[float, float | str]] | None
# From a study, times, variables, changes and conditions. Reading formulas is the business of formats/.
ScenarioReader: TypeAlias = Callable[[Study, ArrayLike | None, Names, Changes, Names], Study]

# A prediction may reach far beyond the data, and no search waits on it.
_MOST_STEPS = 1_000_000
_BAND_ERROR = 0.01
_VALUES_AT_ONCE = 4_000_000


class Predictor:
    def __init__(self, scenario: Study, settings: SolverSettings) -> None:
        settings = replace(settings, max_steps=settings.max_steps or _MOST_STEPS)
        self._compiled = Compiled(scenario.source, build_plan(scenario), settings)
        self._places = np.argsort(self._compiled.plan.order)
        self._is_log = (log_bases(scenario) > 0) & np.isfinite(scenario.measurements.time)

    def at(self, x: Floats) -> Floats:
        """Each row's value and noise, confirmed by a tighter solve. Later calls keep its tolerances."""
        compiled = self._compiled
        confirmation = compiled.confirm(x)
        if failure := confirmation.solution.failure:
            raise SolveError(f"{compiled.source}: the prediction failed: {failure}.")
        if confirmation.warning:
            warnings.warn(f"{compiled.source}: {confirmation.warning}", FastcalWarning, stacklevel=3)
        loose, tight = confirmation.solution, confirmation.tightest
        # On a log scale, a band needs the digits of a value that lies far below the data.
        is_rough = ~np.isclose(loose.values, tight.values, rtol=_BAND_ERROR, atol=0)[self._places]
        if (is_rough & self._is_log).any():
            self._compiled = Compiled(
                compiled.source, compiled.plan, replace(compiled.settings, floor=tight.settings.floor)
            )
        return np.column_stack([tight.values, tight.noise])[self._places]

    def at_each(self, points: Floats) -> Floats:
        """The same for each point that can be solved."""
        found, count = np.empty((len(points), len(self._places), 2)), 0
        for batch in in_batches(points, len(self._places)):
            solved = self._compiled.engine.simulations(batch)[:, self._places]
            solved = np.delete(solved, [failure.point for failure in self._compiled.failures], axis=0)
            found[count : count + len(solved)] = solved
            count += len(solved)
        return found[:count]


def in_batches(rows: Floats, values_each: int) -> list[Floats]:
    """So that what is computed for a batch takes little memory."""
    size = max(_VALUES_AT_ONCE // values_each, 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def prediction_table(scenario: Study, **columns: Floats) -> pd.DataFrame:
    import pandas as pd

    rows = scenario.measurements
    conditions = np.array([each.name for each in scenario.experiments], object)
    variables = np.array([each.name for each in scenario.observables], object)
    return pd.DataFrame(
        {
            "condition": conditions[rows.experiment],
            "variable": variables[rows.observable],
            "time": scenario.table()["time"],
        }
        | columns
    )
