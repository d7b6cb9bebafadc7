"""Loading a model for simulation."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastcal.problems.simulator import Simulator


def load_model(
    path: str | os.PathLike[str],
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> Simulator:
    """Reads a model, for simulation.

    Parameters
    ----------
    path
        SBML or Antimony, as a file or as text; a COMBINE archive; or a COPASI file.
    rtol, atol
        The solver's tolerances. Without `atol`, each state gets one from its own scale.
    integrator
        "auto", "lanes" or "cvodes".
    max_steps
        A simulation that needs more steps fails. The default is a million.

    Examples
    --------
    >>> model = load_model("A -> B; k * A; A = 1; B = 0; k = 0.5")
    >>> table = model.simulate([0, 1, 2], set={"k": 2})
    """
    from fastcal.formats.sources import read_model
    from fastcal.problems.settings import SolverSettings
    from fastcal.problems.simulator import Simulator

    settings = SolverSettings(rtol=rtol, atol=atol, threads=None, integrator=integrator, max_steps=max_steps)
    return Simulator(read_model(path), settings)
