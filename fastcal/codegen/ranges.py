"""How large the measurements of each observable are, which says how exactly it must be solved for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal.model.study import COUNTS, Study


@dataclass(frozen=True)
class DataRanges:
    """One entry for each observable."""

    is_relative: NDArray[np.bool_]  # its noise shrinks with its value, so small values count as much as large
    least: NDArray[np.float64]  # of the sizes above 0; 0 if there is none
    most: NDArray[np.float64]

    @property
    def widest(self) -> float:
        """The least ratio of two measurements whose errors count in relative terms."""
        kept = self.is_relative & (self.most > 0)
        return float(np.min(self.least[kept] / self.most[kept], initial=1))


def data_ranges(study: Study, has_varying_noise: Sequence[bool]) -> DataRanges:
    is_relative = [
        varies or observable.transformation != "lin" or observable.distribution in COUNTS
        for observable, varies in zip(study.observables, has_varying_noise, strict=True)
    ]
    sizes = np.abs(study.measurements.value)
    observed, sizes = study.measurements.observable[sizes > 0], sizes[sizes > 0]
    least, most = np.full(len(is_relative), np.inf), np.zeros(len(is_relative))
    np.minimum.at(least, observed, sizes)
    np.maximum.at(most, observed, sizes)
    return DataRanges(np.array(is_relative, bool), np.minimum(least, most), most)
