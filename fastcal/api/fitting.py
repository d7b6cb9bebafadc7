"""Fitting a problem, and going on with a stored run."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from fastcal.api.plotter import Plotter
from fastcal.errors import InputError

if TYPE_CHECKING:
    from fastcal.problems.base import Problem
    from fastcal.problems.points import PointLike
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
    guess: PointLike | Literal["nominal"] | None = None,
) -> Result:
    """Searches the bounds for the lowest objective, from random starts.

    The run ends at the first limit that it reaches. With none but `target` it stops by itself, when
    independent searches agree and many more have found nothing better. Ctrl-C returns the best point so far.
    Under mpiexec all ranks make this call, cooperate on the one budget, and return the same result.

    Parameters
    ----------
    problem
        From `load`, `load_network` or `load_control`.
    method
        "auto" chooses by the problem: for a model, Gauss-Newton searches from random points and from changed
        copies of the best optima. The others are "ess" (scatter search), "sacess" (several that cooperate),
        "multistart", "de" (differential evolution), "deep", "sres" and "cmaes"; or their options, such as
        ``ScatterSearch(members=20)``.
    max_time
        Seconds of search. Loading and compiling do not count.
    max_evals
        Evaluations of the objective. A value with its derivatives counts as one.
    target
        A value of the objective that is low enough.
    seed
        The same one repeats a run, unless the clock ends it. By default one is drawn, and reported.
    out
        A folder for the result and checkpoints.
    stagnation
        How many evaluations may pass without a gain.
    resume
        A run that `out` holds already is continued.
    overwrite
        A run that `out` holds is replaced, once the new one has found a point.
    progress
        Is called with a `Progress` about ten times a second, and at the end.
    guess
        A start that is tried beside the random ones: linear values by name, perhaps only of some parameters;
        an earlier result; or "nominal", for the values of the model or the PEtab table.

    Returns
    -------
    Result
        The best point, with `warnings` and `alternatives`.

    Raises
    ------
    InputError
        If an argument is wrong, or `out` holds another run.
    SolveError
        If every evaluation fails.

    Warns
    -----
    FastcalWarning
        For each of the result's `warnings`.

    Examples
    --------
    >>> problem = fastcal.load("three-step")
    >>> result = fastcal.fit(problem, seed=0)
    >>> longer = fastcal.fit(problem, max_time=10, guess=result)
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
        problem,
        options,
        budget,
        seed=seed,
        out=out,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        guess=guess,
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
    """Loads a run's problem again, and spends what is left of the run's budget.

    A run that has ended returns its result. For a function, repeat the first call with `resume=True` instead.

    Parameters
    ----------
    folder
        The `out` of the run.
    max_time, max_evals, target, stagnation
        As for `fit`. One that is given replaces the run's own, and counts from the run's start.
    threads
        By default, one for every core that is allowed.
    progress
        As for `fit`.

    Returns
    -------
    Result
        Of the whole run.

    Raises
    ------
    InputError
        If the folder holds no run, or the run's inputs have changed.
    """
    from fastcal.run.reader import StoredRun

    stored = StoredRun(folder)
    with stored.problem(threads, resuming=True) as problem:
        limits = max_time, max_evals, target
        method = stored.settings.method
        return fit(
            problem, method, *limits, out=folder, stagnation=stagnation, resume=True, progress=progress
        )
