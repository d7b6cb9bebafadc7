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
    atol: float = 1e-12,
    threads: int | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> ControlProblem:
    """Reads an SBML model, and compiles the problem of steering it by the parameters named in `controls`.

    Each control keeps one value within its bounds between two of `times`, a whole one if it is in `integers`.
    The cost is the integral of the formula `integral`, plus the formula `terminal` at the end. Constraints
    are comparisons, such as "x <= 2"; those on the path are checked `path_checks` times in each interval.
    """
    from fastcal.formats import control
    from fastcal.formats.sbml import read_sbml
    from fastcal.problems.control import ControlProblem
    from fastcal.problems.origin import Origin
    from fastcal.problems.settings import SolverSettings

    settings = SolverSettings(rtol, atol, threads, integrator, max_steps, starts_explicit=True)
    model, whole = read_sbml(path), control.listed(integers)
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
    problem._origin = Origin.of("control", {"path": path}, arguments | settings.keywords())
    return problem
