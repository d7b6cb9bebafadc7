"""The one protocol between what is minimised and what minimises it.

A problem conforms by having the members; it does not inherit. Members with a leading underscore are for the
driver, not for users, and other layers read them through the functions here. The protocol has no nominal
vector on purpose: a search cannot see one. The smaller protocols declare what only some problems have.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.objective import BatchObjective

Floats: TypeAlias = NDArray[np.float64]

# With constraints, a point that breaks them has the value INFEASIBLE * (1 + violation). So one number orders
# all points: the feasible ones by their objective, then the others by their violation, then failures.
INFEASIBLE = 1e200


SHARED = -1


@dataclass(frozen=True, eq=False)
class Sparsity:
    """An objective that is a sum of terms, in which most variables belong to one group of terms each.

    Its `parts` are the terms' values, then slopes, then the upper entries of their Gauss-Newton matrices.
    """

    groups: NDArray[np.intp]
    """Of each variable: its group, from 0, or `SHARED`."""
    term_groups: NDArray[np.intp]
    slopes: NDArray[np.intp]
    """The variable of each slope. The entries have `rows` and `columns`."""
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


@dataclass(frozen=True)
class Traits:
    """What methods may know of a problem, beyond its bounds. The defaults describe a smooth fit."""

    derivatives: Literal["models", "jacobian", "residuals", "gradient", "none"] = "models"
    """Quadratic models from `_native`; or in `Details`: residuals, with a Jacobian or not; a gradient."""
    smooth: bool = True
    """Whether values are exact enough for finite differences."""
    integers: tuple[int, ...] = ()
    """The variables that are only ever evaluated at whole numbers."""
    blocks: tuple[int, ...] = ()
    """A number for each variable, if some belong together. See `fastcal.search.blocks`."""
    constrained: bool = False
    objectives: tuple[str, ...] = ()
    """The names of the objectives that the value combines, if there are several."""
    noisy: bool = False
    give_up_after: int = 2000
    """A run ends when its first evaluations, this many, have all failed."""
    likelihood: bool = False
    """Whether the value is a negative log-likelihood of a model's parameters. Its differences then have no
    unit, and a range that reaches 0 says nothing of a parameter's order of magnitude."""
    prior_ranges: tuple[tuple[int, float, float], ...] = ()
    """For each variable with an infinite bound and a proper prior: its number, and the ends between which
    nearly all of the prior lies. The end on the side of a finite bound is NaN."""
    sparsity: Sparsity | None = None


class Details(NamedTuple):
    """What lies behind the values of a `StreamObjective`: a row for each point, not finite if it failed."""

    objective: Floats
    violation: Floats
    """0 at a feasible point."""
    parts: Floats
    """The residuals, or the several objectives."""
    inequalities: Floats
    """Met at 0 or less."""
    equalities: Floats
    derivatives: Floats
    """If they were asked for: the gradient or the flattened Jacobian, by all variables, fixed ones too."""


class Chunk(NamedTuple):
    """The points of a batch that have finished since the last chunk."""

    rows: Sequence[int]
    values: Floats
    details: Details | None


@runtime_checkable
class Problem(Protocol):
    """A function to minimise within bounds. Points are on the scale that is searched."""

    @property
    def parameter_ids(self) -> Sequence[str]: ...

    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats:
        """Where it equals `lower`, the variable is fixed."""

    def to_linear(self, x: Floats) -> Floats:
        """A point as users think of it."""

    @property
    def failures(self) -> Sequence[object]:
        """Why points of the last evaluation failed; `str()` of each is written for the user."""

    @property
    def threads(self) -> int: ...

    @property
    def _lane_width(self) -> int:
        """How many points one thread evaluates for the price of one."""

    @property
    def _native(self) -> BatchObjective:
        """Evaluates batches. A point's result depends on neither its batch nor the number of threads."""


@runtime_checkable
class HasTraits(Protocol):
    @property
    def _traits(self) -> Traits: ...


@runtime_checkable
class HasScales(Protocol):
    @property
    def scales(self) -> Sequence[str]:
        """The name of each variable's scale."""


@runtime_checkable
class HasNominal(Protocol):
    @property
    def nominal(self) -> Floats:
        """NaN where there is none. A search sees it only as a guess that the user asks for."""


@runtime_checkable
class HasRoughObjective(Protocol):
    @property
    def _rough_native(self) -> BatchObjective | None:
        """A cheaper and less exact twin of `_native`."""


class Findings(NamedTuple):
    """What the simulation at a fit's best point shows."""

    warnings: tuple[str, ...] = ()
    explains_nothing: bool = False
    """Whether the fit is no better than the data's mean. Wide plateaus lie at that height."""


class Diagnostics(Protocol):
    """The checks of a fit's best point that need its model. Points have all variables."""

    def reset(self) -> None:
        """Undoes what `confirm` has tightened, so that a seed repeats a run."""

    def confirm(self, x: Floats) -> tuple[bool, str | None]:
        """Solves x more tightly. Returns whether that has changed the objective for good, and any doubt."""

    def findings(self, x: Floats) -> Findings: ...

    def differs(self, x: Floats, points: Floats) -> NDArray[np.bool_]:
        """Which points' simulated measurements, or their noise, differ noticeably from those of x."""

    @property
    def has_prior(self) -> NDArray[np.bool_]:
        """For each variable."""


@runtime_checkable
class HasDiagnostics(Protocol):
    @property
    def _diagnostics(self) -> Diagnostics: ...


# These do without isinstance, which is so slow for a protocol that a small fit would show it.


def diagnostics_of(problem: Problem) -> Diagnostics | None:
    return cast(HasDiagnostics, problem)._diagnostics if hasattr(problem, "_diagnostics") else None


def traits_of(problem: Problem) -> Traits:
    return cast(HasTraits, problem)._traits if hasattr(problem, "_traits") else Traits()


def scales_of(problem: Problem) -> tuple[str, ...]:
    return tuple(cast(HasScales, problem).scales) if hasattr(problem, "scales") else ()


def objective_of(problem: Problem) -> BatchObjective:
    return problem._native


def rough_objective_of(problem: Problem) -> BatchObjective | None:
    return cast(HasRoughObjective, problem)._rough_native if hasattr(problem, "_rough_native") else None


def lane_width_of(problem: Problem) -> int:
    return problem._lane_width
