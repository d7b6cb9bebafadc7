"""How a search method and a local solver plug into the driver.

The driver's loop is `method.tell(answer to method.ask())`, until a limit is reached. It alone keeps the
budgets, the best point, the history and the stopping rule, so a method has none of them and never ends: when
it has converged, it restarts. A step that a limit or Ctrl-C cuts short is not told. A method thus sees only
whole answers, and a run that is resumed repeats the cut step and goes on exactly as an unbroken one.

To add a method, write one file with
1. a dataclass for its state,
2. a subclass of `Method`,
3. a frozen dataclass for its options, a subclass of `MethodOptions` that checks itself in `__post_init__`,
and list the options in `fastcal.search.methods`. tests/search/test_methods.py then holds it to this contract.

To add a local solver, write one frozen dataclass under `local/`, a subclass of `LocalSolver`.

Nothing in either may depend on the clock or the number of threads. Points are rows of float64 arrays, within
the bounds of the `Space`. A failed point has the value inf; there is no NaN. Values order all points, also
with constraints (see `fastcal.problems.base.INFEASIBLE`), so a method that only compares them needs no more.
The one exception on threads is a population that is rounded up to `Space.batch_size`.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.meter import Meter
from fastcal.problems.base import Chunk, Details, Floats
from fastcal.search.space import Space

State = TypeVar("State")


@dataclass(frozen=True)
class Batch:
    """Asks for the values of one or more points. A batch of fewer than about 16 leaves the machine idle."""

    points: Floats
    is_rough: bool = False
    """Whether a cheaper, less exact objective will do. That may move the points, to better ones."""


@dataclass(frozen=True)
class LocalSearch:
    """Asks for local searches from several starts, as one step."""

    solver: LocalSolver
    starts: Floats
    values: Floats
    """The starts' values, from an earlier `Batch`."""
    budget: int
    """The evaluations that all the searches may use together."""
    incumbent: float = np.inf
    """The value to beat. A solver may abandon a start that will not get there."""
    seed: int = 0
    """For a solver that draws random numbers."""
    is_rough: bool = False
    """Whether to search a cheaper, less exact objective. The values that come back are still exact."""
    centring: float = 0.0
    """How strongly Gauss-Newton draws the variables that hardly matter towards the middle of their ranges."""


Request: TypeAlias = Batch | LocalSearch


@dataclass(frozen=True)
class Answer:
    """A batch's points and values, or the best point of each local search, in the order of the starts."""

    points: Floats
    values: Floats
    converged: NDArray[np.bool_] | None = None
    """For local searches: which of them ended at a local optimum."""
    details: Details | None = None
    """For a batch, on a problem with constraints, residuals or several objectives."""
    evaluations: int = 0
    """What local searches cost, as the driver counted."""
    is_rough: bool = False
    """Whether the cheaper objective was used: a batch's values are then inexact, and optima nearly found."""
    roughness: float = 0.0
    """For rough local searches: the error of the cheaper objective at the best end."""


def measure(objective: Meter, points: Floats, derivatives: bool = False) -> Answer:
    """Evaluates a batch, with all that the problem says about it."""
    values, chunks = objective.measure(points, derivatives)
    if not chunks or chunks[0].details is None:
        return Answer(points, values)
    return Answer(points, values, details=_gather(chunks, len(points)))


def _gather(chunks: Sequence[Chunk], count: int) -> Details:
    fields = []
    for pieces in zip(*(chunk.details or () for chunk in chunks), strict=True):
        # Until a point has succeeded, a problem may not know how many columns it has.
        whole = np.full((count, *max(piece.shape[1:] for piece in pieces)), np.nan)
        for chunk, piece in zip(chunks, pieces, strict=True):
            if piece.size:
                whole[chunk.rows] = piece
        fields.append(whole)
    return Details(*fields)


class Method(ABC, Generic[State]):
    """A search in progress.

    All that changes lives in `rng` and in `state`: a dataclass of arrays, numbers, strings and None. The
    constructor prepares the first request there, and `tell` each later one. A method made of other methods
    overrides `save` and `restore` to nest theirs.
    """

    def __init__(self, space: Space, rng: np.random.Generator, state: State) -> None:
        self.space = space
        self.rng = rng
        self.state = state
        self.inbox = Answer(np.empty((0, space.dimension)), np.empty(0))
        self.ended: float | None = None
        """The best value of a population, set by the `tell` that restarts it. The driver takes it at once."""
        self.evidence: Floats | None = None
        """Likewise: what local searches' values show, if not themselves. That is one number for all that
        reached the best optimum, and inf for those that only came back to one that they started from."""
        self.refined: list[tuple[float, float]] = []
        """Likewise: the values of optima that were found before, each with the lower one that it has now."""

    @abstractmethod
    def ask(self) -> Request:
        """The next step. It changes nothing and draws no random number: asked twice, it answers the same."""

    @abstractmethod
    def tell(self, answer: Answer) -> None:
        """Takes the whole answer to `ask`, whose arrays it may keep, and prepares the next request."""

    @abstractmethod
    def elite(self, count: int) -> Answer:
        """Copies of up to `count` of its best points, best first; none before the first `tell`."""

    def recommend(self) -> Floats | None:
        """For a noisy objective: where the optimum is thought to be, if not at the lowest draw."""
        return None

    def receive(self, points: Floats, values: Floats) -> None:
        """Takes in points evaluated elsewhere. They join the next generation; `ask` is unchanged."""
        self.inbox = Answer(np.vstack([self.inbox.points, points]), np.append(self.inbox.values, values))

    def take_migrants(self, most: int) -> Answer:
        """Empties the inbox, and returns its best points."""
        migrants = self.inbox
        if not len(migrants.values):
            return migrants
        self.inbox = Answer(migrants.points[:0], migrants.values[:0])
        return best_of(migrants.points, migrants.values, most)

    def save(self) -> dict[str, Any]:
        """A copy of all that `restore` needs, as nested dicts of arrays, numbers, strings and None."""
        return {
            "rng": self.rng.bit_generator.state,
            "state": copy.deepcopy(vars(self.state)),
            "inbox": {"points": self.inbox.points.copy(), "values": self.inbox.values.copy()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Goes on from `save`, in a method that was started with the same options and space."""
        self.rng.bit_generator.state = saved["rng"]
        self.state = type(self.state)(**copy.deepcopy(saved["state"]))
        self.inbox = Answer(**copy.deepcopy(saved["inbox"]))


def best_of(points: Floats, values: Floats, count: int) -> Answer:
    order = np.argsort(values, kind="stable")[:count]
    order = order[np.isfinite(values[order])]
    return Answer(points[order], values[order])


def best_of_both(first: Answer, second: Answer, count: int) -> Answer:
    return best_of(np.vstack([first.points, second.points]), np.append(first.values, second.values), count)


class MethodOptions(ABC):
    """What users pass as `method=`. With no arguments, it gives the method's defaults."""

    name: ClassVar[str]

    def suited_to(self, space: Space) -> MethodOptions:
        """The options to start with, once the problem is known."""
        return self

    @abstractmethod
    def start(self, space: Space, rng: np.random.Generator) -> Method[Any]: ...


class LocalSolver(ABC):
    """The options of a local solver, and its loop. It keeps nothing from one step to the next."""

    def check(self, space: Space) -> None:  # noqa: B027
        """Raises `InputError` if it cannot search this problem."""

    @abstractmethod
    def minimize(self, objective: Meter, space: Space, request: LocalSearch) -> Answer:
        """Searches from each start, within `request.budget`, and returns points no worse than the starts.

        Python calls `objective.evaluate(points)` and `objective.models(points)`; Cython takes `objective`
        as a `BatchObjective`. Any such call may raise `Stopped`, at the end of the run: let it pass, since
        the meter holds the best point. Only values from `evaluate` (`values` in Cython) count as found, and
        only they may be returned. Advance the starts in lock-step, so that batches are large. A solver that
        cannot step through integers holds them fixed.
        """
