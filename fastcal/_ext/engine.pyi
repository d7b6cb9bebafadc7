from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.objective import BatchObjective

_Floats = NDArray[np.float64]

OPERATIONS: tuple[str, ...]

def default_threads() -> int: ...

class Engine(BatchObjective):
    threads: int
    lane_width: int
    # Totals since it was made. A fallback is a solve that the lanes left to CVODES.
    steps: int
    solves: int
    fallbacks: int
    def __init__(
        self,
        layout: dict[str, int],
        tables: dict[str, NDArray[Any]],
        likelihood_constant: float,
        scalar: int,
        lanes: int,
        threads: int,
        starts_explicit: bool = False,
        is_rough: bool = False,
    ) -> None: ...
    def set_tolerances(
        self, rtol: float, atol: float, atol_per_scale: float, experiments: NDArray[np.int32]
    ) -> None:
        """Must come before the first batch. One `atol` is 0. `experiments` has the step limits."""

    @property
    def failures(self) -> list[tuple[int, str, int, int, float, float]]:
        """Of this thread's last batch: the point, cause, experiment, subject, time and value."""

    def terms(self, points: _Floats) -> _Floats:
        """The objective, negative log-likelihood and chi2 of each point."""

    def gradients(self, points: _Floats, method: str = "auto") -> tuple[_Floats, _Floats]:
        """Objectives and gradients. `method` can force "forward", or "adjoint" wherever that applies."""

    def models(self, points: _Floats) -> tuple[_Floats, _Floats, _Floats]:
        """Objectives, gradients and Gauss-Newton matrices."""

    def parts(self, points: _Floats, models: bool, watcher: object = None) -> _Floats:
        """The objective's terms, and with `models` their derivatives, as `Sparsity` describes them."""

    def simulations(self, points: _Floats) -> _Floats:
        """For each point and measurement, in the plan's order: the simulated value and its noise."""
