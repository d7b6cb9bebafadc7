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
    """Reads and compiles an SBML model, for simulation."""
    from fastcal.formats.sbml import read_sbml
    from fastcal.problems.settings import SolverSettings
    from fastcal.problems.simulator import Simulator

    settings = SolverSettings(rtol=rtol, atol=atol, threads=None, integrator=integrator, max_steps=max_steps)
    return Simulator(read_sbml(path), settings)
