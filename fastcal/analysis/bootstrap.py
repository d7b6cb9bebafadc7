"""The parametric bootstrap: data sets are drawn from the fitted model, and each is fitted again."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fastcal.analysis.grouped_refit import refitter_of
from fastcal.analysis.residuals import with_measurements
from fastcal.model.comparison import Comparison
from fastcal.model.noise import draw_measurements
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem


def refit_samples(
    problem: CalibrationProblem,
    x: Floats,
    comparison: Comparison,
    seed: int,
    numbers: Sequence[int],
    deadline: float,
    starts: Floats,
) -> dict[int, Floats]:
    """The estimate from each numbered data set that there was time for; NaN where the fit failed.

    Each fit begins at x, or at one of `starts` that suits its data better.
    """
    waiting, interrupted = deque(numbers), threading.Event()
    estimates: dict[int, Floats] = {}

    def is_late() -> bool:
        return interrupted.is_set() or time.monotonic() > deadline

    def refit_some(_: int) -> None:
        while not is_late():
            try:
                number = waiting.popleft()
            except IndexError:
                return
            rng = np.random.default_rng([seed, number])
            drawn = draw_measurements(comparison.study, comparison.simulations, rng)
            refitter = refitter_of(problem, comparison, is_late, with_measurements(problem, drawn, threads=1))
            point, value = refitter.polish(x, starts)
            if not is_late():
                estimates[number] = point if math.isfinite(value) else np.full(len(x), np.nan)

    with ThreadPoolExecutor(problem.threads) as pool:
        try:
            list(pool.map(refit_some, range(problem.threads)))
        finally:
            interrupted.set()
    return estimates
