"""Time courses of a model as it stands."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastcal.codegen.plan import build_plan
from fastcal.errors import InputError
from fastcal.model.expression import Expr, number, symbol
from fastcal.model.flat import FlatModel
from fastcal.model.ode import Model
from fastcal.model.study import Experiment, Measurements, Observable, Period, Study
from fastcal.problems.base import Floats
from fastcal.problems.compiled import Compiled
from fastcal.problems.settings import SolverSettings

if TYPE_CHECKING:
    import pandas as pd

# No search waits on one simulation, so it may take many more steps.
_MOST_STEPS = 1_000_000


class Simulator:
    """What `fastcal.load_model` returns."""

    def __init__(self, model: Model, settings: SolverSettings | None = None) -> None:
        settings = settings or SolverSettings()
        FlatModel(model).start({})  # finds the model's faults now
        self._model = model
        # One trajectory fills one lane only, and the lanes take longer to compile.
        integrator = "cvodes" if settings.integrator == "auto" else settings.integrator
        self._settings = replace(settings, integrator=integrator, max_steps=settings.max_steps or _MOST_STEPS)

    def __repr__(self) -> str:
        return f"<fastcal model {self._model.source}: {len(self._model.species)} species>"

    def simulate(
        self,
        times: ArrayLike,
        variables: Iterable[str] | None = None,
        amounts: Iterable[str] = (),
        *,
        set: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """Simulates from time 0, and confirms the result by a tighter solve.

        Parameters
        ----------
        times
            When to report, in any order. The time inf is the steady state.
        variables
            The ids to report; by default all species, and all else that has a rate or algebraic rule.
        amounts
            The species to report as amounts. The others are concentrations.
        set
            Parameters and initial values by id, in the place of the model's, for this call alone.

        Returns
        -------
        pandas.DataFrame
            The column `time`, and one for each variable.

        Raises
        ------
        SolveError
            If the model cannot be integrated, with the time and the cause.
        """
        import pandas as pd

        model, output_times = self._model, _checked_times(times)
        if variables is None:
            changing = dict.fromkeys([*model.species, *model.rates, *model.constraints])
            variables = [name for name in changing if "#" not in name]
        names, as_amounts = self._checked_names(variables), self._checked_names(amounts)
        formulas = {name: self._formula(name, name in as_amounts) for name in names}
        values = np.empty((len(output_times), len(formulas)))
        changes = self._changes(set)
        if values.size:
            # The initial values tell the confirming solve how large a variable was before it vanished.
            plan = build_plan(self._study(np.append(output_times, 0), formulas, changes))
            simulated = Compiled(model.source, plan, self._settings).simulate(np.empty(0))
            values.flat[:] = simulated[: values.size]
        column = {name: index for index, name in enumerate(formulas)}
        values = values[:, [column[name] for name in names]]
        return pd.DataFrame(np.column_stack([output_times, values]), columns=["time", *names])

    def _changes(self, values: Mapping[str, float] | None) -> dict[str, Expr]:
        if values is None:
            return {}
        if not hasattr(values, "items"):  # a Series will do
            raise InputError(f"set takes values by name, as in {{'k1': 2}}; it is {values!r}.")
        changes: dict[str, Expr] = {}
        for name, value in values.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"set: the value of {name} must be a finite number; it is {value!r}.")
            changes[self._settable(name)] = number(float(value))
        return changes

    def _settable(self, name: str) -> str:
        model = self._model
        if (local := str(name).replace(".", "#")) in model.initial:  # a reaction's own parameter, as J1.k
            return local
        self._checked_names([name])
        raise InputError(
            f"{model.source}: a rule gives the value of {name}. Set what that rule uses instead."
        )

    def _checked_names(self, names: Iterable[str]) -> list[str]:
        model = self._model
        listed = [names] if isinstance(names, str) else list(names)
        for name in listed:
            if not isinstance(name, str) or name not in model:
                known = [each for each in (*model.initial, *model.rules) if "#" not in each]
                near = difflib.get_close_matches(str(name), known, n=1)
                hint = (
                    f"Did you mean {near[0]!r}?"
                    if near
                    else "Use the id of a species, parameter or reaction."
                )
                raise InputError(f"{model.source}: the model has no {name!r}. {hint}")
        return listed

    def _formula(self, name: str, as_amount: bool) -> Expr:
        species = self._model.species.get(name)
        if species is None or species.compartment is None or species.is_amount == as_amount:
            return symbol(name)
        if not as_amount:
            return symbol(name) / symbol(species.compartment)
        return (
            symbol(species.stored_amount)
            if species.stored_amount
            else symbol(name) * symbol(species.compartment)
        )

    def _study(self, times: Floats, formulas: Mapping[str, Expr], changes: dict[str, Expr]) -> Study:
        import pandas as pd

        count = len(times) * len(formulas)
        measurements = Measurements(
            experiment=np.zeros(count, np.int32),
            observable=np.tile(np.arange(len(formulas), dtype=np.int32), len(times)),
            time=np.repeat(times, len(formulas)),
            value=np.zeros(count),
            placeholders=np.empty((count, 0)),
        )
        observables = tuple(Observable(name, formula, number(math.inf)) for name, formula in formulas.items())
        experiments = (Experiment("", (Period(0.0, changes),)),)
        return Study(
            self._model.source, self._model, (), experiments, observables, measurements, pd.DataFrame
        )


def _checked_times(times: ArrayLike) -> Floats:
    try:
        checked = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be a list of numbers: {error}.") from None
    if checked.ndim != 1 or not (checked >= 0).all():
        raise InputError("times must be a flat list of numbers that are 0 or more: a simulation starts at 0.")
    return checked
