"""Reads what is to be predicted into a study of its own, whose "measurements" are the values asked for."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastcal.errors import FastcalWarning, InputError, UnsupportedError
from fastcal.formats.changes import Changes, changed_periods, changed_protocol, read_changes, read_quantity
from fastcal.formats.faults import Faults, did_you_mean, quoted
from fastcal.formats.plain.effects import Effects, check_changes
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.model.expression import NAN
from fastcal.model.influence import influences
from fastcal.model.periods import just_before, prepared
from fastcal.model.protocol import Dose, Input, Protocol, Reference
from fastcal.model.series import Floats, Rows, drawing_times, kinds_of, nearest, start_of
from fastcal.model.study import Experiment, Observable, Study

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 5_000_000
# So few times say nothing of the range to draw, so their curve is drawn from the start.
_FEW_TIMES = 12


def read_scenario(
    study: Study,
    times: ArrayLike | None,
    variables: object,
    changes: object,
    conditions: object,
    *,
    to_draw: bool = False,
) -> Study:
    """The arguments are those of `predict`. A variable that is no observable has the noise NaN.

    `to_draw` puts the times of a smooth curve in the place of those given.
    """
    quantities = Quantities(study.model, {each.name for each in study.parameters})
    chosen, wanted = _conditions(study, conditions), None if times is None else _times(times)
    measured = _Measured(study)
    names = measured.names if variables is None else _names(variables, "variables")
    if (count := len(chosen) * len(names) * (0 if wanted is None else len(wanted))) > MOST_ROWS:
        raise InputError(
            f"This prediction has {count:,} rows, and at most {MOST_ROWS:,} are supported. Ask for fewer "
            "times, variables or conditions."
        )
    protocols = filter(None, (study.experiments[e].protocol for e in chosen))
    changed = read_changes(changes, quantities, {dose.target for each in protocols for dose in each.doses})
    meanings = {name: measured.find(name, quantities) for name in names}
    references = [each for q in meanings.values() if isinstance(q, Quantity) for each in q.references]
    early = [e for e in chosen if wanted is not None and _is_early(study.experiments[e], wanted.min())]
    study = _with_changes(study, chosen, changed, references, early)

    grids, curves = {}, len(chosen) * len(names)
    for e in chosen:
        if wanted is None:
            own = np.array(measured.times[e] or study.measurements.time)
            grids[e] = _smooth(study.experiments[e], own, curves, from_start=True)
        elif to_draw:
            grids[e] = _smooth(study.experiments[e], wanted, curves, from_start=len(wanted) <= _FEW_TIMES)
        else:
            grids[e] = wanted
    scenario = _with_rows(study, grids, meanings, measured, are_required=variables is not None)
    _check_later_changes(scenario, changed, quantities)
    _warn_of_idle(scenario, chosen, changed)
    return scenario


def _with_rows(
    study: Study,
    grids: Mapping[int, Floats],
    meanings: Mapping[str, str | Quantity],
    measured: _Measured,
    *,
    are_required: bool,
) -> Study:
    """A row for each condition, variable and time, in that order."""
    observables: list[Observable] = []
    places: dict[tuple[str, int], int] = {}
    parts = []
    for (e, grid), (name, observed) in product(grids.items(), meanings.items()):
        if isinstance(observed, Quantity):
            like, sources = np.zeros(len(grid), np.intp), np.full(len(grid), -1)
        elif (rows := measured.rows(observed, e, is_required=are_required)) is None:
            continue
        else:
            like = rows[nearest(study.measurements.time[rows], grid)]
            sources = study.measurements.observable[like]
        codes = np.empty(len(grid), np.int32)
        for source in np.unique(sources).tolist():
            if places.setdefault((name, source), len(places)) == len(observables):
                observables.append(_observable(study, name, observed, source))
            codes[sources == source] = places[name, source]
        parts.append((np.full(len(grid), e, np.int32), codes, grid, like))
    if not parts:
        raise InputError("No observable is defined in this condition. Give variables: ids or formulas.")
    experiment, observable, time, like = map(np.concatenate, zip(*parts, strict=True))
    is_observed = np.array([each.noise is not NAN for each in observables])
    rows_asked = replace(
        study.measurements.take(like),
        experiment=experiment,
        observable=observable,
        time=np.maximum(
            time, np.array([just_before(start_of(each)) for each in study.experiments])[experiment]
        ),
        # The solver takes the size of an observable from its measurements, and 0 for "unknown".
        value=np.where(is_observed[observable], study.measurements.value[like], 0),
        censoring=None,
    )
    return replace(
        study, observables=tuple(observables), measurements=rows_asked, table=partial(_frame, time)
    )


def _frame(time: Floats) -> pd.DataFrame:
    """The times as they were asked for."""
    import pandas as pd

    return pd.DataFrame({"time": time})


def _observable(study: Study, name: str, observed: str | Quantity, source: int) -> Observable:
    if isinstance(observed, Quantity):
        return Observable(name, observed.value, NAN, unit=study.model.units.get(name, ""))
    return replace(study.observables[source], name=name)


class _Measured:
    """Which measurements a new one of an observable is like: they give its overrides and its noise."""

    def __init__(self, study: Study) -> None:
        self._study, self._kinds = study, kinds_of(study)
        measurements = study.measurements
        rows: defaultdict[str, list[int]] = defaultdict(list)
        self._by_condition: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        self.times: defaultdict[int, list[float]] = defaultdict(list)
        for row in np.argsort(measurements.time, kind="stable").tolist():
            name, e = study.observables[measurements.observable[row]].name, int(measurements.experiment[row])
            rows[name].append(row)
            self._by_condition[name, e].append(row)
            self.times[e].append(measurements.time[row])
        self.names = [name for name in dict.fromkeys(o.name for o in study.observables) if name in rows]
        self._everywhere = {name: np.array(own) for name, own in rows.items()}

    def find(self, text: str, quantities: Quantities) -> str | Quantity:
        """The name of the observable that `text` means, or else its formula."""
        observables = [each for each in self._study.observables if each.name in self._everywhere]
        if text in self._everywhere:
            return text
        try:
            quantity = read_quantity(text, quantities)
        except InputError as error:
            if labelled := {each.name for each in observables if each.label == text}:
                return min(labelled)
            hint = "" if "Did you mean" in str(error) else did_you_mean(text, self.names)
            raise InputError(f"variables: {error}{hint}") from None
        return next((each.name for each in observables if each.formula is quantity.value), quantity)

    def rows(self, name: str, e: int, *, is_required: bool) -> Rows | None:
        """By increasing time. None if the observable's formula has values that this condition lacks."""
        condition = quoted(self._study.experiments[e].name)
        is_own = (name, e) in self._by_condition
        rows = np.array(self._by_condition[name, e]) if is_own else self._everywhere[name]
        first: Rows = rows[self._kinds[rows] == self._kinds[rows.min()]]
        if len(first) == len(rows):
            return rows
        if is_own:
            warnings.warn(
                f"{quoted(name)} has several sets of observable parameters in {condition}. Those of its "
                "first measurement are used.",
                FastcalWarning,
                stacklevel=1,
            )
            return first
        if is_required:
            raise InputError(
                f"{quoted(name)} was not measured in {condition}, and its observable parameters differ "
                "between the conditions where it was. Choose one of those, or give a formula."
            )
        return None


def _names(given: Any, what: str) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names or (what == "variables" and not all(isinstance(name, str) for name in names)):
        raise InputError(f"{what} must be a name, or a list of at least one; it is {given!r}.")
    return list(dict.fromkeys(map(str, names)))


def _conditions(study: Study, given: object) -> list[int]:
    if given is None:
        return [int(e) for e in np.unique(study.measurements.experiment)]
    known = [each.name for each in study.experiments]
    places = {name: e for e, name in enumerate(known)}
    chosen = []
    for name in _names(given, "condition"):
        if name not in places and name.removesuffix(".0") in places:  # from a column of floats
            name = name.removesuffix(".0")
        # PEtab's pairs of conditions are named as in "treated after resting", and the first part will do.
        matches = (
            [places[name]]
            if name in places
            else [e for each, e in places.items() if each.startswith(f"{name} after ")]
        )
        if not matches:
            listed = ", ".join(map(quoted, known[:8])) + ", ..." * (len(known) > 8)
            raise InputError(f"There is no condition {quoted(name)}. The conditions are {listed}.")
        chosen += matches
    return list(dict.fromkeys(chosen))


def _times(given: ArrayLike) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "mM":
            raise TypeError("dates and durations are not read here")
        times = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be numbers, in the model's unit: {error}.") from None
    if times.ndim != 1 or not len(times) or np.isnan(times).any():
        raise InputError("times must be a flat list of at least one number. inf is the steady state.")
    return times


def _is_early(experiment: Experiment, time: float) -> bool:
    """Whether the time is before the start. As in a table, that asks for the pre-equilibrated state."""
    start, protocol = start_of(experiment), experiment.protocol
    if time < start and (protocol is None or protocol.preequilibration is None):
        raise InputError(
            f"The time {time:g} is before {quoted(experiment.name)} starts, at {start:g}. "
            "Ask for times from then on."
        )
    return time < start


def _smooth(experiment: Experiment, times: Floats, curves: int, *, from_start: bool) -> Floats:
    """The times of a curve that passes through those given."""
    start = start_of(experiment)
    steady, times = [math.inf] * bool(np.isinf(times).any()), times[np.isfinite(times)]
    if not len(times):
        return np.array(steady)
    first = start if from_start else max(times.min(), start)
    return np.append(drawing_times(experiment, times, first, max(times.max(), start), curves), steady)


def _with_changes(
    study: Study,
    chosen: Sequence[int],
    changes: Changes,
    references: Sequence[Reference],
    early: Collection[int],
) -> Study:
    if not (changes.spellings or references or early):
        return study
    protocols = {}
    for e in chosen:
        protocol = changed_protocol(study.experiments[e], changes, study)
        if references and (study.experiments[e].protocol is None):
            raise UnsupportedError(
                "With PEtab, a variable cannot read a value at another time. Predict at that time too."
            )
        if any(each.time < protocol.start for each in references):
            raise InputError(f"variables: a formula reads a value before the start, at {protocol.start:g}.")
        known = {each.name: each for each in (*references, *protocol.references)}
        protocols[e] = replace(
            protocol, references=tuple(known.values()), has_baseline=protocol.has_baseline or e in early
        )
    model, experiments = prepared(study.model, protocols.values()), list(study.experiments)
    for e, protocol in protocols.items():
        own = experiments[e]
        periods = changed_periods(own, protocol, model, study)
        experiments[e] = replace(own, periods=periods, protocol=own.protocol and protocol)
    return replace(study, model=model, experiments=tuple(experiments))


def _check_later_changes(scenario: Study, changes: Changes, quantities: Quantities) -> None:
    """As for a table's columns: a constant that is only read at the start takes no dose and is no input."""
    if changes.doses or changes.inputs:
        doses = tuple(Dose(name, 0.0, NAN) for name in changes.doses)
        inputs = tuple(Input(name, (), (), is_linear=False) for name in changes.inputs)
        read = [*changes.factors.values(), *quantities.model.rules.values()]
        faults, effects = Faults(), Effects(quantities.model, scenario.observables, read)
        check_changes([Protocol(doses=doses, inputs=inputs)], effects, quantities, faults)
        faults.raise_if_any()


def _warn_of_idle(scenario: Study, chosen: Sequence[int], changes: Changes) -> None:
    """As when `Dose` gives the model's initial value, but the table's doses are what is used."""
    if not changes.spellings:
        return
    formulas = [formula for each in scenario.observables for formula in (each.formula, each.noise)]
    used = influences(scenario, [scenario.experiments[e] for e in chosen], formulas)
    for name, key in changes.spellings.items():
        if name not in used:
            warnings.warn(
                f"set: {quoted(key)} has no effect, since none of the predicted variables depends on it in "
                "these conditions.",
                FastcalWarning,
                stacklevel=1,
            )
