"""Loading a calibration problem."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from fastcal.problems.calibration import CalibrationProblem


def load(
    source: str | os.PathLike[str],
    *,
    data: str | os.PathLike[str] | pd.DataFrame | None = None,
    estimate: Mapping[str, Sequence[float]] | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-12,
    threads: int | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> CalibrationProblem:
    """Reads and compiles a calibration problem: a PEtab YAML file, or the name of a bundled example.

    With `data` (a table's path, or a DataFrame) and `estimate` (names with their lower and upper bounds),
    `source` is an SBML file instead.

    `integrator` is "auto", "lanes" or "cvodes". A solve that needs more than `max_steps` steps fails.
    """
    from fastcal.formats.examples import resolve_source
    from fastcal.formats.petab import read_petab
    from fastcal.formats.plain import read_plain
    from fastcal.problems.calibration import CalibrationProblem
    from fastcal.problems.origin import Origin
    from fastcal.problems.settings import SolverSettings

    settings = SolverSettings(
        rtol=rtol, atol=atol, threads=threads, integrator=integrator, max_steps=max_steps
    )
    if data is None and estimate is None:
        study = read_petab(source := resolve_source(source))
    else:
        study = read_plain(source, data, estimate)
    problem = CalibrationProblem(study, settings)
    arguments = {"estimate": estimate, **settings.keywords()}
    problem._origin = Origin.of("calibration", {"source": source, "data": data}, arguments, study.files)
    return problem
