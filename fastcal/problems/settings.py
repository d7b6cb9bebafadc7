"""How a model is to be solved."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real

from fastcal.errors import InputError

INTEGRATORS = ("auto", "lanes", "cvodes")
_LEAST_RTOL = 1e-15


@dataclass(frozen=True)
class SolverSettings:
    rtol: float = 1e-8
    atol: float | None = None  # None: for each state, from its own scale
    threads: int | None = None  # None: as CPU affinity and OMP_NUM_THREADS allow
    integrator: str = "auto"
    max_steps: int | None = None  # for one experiment; None: from its size and rtol
    starts_explicit: bool = False  # the lanes use an explicit method until a solve turns stiff
    # Without `atol`: the share of its scale down to which a state keeps the relative tolerance.
    floor: float = 1e-4

    def __post_init__(self) -> None:
        if not (_is_number(self.rtol, Real) and _LEAST_RTOL <= self.rtol < 1):
            raise InputError(f"rtol must be a number from {_LEAST_RTOL:g} to below 1; it is {self.rtol!r}.")
        if self.atol is not None and not (_is_number(self.atol, Real) and 0 < self.atol < math.inf):
            raise InputError(f"atol must be a positive number; it is {self.atol!r}.")
        for name, most in (("threads", 4096), ("max_steps", 2**31 - 1)):
            count = getattr(self, name)
            if count is not None and not (_is_number(count, Integral) and 1 <= count <= most):
                raise InputError(f"{name} must be a whole number from 1 to {most}; it is {count!r}.")
        if self.integrator not in INTEGRATORS:
            raise InputError(
                f"integrator must be one of {', '.join(INTEGRATORS)}; it is {self.integrator!r}."
            )

    def at_rtol(self, rtol: float) -> SolverSettings:
        """With the absolute tolerance changed by the same factor."""
        return replace(self, rtol=rtol, atol=self.atol and self.atol * rtol / self.rtol)

    def keywords(self) -> dict[str, object]:
        """Those that users give to a loader."""
        return {name: getattr(self, name) for name in ("rtol", "atol", "threads", "integrator", "max_steps")}


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
