"""What is done to a model in one experiment, in the experimenter's terms. periods.py makes it runnable."""

from __future__ import annotations

from dataclasses import dataclass, field

from fastcal.model.expression import Expr


@dataclass(frozen=True)
class Dose:
    """Added to `target` just after `time`: what is observed at that very time does not have it yet."""

    target: str
    time: float
    amount: Expr  # on the scale of the target's symbol
    end: float | None = None  # of an infusion, which gives the amount at a constant rate from `time` on


@dataclass(frozen=True)
class Input:
    """A constant of the model that follows measured values. After the last, it keeps that one."""

    target: str
    times: tuple[float, ...]  # increasing
    values: tuple[float | Expr, ...]  # only numbers if `is_linear`
    is_linear: bool  # interpolated, and level before the first time; else in steps from each time on


@dataclass(frozen=True)
class Reference:
    """`symbol(name)` holds the value that `formula` has at `time`, before that time too."""

    name: str
    formula: Expr
    time: float


@dataclass(frozen=True)
class Protocol:
    start: float = 0.0
    # Constants and initial values, in the place of the model's: numbers, or symbols of parameters.
    values: dict[str, Expr] = field(default_factory=dict)
    # If not None, the model first runs to its steady state with these values. Constants that are not
    # named here already have their `values` then; states get theirs at the start.
    preequilibration: dict[str, Expr] | None = None
    doses: tuple[Dose, ...] = ()  # none before the start
    inputs: tuple[Input, ...] = ()
    references: tuple[Reference, ...] = ()
    has_baseline: bool = False  # whether the pre-equilibrated state is observed, just before the start
