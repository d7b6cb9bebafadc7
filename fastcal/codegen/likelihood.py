"""Lays observables and measurements out in the tables of _ext/solver/likelihood.h."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.model.study import SCALES, Observable, Study


def observable_table(observables: Sequence[Observable], blocks: Sequence[int]) -> NDArray[np.int32]:
    """Each of `blocks` computes an observable's value and noise."""
    rows = [
        (block, SCALES.index(each.transformation), each.distribution == "laplace", len(each.placeholders))
        for each, block in zip(observables, blocks, strict=True)
    ]
    return np.array(rows, np.int32).reshape(len(rows), 4)


def transformed_measurements(study: Study) -> tuple[NDArray[np.float64], float]:
    """The measurements on their observables' scales, and the part of the likelihood that only they set."""
    values, observed = study.measurements.value, study.measurements.observable
    log_base = np.array(
        [{"lin": 0, "log": 1, "log10": math.log(10)}[o.transformation] for o in study.observables]
    )
    is_laplace = np.array([o.distribution == "laplace" for o in study.observables], bool)[observed]
    log_base, transformed = log_base[observed], values.astype(float)
    on_log = log_base > 0
    transformed[on_log] = np.log(values[on_log]) / log_base[on_log]
    normalisation = np.where(is_laplace, math.log(2), math.log(2 * math.pi) / 2).sum()
    return transformed, float(normalisation + np.log(values[on_log] * log_base[on_log]).sum())
