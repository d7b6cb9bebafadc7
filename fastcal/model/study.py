"""A model with its experiments, measurements and unknowns: what every calibration format is read into."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from fastcal.model.expression import Expr
from fastcal.model.ode import Model
from fastcal.model.protocol import Protocol

if TYPE_CHECKING:
    import pandas as pd

Scale = Literal["lin", "log", "log10"]
Distribution = Literal["normal", "laplace", "poisson", "negative_binomial"]

SCALES: tuple[Scale, ...] = ("lin", "log", "log10")
DISTRIBUTIONS: tuple[Distribution, ...] = ("normal", "laplace", "poisson", "negative_binomial")
COUNTS: tuple[Distribution, ...] = ("poisson", "negative_binomial")
PRE_EQUILIBRATION = -math.inf
# How a measurement is censored: <=, <, not at all, > or >=. Only for counts does the equals sign matter.
AT_MOST, BELOW, UNCENSORED, ABOVE, AT_LEAST = -2, -1, 0, 1, 2


def to_scale(value: float, scale: Scale) -> float:
    if scale == "lin":
        return value
    with np.errstate(all="ignore"):
        return float(np.log(value) if scale == "log" else np.log10(value))


@dataclass(frozen=True)
class PriorDistribution:
    """As PEtab v2 has it: of the linear value, and cut off at the parameter's bounds."""

    name: str
    arguments: tuple[float, ...]


@dataclass(frozen=True)
class Parameter:
    """An estimated quantity: it replaces `model.initial[name]`. Numbers are on the linear scale."""

    name: str
    lower: float
    upper: float
    nominal: float  # NaN if not given
    scale: Scale  # the scale that is searched
    prior: Expr | None = None  # what it adds to the objective, in terms of symbol(name) alone
    is_integer: bool = False  # then no derivative is taken by it
    prior_distribution: PriorDistribution | None = None  # for quantiles and exports; see model/priors.py


@dataclass(frozen=True)
class Period:
    """From `start` on, the model runs with `changes` made.

    In an experiment's first period, the changes replace initial values: other initial values follow
    them, and a symbol in a change stands for its initial value with all changes made (or, in its own
    change, without). Later, all changes are computed from the state just before and made at once; a
    species keeps the value of its symbol when its compartment is changed.
    """

    start: float  # PRE_EQUILIBRATION, for a first period only, runs to the steady state
    changes: dict[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    name: str  # for messages
    periods: tuple[Period, ...]  # by increasing start; at least one starts at a finite time
    protocol: Protocol | None = None  # what a plain table's periods were made from


@dataclass(frozen=True)
class Observable:
    """A measured quantity with its noise model, after overrides that are not plain numbers."""

    name: str
    formula: Expr
    # The distribution's scale parameter, on the scale of `transformation`. Counts have the variance
    # formula + (noise * formula)^2, so theirs is ZERO for "poisson".
    noise: Expr
    transformation: Scale = "lin"
    distribution: Distribution = "normal"
    placeholders: tuple[str, ...] = ()  # symbols that each measurement gives a number for
    label: str = ""  # the table's own heading without its unit, for plots
    unit: str = ""


@dataclass(frozen=True)
class Measurements:
    """One entry for each measurement, in the order of the user's table."""

    experiment: NDArray[np.int32]  # index into Study.experiments
    observable: NDArray[np.int32]  # index into Study.observables
    time: NDArray[np.float64]  # not before the experiment's first finite start; inf is the steady state
    value: NDArray[np.float64]  # not transformed
    placeholders: NDArray[np.float64]  # (measurements, most placeholders of any observable), padded with 0
    censoring: NDArray[np.int8] | None = None  # AT_MOST to AT_LEAST; a censored entry's `value` is its limit
    weight: NDArray[np.float64] | None = None  # above 0; it divides the variance, as in a mean of so many

    @property
    def sides(self) -> NDArray[np.int8]:
        """-1 where the true value is below `value`, 1 where it is above, and 0 where it was measured."""
        return np.zeros(len(self.value), np.int8) if self.censoring is None else np.sign(self.censoring)

    @property
    def weights(self) -> NDArray[np.float64]:
        return np.ones(len(self.value)) if self.weight is None else self.weight

    def take(self, rows: NDArray[np.intp]) -> Measurements:
        return replace(self, **{name: each[rows] for name, each in vars(self).items() if each is not None})


@dataclass(frozen=True)
class Study:
    source: str  # names the problem in messages
    model: Model  # with fixed values filled in, and with the parameters that only the tables define
    parameters: tuple[Parameter, ...]
    experiments: tuple[Experiment, ...]
    observables: tuple[Observable, ...]
    measurements: Measurements
    # The user's measurement table. Made on request, since importing pandas is slow; must be picklable.
    table: Callable[[], pd.DataFrame]
    files: tuple[str, ...] = ()  # every file that was read
    time_label: str = ""  # the table's own heading without its unit, for plots
    time_unit: str = ""  # of `Measurements.time`
    notes: tuple[str, ...] = ()  # how the tables were read, for the commands to print
    units: dict[str, str] = field(default_factory=dict)  # of the quantities that columns set
