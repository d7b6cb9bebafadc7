"""Fitting a problem, and going on with a stored run."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from fastcal.api.plotter import Plotter
from fastcal.errors import InputError

if TYPE_CHECKING:
    from fastcal.problems.base import Problem
    from fastcal.run.result import Progress, Result
    from fastcal.search.base import MethodOptions


def fit(
    problem: Problem,
    method: str | MethodOptions = "auto",
    max_time: float | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    stagnation: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Searches the bounds for the lowest objective, from random starts.

    The search ends after `max_time` seconds or `max_evals` evaluations, after `stagnation` evaluations
    without a gain, or at a value of `target` or less. With no limit but a target it stops by itself. Ctrl-C
    returns the best point so far. The same `seed` repeats a run, unless the clock ends it. `out` names a
    folder for the result and checkpoints; with `resume`, a run that it holds already is continued.
    `progress` is called about ten times a second, and at the end.

    Under mpiexec all ranks make this call, cooperate on the one budget, and return the same result.
    """
    from fastcal.problems.base import Problem
    from fastcal.run.budget import Budget
    from fastcal.run.driver import search
    from fastcal.run.result import set_plotter
    from fastcal.search.methods import resolve_method

    if not isinstance(problem, Problem):
        raise InputError(f"fit needs a problem from fastcal.load(), not a {type(problem).__name__}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument; it is {progress!r}.")
    options, budget = resolve_method(method), Budget(max_time, max_evals, target, stagnation)
    result = search(
        problem, options, budget, seed=seed, out=out, resume=resume, overwrite=overwrite, progress=progress
    )
    set_plotter(result, Plotter.of(problem, out))
    return result


def resume(
    folder: str | os.PathLike[str],
    *,
    max_time: float | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    stagnation: int | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Loads a run's problem from its files again, and spends what is left of the run's budget.

    A limit that is given replaces the run's own, and counts from the run's start. A run that has ended
    returns its result. For a function, repeat the first call with `resume=True` instead.
    """
    from fastcal.run.reader import StoredRun

    stored = StoredRun(folder)
    with stored.problem(threads, resuming=True) as problem:
        limits = max_time, max_evals, target
        method = stored.settings.method
        return fit(
            problem, method, *limits, out=folder, stagnation=stagnation, resume=True, progress=progress
        )
