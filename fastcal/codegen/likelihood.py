"""Lays observables and measurements out in the tables of _ext/solver/likelihood.h."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.model.noise import count_totals, log_bases
from fastcal.model.study import COUNTS, DISTRIBUTIONS, SCALES, Observable, Study


def observable_table(observables: Sequence[Observable], blocks: Sequence[int]) -> NDArray[np.int32]:
    """Each of `blocks` computes an observable's value and noise."""
    rows = [
        (
            block,
            SCALES.index(each.transformation),
            DISTRIBUTIONS.index(each.distribution),
            len(each.placeholders),
        )
        for each, block in zip(observables, blocks, strict=True)
    ]
    return np.array(rows, np.int32).reshape(len(rows), 4)


def transformed_measurements(study: Study) -> tuple[NDArray[np.float64], float]:
    """A row `Measured` for each measurement, and the part of the likelihood that only those set."""
    measurements, log_base = study.measurements, log_bases(study)
    values, noise_factors = measurements.value, 1 / np.sqrt(measurements.weights)
    is_count = np.array([o.distribution in COUNTS for o in study.observables], bool)[measurements.observable]
    is_laplace = np.array([o.distribution == "laplace" for o in study.observables], bool)
    transformed, on_log = values.astype(float), log_base > 0
    if is_count.any():
        transformed[is_count] = count_totals(measurements)[is_count]

    constants = np.where(is_laplace, math.log(2), math.log(2 * math.pi) / 2)[measurements.observable]
    transformed[on_log] = np.log(values[on_log]) / log_base[on_log]
    constants[on_log] += np.log(values[on_log] * log_base[on_log])
    has_density = ~is_count & (measurements.sides == 0)
    table = np.column_stack([transformed, noise_factors, measurements.sides])
    return table, float(constants[has_density].sum())
