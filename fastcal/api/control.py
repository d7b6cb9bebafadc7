"""Loading an optimal control problem."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fastcal.problems.control import ControlProblem


def load_control(
    path: str | os.PathLike[str],
    controls: Mapping[str, Sequence[float]],
    times: ArrayLike,
    *,
    integers: Iterable[str] = (),
    integral: str | None = None,
    terminal: str | None = None,
    path_constraints: Iterable[str] = (),
    end_constraints: Iterable[str] = (),
    path_checks: int = 5,
    rtol: float = 1e-8,
    atol: float | None = None,
    threads: int | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> ControlProblem:
    """Reads a model, and compiles the problem of steering it by some of its parameters.

    Parameters
    ----------
    path : path or str
        The model: an SBML or Antimony file, or its text.
    controls : mapping
        The lower and upper bound of each parameter that steers the model.
    times : array
        The intervals' bounds. Each control keeps one value within an interval.
    integers : names, optional
        The controls that take whole values.
    integral, terminal : str, optional
        Formulas. The cost is the integral of the one, plus the other at the end.
    path_constraints : str or list of str, optional
        Inequalities, such as "x <= 2", that must hold at all times, from the start on.
    end_constraints : str or list of str, optional
        Inequalities or equalities that must hold at the end.
    path_checks : int
        At how many times in each interval the local solvers see the path constraints, beside their peaks.
    rtol, atol, threads, integrator, max_steps
        As for `load`.

    Returns
    -------
    ControlProblem
        A problem for `fit`, with `schedule` and `simulate`.

    Examples
    --------
    >>> model = "x' = u; x = 1; u = 0"
    >>> problem = fastcal.load_control(model, {"u": (-2, 2)}, [0, 1, 2], integral="x^2 + u^2")
    >>> problem.schedule(fastcal.fit(problem))
    """
    from fastcal.formats import control
    from fastcal.formats.sources import read_model
    from fastcal.problems.control import ControlProblem
    from fastcal.problems.origin import Origin, set_origin
    from fastcal.problems.settings import SolverSettings

    settings = SolverSettings(rtol, atol, threads, integrator, max_steps, starts_explicit=True)
    model, whole = read_model(path), control.listed(integers)
    bounds = control.read_controls(model, controls, whole)
    on_path, at_end = control.listed(path_constraints), control.listed(end_constraints)
    goal = control.read_goal(model, integral, terminal, on_path, at_end, path_checks)
    problem = ControlProblem(model, bounds, whole, grid := control.read_times(times), goal, settings)
    arguments = {
        "controls": bounds,
        "times": grid,
        "integers": sorted(whole),
        "integral": integral,
        "terminal": terminal,
        "path_constraints": on_path,
        "end_constraints": at_end,
        "path_checks": path_checks,
    }
    set_origin(problem, Origin.of("control", {"path": path}, arguments | settings.keywords(), model.files))
    return problem
