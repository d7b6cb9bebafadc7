"""Minimising a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from fastcal.api.fitting import fit

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike

    from fastcal.problems.points import PointLike
    from fastcal.run.result import Progress, Result
    from fastcal.search.base import MethodOptions


def minimize(
    fun: Callable[..., Any],
    lower: ArrayLike,
    upper: ArrayLike,
    integrality: ArrayLike | None = None,
    constraints: object = None,
    method: str | MethodOptions = "auto",
    *,
    gradient: Callable[..., Any] | None = None,
    residuals: bool = False,
    vectorized: bool = False,
    weights: ArrayLike | None = None,
    combine: str = "sum",
    equality_tolerance: float = 1e-6,
    noisy: bool = False,
    names: Iterable[str] | None = None,
    workers: int | Executor = 1,
    max_time: float | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    stagnation: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], object] | None = None,
    guess: PointLike | None = None,
) -> Result:
    """Searches the bounds for the lowest value of `fun(x)`, with the budgets and the result of `fit`.

    `fun` returns a number; with `residuals`, a vector whose squares are summed; with `weights`, several
    objectives, of which `combine` takes the weighted "sum" or "max". If `vectorized`, its points are rows.
    `gradient(x)` gives the gradient, or the residuals' Jacobian. `integrality` marks the integer variables,
    and `constraints` are in SciPy's forms. If `noisy`, the result is a mean of fresh evaluations, and a
    parameter `rng` of `fun` gets a seeded generator. `workers` is a number of processes, or an executor.

    NaN is a failed evaluation. An exception is raised on, with the best point so far as its `fastcal_result`.
    """
    from fastcal.run.function import function_problem

    with function_problem(
        fun,
        lower,
        upper,
        integrality=integrality,
        constraints=constraints,
        gradient=gradient,
        residuals=residuals,
        vectorized=vectorized,
        weights=weights,
        combine=combine,
        equality_tolerance=equality_tolerance,
        noisy=noisy,
        names=names,
        workers=workers,
    ) as problem:
        limits = max_time, max_evals, target
        return fit(
            problem,
            method,
            *limits,
            seed,
            out,
            stagnation=stagnation,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
            guess=guess,
        )
