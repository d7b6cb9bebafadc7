"""The default method, which is chosen by the problem's properties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fastcal.search.base import Method, MethodOptions
from fastcal.search.cmaes import CmaEs
from fastcal.search.ess import ScatterSearch
from fastcal.search.grouped import Grouped
from fastcal.search.hopping import ROUGH_SOLVER, Hopping
from fastcal.search.portfolio import Portfolio
from fastcal.search.space import Space


@dataclass(frozen=True)
class Auto(MethodOptions):
    name: ClassVar[str] = "auto"

    def suited_to(self, space: Space) -> MethodOptions:
        traits = space.traits
        if traits.noisy:
            return CmaEs(fill=False)
        if traits.sparsity is not None:
            return Grouped()
        if traits.blocks:
            # Fewer searches a round let the fitted members trade their blocks sooner.
            return ScatterSearch(local_starts=4)
        if traits.derivatives == "models" and not (traits.constrained or traits.integers):
            scatter = ScatterSearch(local=ROUGH_SOLVER, local_interval=10, local_starts=4)
            return Portfolio((Hopping(), scatter, CmaEs(population=32)), shares=(1, 0.3, 0.05))
        if traits.derivatives in ("models", "jacobian", "residuals") and not traits.constrained:
            return ScatterSearch()
        # Nothing says whether such a function is smooth, which local searches need, or rugged.
        return Portfolio((ScatterSearch(local_starts=2), CmaEs(fill=False)))

    def start(self, space: Space, rng: np.random.Generator) -> Method[Any]:
        return self.suited_to(space).start(space, rng)
