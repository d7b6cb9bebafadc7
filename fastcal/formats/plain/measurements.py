"""The measurements of all tables: what each observes, in which condition, and at which moment."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.plain.conditions import Condition
from fastcal.formats.plain.data import DataTable, Series
from fastcal.formats.plain.dosing import last_dose_rows
from fastcal.formats.plain.noise import NoiseModels, with_noise_columns
from fastcal.formats.plain.quantities import Quantities, Quantity, reference_to
from fastcal.formats.plain.start import check_early_rows
from fastcal.model import expression as ex
from fastcal.model.expression import ONE, Expr, symbol
from fastcal.model.ode import ASSUMED_ONE, Model
from fastcal.model.periods import just_after, just_before
from fastcal.model.protocol import Reference
from fastcal.model.study import ABOVE, AT_LEAST, AT_MOST, BELOW, Measurements, Observable

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {AT_MOST: "<=", BELOW: "<", ABOVE: ">", AT_LEAST: ">="}


@dataclass(frozen=True)
class Observed:
    """The observables, and for each series of each table the index of its own."""

    observables: list[Observable]
    indices: list[list[int]]
    references: list[Reference]


def read_observables(tables: Sequence[DataTable], quantities: Quantities, noise: NoiseModels) -> Observed:
    groups: dict[tuple[Expr, bool], list[tuple[DataTable, Series]]] = {}
    positions: dict[tuple[Expr, bool], int] = {}
    references: dict[str, Reference] = {}
    indices = []
    for data in tables:
        keys = []
        for series in data.series:
            formula, own = _in_model_time(series.quantity, data.time_factor)
            references |= {each.name: each for each in own}
            keys.append((formula, bool(np.isnan(series.deviations).all())))
            groups.setdefault(keys[-1], []).append((data, series))
        indices.append([positions.setdefault(key, len(positions)) for key in keys])
    observables = []
    for (formula, _), group in groups.items():
        data, series = group[0]
        _warn_of_amount(series.quantity, quantities.model, data.table.source)
        name = quantities.shown(series.quantity.name)
        observables.append(noise.observable(name, formula, [(data.table, each) for data, each in group]))
    noise.check_names()
    return Observed(observables, indices, list(references.values()))


def _in_model_time(quantity: Quantity, factor: float) -> tuple[Expr, list[Reference]]:
    converted = [reference_to(each.formula.name, each.time * factor) for each in quantity.references]
    symbols = {symbol(a.name): symbol(b.name) for a, b in zip(quantity.references, converted, strict=True)}
    return ex.substitute([quantity.value], symbols)[0], converted


def _warn_of_amount(quantity: Quantity, model: Model, source: str) -> None:
    name, species = quantity.name, model.species.get(quantity.name)
    size = species.compartment if species and species.is_amount else None
    if size and model.initial.get(size) not in (ONE, ASSUMED_ONE):
        warnings.warn(
            f"{source}: the model defines {name} as an amount, and so it is fitted. "
            f"If the data are concentrations, write [{name}].",
            FastcalWarning,
            stacklevel=1,
        )


def read_measurements(
    tables: Sequence[DataTable],
    conditions: Sequence[Condition],
    observed: Observed,
    start: float,
    is_default_start: bool,
) -> tuple[Measurements, NDArray[np.float64]]:
    """The measurements at the moments that the solver is to take, and their times as the tables give them."""
    condition_of_row = {id(data): np.full(len(data.table), -1, np.int32) for data in tables}
    for index, condition in enumerate(conditions):
        for data, rows in condition.parts:
            condition_of_row[id(data)][rows] = index
    is_preequilibrated = np.array([each.preequilibration is not None for each in conditions], np.bool_)

    experiments, times, moments, orders = [], [], [], []
    count = 0
    for data in (data for data in tables if data.series):
        experiment = condition_of_row[id(data)]
        time = np.full(len(data.table), math.inf) if data.time is None else data.time
        is_early, has_baseline = data.has_data() & (time < start), is_preequilibrated[experiment]
        check_early_rows(data, is_early & ~has_baseline, start, is_default_start)
        moment = np.where(is_early, np.where(has_baseline, just_before(start), start), time)
        last_dose = last_dose_rows(data, experiment)
        moments += [_after_doses(data, series, moment, last_dose) for series in data.series]
        rows = np.concatenate([series.rows for series in data.series])
        experiments.append(experiment[rows])
        times.append(time[rows])
        orders.append(count + (np.argsort(rows, kind="stable") if data.is_long else np.arange(len(rows))))
        count += len(rows)

    series = [each for data in tables for each in data.series]
    indices = [index for of_table in observed.indices for index in of_table]
    measurements = Measurements(
        experiment=np.concatenate(experiments),
        observable=np.repeat(indices, [len(each.rows) for each in series]).astype(np.int32),
        time=np.concatenate(moments),
        value=np.concatenate([each.values for each in series]),
        placeholders=np.empty((count, 0)),
    )
    order = np.concatenate(orders)
    return with_noise_columns(measurements, series).take(order), np.concatenate(times)[order]


def _after_doses(
    data: DataTable, series: Series, moment: NDArray[np.float64], last_dose: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Each value's moment: just after its time if an earlier row gives a dose then."""
    rows, moments = series.rows, moment[series.rows]
    later = np.flatnonzero(rows > last_dose[rows])
    if len(later) and data.is_long:
        # One sample has a row for each thing measured, and its dose stands in one of them.
        dose_rows = last_dose[rows[later]]
        later = later[~data.has_data()[dose_rows] | np.isin(dose_rows, rows)]
    if len(later) and np.isin(last_dose[rows[later]], rows).any():
        dosed = {name for each in data.doses for name in ex.symbol_names([each.quantity.value])}
        if dosed.intersection(ex.symbol_names([series.quantity.value])):
            warnings.warn(
                f"{data.table.source}: {series.quantity.name} is measured in the row of a dose, and again at "
                "that time in a later row, which is taken to be after the dose. To make the order plain, "
                "give the dose a row of its own.",
                FastcalWarning,
                stacklevel=1,
            )
    moments[later] = [just_after(time) for time in moments[later].tolist()]
    return moments


def frame(
    measurements: Measurements, times: NDArray[np.float64], observables: list[str], experiments: list[str]
) -> pd.DataFrame:
    """One row for each measurement, under PEtab's headings."""
    import pandas as pd

    table = pd.DataFrame(
        {
            "observableId": np.array(observables, object)[measurements.observable],
            "experimentId": np.array(experiments, object)[measurements.experiment],
            "time": times,
            "measurement": measurements.value,
        }
    )
    for deviations in measurements.placeholders.T:
        table["noiseParameters"] = np.where(deviations > 0, deviations, math.nan)
    if measurements.censoring is not None:
        table["censoring"] = [_SIGNS.get(code, "") for code in measurements.censoring.tolist()]
    if measurements.weight is not None:
        table["weight"] = measurements.weight
    return table
