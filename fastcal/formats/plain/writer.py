"""The problem of a plain table as PEtab: in version 1, which most tools read, unless it needs version 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fastcal.formats.petab.writer import Rows, petab_files
from fastcal.formats.plain.export_names import Names, inexpressible
from fastcal.formats.plain.export_periods import Course, course_of, depends_on
from fastcal.formats.table import group_rows
from fastcal.model import expression as ex
from fastcal.model.expression import Expr, symbol
from fastcal.model.flat import estimate_symbol
from fastcal.model.periods import just_after, needs_two_passes
from fastcal.model.study import COUNTS, PRE_EQUILIBRATION, Study

if TYPE_CHECKING:
    from fastcal.formats.sbml.editing import EditedSbml

_WEIGHT = "#weight"

Changes = dict[str, Expr]
Columns = dict[str, list[object]]


def check_expressible(study: Study) -> None:
    """Refuses by name all that PEtab has no means for."""
    measured, observables = study.measurements, study.observables
    counted = [each for each in observables if each.distribution in COUNTS]
    censored = np.unique(measured.observable[measured.sides != 0]).tolist()
    found = [
        *(f"the {each.distribution} noise of the counts of {each.name}" for each in counted),
        *(f"the censored values of {observables[k].name}" for k in censored),
    ]
    for protocol in (each.protocol for each in study.experiments):
        if protocol is not None and needs_two_passes(protocol):
            last = max(protocol.references, key=lambda each: each.time)
            dosed = [dose.time for dose in protocol.doses if just_after(dose.time) == last.time]
            example = f"{last.formula.name}({[*dosed, last.time][0]:g}){' after its dose' * bool(dosed)}"
            found.append(f"values relative to a later one, such as {example}")
            break
    if found:
        raise inexpressible(study, "; nor ".join(found))


def plain_as_petab(study: Study, estimates: Mapping[str, float], document: EditedSbml) -> dict[str, str]:
    """The text of each file but the model's. `document` gets the parameters that the tables need."""
    return _Writer(study, estimates, document).files()


class _Writer:
    def __init__(self, study: Study, estimates: Mapping[str, float], document: EditedSbml) -> None:
        self.study, self.estimates, measured = study, estimates, study.measurements
        times = {
            int(measured.experiment[rows[0]]): measured.time[rows] for rows in group_rows(measured.experiment)
        }
        self.courses = [
            course_of(each, set(times[k].tolist()), study.model, estimates)
            for k, each in enumerate(study.experiments)
        ]
        self.targets = list(
            {name: 0 for each in self.courses for period in each.periods for name in period.changes}
        )
        self.names = Names(study, estimates, set(self.targets), document)
        self.new_id = self.names.identifiers.new
        self.weighted = set(measured.observable[measured.weights != 1].tolist())
        self.version = 1 if self._suits_version_1() else 2

    def files(self) -> dict[str, str]:
        study = self.study
        observables = [self.new_id(f"obs_{each.name}") for each in study.observables]
        experiments = [self.new_id(each.name, "c") for each in study.experiments]
        design, labels = (self._conditions if self.version == 1 else self._experiments)(experiments)
        tables = {
            "parameter": self._parameters(),
            "observable": self._observables(observables),
            **design,
            "measurement": self._measurements(observables, labels),
        }
        filled = {kind: [rows] for kind, rows in tables.items() if len(rows) > 1}
        return petab_files(filled, self.version, self.new_id("model"))

    def _suits_version_1(self) -> bool:
        """It has no truncated priors, and only numbers and parameters as values, which it sets at time 0."""
        study, model = self.study, self.study.model
        starts = {tuple(period.start for period in each.periods) for each in self.courses}
        if any(p.prior_distribution for p in study.parameters) or starts - {(0,), (PRE_EQUILIBRATION, 0)}:
            return False
        values = (
            value for each in self.courses for changes in self._settings(each) for value in changes.values()
        )
        parameters = set(map(estimate_symbol, self.estimates))
        if not all(value.op == "number" or value in parameters for value in values):
            return False
        # After a pre-equilibration, version 1 computes constants anew, and leaves open what events do.
        derived = [value for name, value in model.initial.items() if not self._is_state(name)]
        is_unclear = model.events or depends_on(model, derived, self.targets)
        has_references = any(each.protocol and each.protocol.references for each in study.experiments)
        return starts == {(0,)} or not (is_unclear or has_references)

    def _is_state(self, name: str) -> bool:
        model = self.study.model
        return name in model.rates or name in model.species or name.endswith("#amount")

    def _settings(self, course: Course) -> list[Changes]:
        """Each period's changes as a condition of version 1, which takes only the states from the last."""
        first, *later = (period.changes for period in course.periods)
        constants = {name: value for name, value in first.items() if not self._is_state(name)}
        if not later:
            return [first]
        return [first, constants | {name: self._as_estimate(value) for name, value in later[0].items()}]

    def _as_estimate(self, value: Expr) -> Expr:
        """A symbol stands for its estimate at any time, if nothing changes it."""
        name = value.name
        is_estimate = name in self.estimates and name not in self.targets and not self._is_state(name)
        return estimate_symbol(name) if is_estimate else value

    def _parameters(self) -> Rows:
        parameters = self.study.parameters
        columns: Columns = {
            "parameterId": [self.names.parameter_ids[p.name] for p in parameters],
            "parameterName": [p.name for p in parameters],
            "parameterScale": [p.scale for p in parameters],
            "lowerBound": [p.lower for p in parameters],
            "upperBound": [p.upper for p in parameters],
            "nominalValue": [self.estimates[p.name] for p in parameters],
            "estimate": [1 if self.version == 1 else "true"] * len(parameters),
        }
        if self.version == 2:
            del columns["parameterScale"]
        if any(priors := [p.prior_distribution for p in parameters]):
            columns["priorDistribution"] = [prior and prior.name for prior in priors]
            columns["priorParameters"] = [prior and ";".join(map(repr, prior.arguments)) for prior in priors]
        return _rows(columns)

    def _observables(self, ids: list[str]) -> Rows:
        own = ["observableTransformation"] if self.version == 1 else ["noisePlaceholders"]
        rows = [
            ["observableId", "observableName", "observableFormula", "noiseFormula", "noiseDistribution", *own]
        ]
        for k, (name, each) in enumerate(zip(ids, self.study.observables, strict=True)):
            noise, holders = each.noise, list(each.placeholders)
            if k in self.weighted:
                noise, holders = noise / ex.call("sqrt", symbol(_WEIGHT)), [*holders, _WEIGHT]
            placeholders = {holder: f"noiseParameter{n}_{name}" for n, holder in enumerate(holders, 1)}
            row = [name, each.name, self.names.text(each.formula), self.names.text(noise, placeholders)]
            if self.version == 1:
                rows.append([*row, each.distribution, each.transformation])
            else:
                distribution = f"{each.transformation}-{each.distribution}".removeprefix("lin-")
                rows.append([*row, distribution, ";".join(placeholders.values())])
        return rows

    def _conditions(self, ids: list[str]) -> tuple[dict[str, Rows], Columns]:
        """Version 1's table, and what the measurement table says for each experiment."""
        rows: list[list[object]] = [["conditionId", "conditionName", *map(self.names.of, self.targets)]]
        earlier: dict[tuple[object, ...], str] = {}
        befores: list[object] = []
        for name, experiment, course in zip(ids, self.study.experiments, self.courses, strict=True):
            *before, last = self._settings(course)
            rows.append([name, experiment.name, *self._cells(last, keeps_states=bool(before))])
            cells = tuple(self._cells(before[0], keeps_states=False)) if before else None
            if cells is not None and cells not in earlier:
                earlier[cells] = self.new_id("preequilibration")
                rows.append([earlier[cells], "pre-equilibration", *cells])
            befores.append(None if cells is None else earlier[cells])
        labels: Columns = {"preequilibrationConditionId": befores} if earlier else {}
        return {"condition": rows}, labels | {"simulationConditionId": list(ids)}

    def _cells(self, changes: Changes, keeps_states: bool) -> list[str | float | None]:
        """A cell is empty where the model computes the value, or where a state goes on."""
        cells: list[str | float | None] = []
        for target in self.targets:
            usual = self.study.model.initial[target]
            if target in changes:
                cells.append(self._value(changes[target]))
            elif keeps_states and self._is_state(target):
                cells.append(None)
            else:
                cells.append(self.names.parameter_ids.get(target, usual.value))
        return cells

    def _value(self, value: Expr) -> str | float:
        return value.value if value.op == "number" else self.names.text(value)

    def _experiments(self, ids: list[str]) -> tuple[dict[str, Rows], Columns]:
        """Version 2's tables. Periods with the same changes, such as repeated doses, share a condition."""
        conditions: list[list[object]] = [["conditionId", "targetId", "targetValue"]]
        experiments: list[list[object]] = [["experimentId", "time", "conditionId"]]
        known: dict[frozenset[tuple[str, Expr]], str] = {frozenset(): ""}
        for name, course in zip(ids, self.courses, strict=True):
            for number, period in enumerate(course.periods, 1):
                if (key := frozenset(period.changes.items())) not in known:
                    known[key] = self.new_id(f"{name}_period{number}")
                    conditions += (
                        [known[key], self.names.of(target), self._value(value)]
                        for target, value in period.changes.items()
                    )
                experiments.append([name, period.start, known[key]])
        return {"condition": conditions, "experiment": experiments}, {"experimentId": list(ids)}

    def _measurements(self, observables: list[str], labels: Columns) -> Rows:
        measured = self.study.measurements
        counts = [len(each.placeholders) for each in self.study.observables]
        observed, experiments = measured.observable.tolist(), measured.experiment.tolist()
        columns: Columns = {
            "observableId": [observables[k] for k in observed],
            **{heading: [cells[k] for k in experiments] for heading, cells in labels.items()},
            "time": [
                self.courses[k].moved.get(time, time)
                for k, time in zip(experiments, measured.time.tolist(), strict=True)
            ],
            "measurement": measured.value.tolist(),
        }
        if self.weighted or any(counts):
            given = zip(observed, measured.placeholders.tolist(), measured.weights.tolist(), strict=True)
            numbers = (row[: counts[k]] + [weight] * (k in self.weighted) for k, row, weight in given)
            columns["noiseParameters"] = [";".join(map(repr, each)) for each in numbers]
        return _rows(columns)


def _rows(columns: Columns) -> Rows:
    return [list(columns), *zip(*columns.values(), strict=True)]
