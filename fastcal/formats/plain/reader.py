"""Puts a model, plain tables and the options of `load` together."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.faults import Complaint, Faults, refusal
from fastcal.formats.plain import estimates
from fastcal.formats.plain.conditions import Condition, existing_target, read_conditions
from fastcal.formats.plain.data import DataTable
from fastcal.formats.plain.dosing import Dosing
from fastcal.formats.plain.effects import (
    Effects,
    check_changes,
    check_preequilibrations,
    check_settings,
    warn_of_doses_on_top,
)
from fastcal.formats.plain.joining import check_tables, check_unmeasured, warn_of_equal_conditions
from fastcal.formats.plain.measurements import Observed, frame, read_measurements, read_observables
from fastcal.formats.plain.noise import NoiseModels
from fastcal.formats.plain.options import Options, listed_names, named_values
from fastcal.formats.plain.per_condition import PerCondition
from fastcal.formats.plain.priors import with_priors
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.plain.references import check_reference_times, notes_on_references, with_references
from fastcal.formats.plain.start import read_start
from fastcal.formats.plain.tables import read_tables
from fastcal.formats.sources import is_model_text, read_model, warn_of_assumed_values
from fastcal.formats.table import group_rows
from fastcal.model.expression import Expr, number, symbol
from fastcal.model.periods import periods_of, prepared
from fastcal.model.protocol import Protocol
from fastcal.model.study import Experiment, Measurements, Study


def read_plain(
    source: str | os.PathLike[str], data: object, estimate: object, options: Options | None = None
) -> Study:
    """The problem of fitting a model to tables. What is wrong is raised as one FaultsError."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The model is given by its file's path, or as text; not as a {type(source).__name__}."
        )
    if not is_model_text(source) and os.fspath(source).lower().endswith((".yaml", ".yml")):
        raise refusal(
            os.fspath(source),
            "A PEtab problem has its own tables. data, estimate and their like go with a model alone.",
        )
    if data is None and estimate is None and options is not None:
        given = next((name for name, value in vars(options).items() if value is not None), "data")
        raise refusal(given, "This goes with a model, data and estimate. A PEtab problem has its own tables.")
    study = _Reader(source, data, estimate, options or Options()).study()
    warn_of_assumed_values(study)
    return study


class _Reader:
    def __init__(
        self, source: str | os.PathLike[str], data: object, estimate: object, options: Options
    ) -> None:
        model = read_model(source, quiet=True)
        self.options = options
        self.by_name = isinstance(data, list | tuple | Mapping) or options.per_condition is not None
        self.faults = faults = Faults()
        self.per_condition = PerCondition(listed_names("per_condition", options.per_condition), faults)
        bounds, self.fixed = self.per_condition.take_own(
            estimates.require_estimates(estimate),
            named_values("fixed", '{"F": 0.8}', options.fixed, faults),
            set(model.labels.values()),
        )
        self.model, self.parameters, self.new = estimates.read_estimates(bounds, self.fixed, model, faults)
        self.quantities = Quantities(self.model, {each.name for each in self.parameters})
        self.tables = read_tables(data, self.quantities, options.columns, faults)

    def study(self) -> Study:
        tables, quantities, faults = self.tables, self.quantities, self.faults
        noise = NoiseModels(self.options.noise, quantities, self.parameters, self.new, faults)
        observed = read_observables(tables, quantities, noise)
        check_tables(tables, faults)
        start = read_start(self.options.start, tables)
        check_reference_times(observed.references, start, tables[0].table.source, faults)
        conditions = self._conditions(start)
        dosing = Dosing(tables, quantities, start)
        protocols = [
            Protocol(start, each.values, each.preequilibration, dosing.doses(each), dosing.inputs(each))
            for each in conditions
        ]
        # What follows would only add consequences of these faults.
        self._check_new_names()
        faults.raise_if_any()

        measurements, times = read_measurements(
            tables, conditions, observed, start, self.options.start is None
        )
        effects = self._effects(protocols, observed)
        self._check_effects(protocols, effects)
        names = [each.name for each in conditions]
        if self.options.per_condition is not None:
            protocols = self._expanded(dict(zip(names, protocols, strict=True)), effects, measurements)
        protocols = self._completed(protocols, observed, measurements)
        self.parameters = with_priors(self.parameters, self.options.priors, faults)
        faults.raise_if_any()
        warn_of_equal_conditions(conditions, protocols, measurements)

        model, estimated = prepared(self.model, protocols), {each.name for each in self.parameters}
        notes = [note for each in tables for note in each.notes] + _notes(tables, protocols, quantities)
        notes += notes_on_references(observed.observables, observed.references, measurements)
        timed = next((each for each in tables if each.time is not None), tables[0])
        return Study(
            source=model.source,
            model=model,
            parameters=tuple(self.parameters),
            experiments=tuple(
                Experiment(name, periods_of(protocol, model, estimated), protocol)
                for name, protocol in zip(names, protocols, strict=True)
            ),
            observables=tuple(observed.observables),
            measurements=measurements,
            table=partial(frame, measurements, times, [each.name for each in observed.observables], names),
            files=tuple(dict.fromkeys([*model.files, *(each.file for each in tables if each.file)])),
            time_label=timed.time_label,
            time_unit=timed.time_unit,
            notes=tuple(notes),
            units={each.target: each.unit for data in tables for each in data.settings if each.unit},
        )

    def _conditions(self, start: float) -> list[Condition]:
        """Those with measurements."""
        conditions = read_conditions(self.tables, self.quantities, start, self.by_name)
        measured = [each for each in conditions if each.has_data]
        if not self.faults:
            check_unmeasured(self.tables, conditions)
        common = self._preequilibration(measured)
        for condition in measured:
            if common is not None:
                condition.preequilibration = common | (condition.preequilibration or {})
        return measured

    def _preequilibration(self, conditions: Sequence[Condition]) -> dict[str, Expr] | None:
        given, quantities = self.options.preequilibrate, self.quantities
        if given is None:
            return None
        values: dict[str, Expr] = {}
        for name, value in named_values("preequilibrate", '{"EGF": 0}', given, self.faults).items():
            try:
                if values.setdefault(existing_target(name, quantities), number(value)) is not number(value):
                    raise Complaint("{} is given twice, under two names. Keep one.", name)
            except Complaint as complaint:
                self.faults.add(complaint, "preequilibrate", None)
        if values:
            return values
        # Without any value, it is the model as it stands that settles, before the columns set anything.
        names = {name for each in conditions for name in each.values}
        names.update(each.target for data in self.tables for each in data.inputs)
        names.difference_update(quantities.estimated)  # a knockout holds from the first
        return {name: symbol(name) for name in sorted(names) if quantities.is_constant(name)}

    def _check_new_names(self) -> None:
        for name in self.new:
            if name not in self.quantities.used:
                place = "fixed" if name in self.fixed else estimates.SOURCE
                self.faults.add(estimates.unknown_name(name, self.model), place, None)

    def _effects(self, protocols: Sequence[Protocol], observed: Observed) -> Effects:
        others = list({dose.amount: None for each in protocols for dose in each.doses})
        others += [each.formula for each in observed.references]
        others += [
            value for data in self.tables for each in data.settings for value in (*each.values, each.factor)
        ]
        return Effects(self.model, observed.observables, others)

    def _check_effects(self, protocols: Sequence[Protocol], effects: Effects) -> None:
        quantities, faults = self.quantities, self.faults
        needed = check_settings(self.tables, protocols, effects, quantities)
        check_changes(protocols, effects, quantities, faults)
        check_preequilibrations(protocols, effects, quantities, faults)
        fixed = {quantities.name(name) or name: name for name in self.fixed}
        warn_of_doses_on_top(protocols, quantities, fixed, self.model.source)
        for name in (name for target, name in fixed.items() if target not in needed):
            text = f"fixed: {name} has no effect on the states, or on what is measured."
            warnings.warn(text, FastcalWarning, stacklevel=1)

    def _expanded(
        self, protocols: Mapping[str, Protocol], effects: Effects, measurements: Measurements
    ) -> list[Protocol]:
        """With the parameters of `per_condition`, which also take their places in `self.parameters`."""
        observables = [frozenset(measurements.observable[rows].tolist()) for rows in _rows(measurements)]
        needed = {each: effects.needed(self.quantities.estimated, each) for each in set(observables)}
        self.parameters, expanded = self.per_condition.expand(
            self.parameters, protocols, [needed[each] for each in observables], self.quantities
        )
        return expanded

    def _completed(
        self, protocols: list[Protocol], observed: Observed, measurements: Measurements
    ) -> list[Protocol]:
        """With what the measurements need: their references, and a moment before the start."""
        for index in np.unique(measurements.experiment[measurements.time < protocols[0].start]):
            protocols[index] = replace(protocols[index], has_baseline=True)
        for index, rows in enumerate(_rows(measurements) if observed.references else ()):
            formulas = [observed.observables[k].formula for k in np.unique(measurements.observable[rows])]
            moments = set(measurements.time[rows].tolist())
            try:
                protocols[index] = with_references(
                    protocols[index], observed.references, formulas, moments, self.quantities
                )
            except Complaint as complaint:
                self.faults.add(complaint, self.tables[0].table.source, None)
                break
        return protocols


def _rows(measurements: Measurements) -> list[NDArray[np.intp]]:
    """The measurements of each experiment."""
    return sorted(group_rows(measurements.experiment), key=lambda rows: int(measurements.experiment[rows[0]]))


def _notes(tables: Sequence[DataTable], protocols: Sequence[Protocol], quantities: Quantities) -> list[str]:
    """What was decided beyond the meaning of each column."""
    notes = []
    for data in tables:
        if data.time is None and data.series:
            notes.append(f"{data.table.source} has no times, so its values are steady states.")
        elif not data.series and data.conditions is None:
            notes.append(f"{data.table.source} has no labels, so it holds for every condition.")
    settled = [each for each in protocols if each.preequilibration is not None]
    if settled:
        changed = {name: None for each in settled for name in each.preequilibration or ()}
        held = {name: None for each in settled for name in each.values if name not in changed}
        other, same = (
            ", ".join(names).replace("#", ".") for names in (changed, filter(quantities.is_constant, held))
        )
        with_other = f", with other values of {other}" if other else ""
        with_same = f"; each condition already has its own {same}" if same else ""
        notes.append(f"The model first runs to its steady state{with_other}{with_same}.")
    return notes
