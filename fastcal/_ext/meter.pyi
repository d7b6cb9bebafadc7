from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcal._ext.objective import BatchObjective

_Answer = TypeVar("_Answer")

class Stopped(Exception): ...

class Meter(BatchObjective):
    """Wraps an objective for one run. Its `dimension` counts the variables with `lower < upper`.

    Once a limit is reached, every evaluation raises `Stopped`, after using what `max_evals` still allows.
    A value that is not finite becomes inf. A quadratic model counts as one evaluation.
    """

    threads: int
    evaluations: int
    failures: int
    seconds: float
    """Setting it moves the clock, which runs on from there."""
    max_evals: int
    max_time: float
    target: float
    on_tick: Callable[[], None] | None
    """Called between evaluations and during long solves, at most 20 times a second."""
    on_failure: Callable[[], None] | None
    """Called after each call of the objective in which a point failed."""
    on_values: Callable[[NDArray[np.float64], NDArray[np.float64]], None] | None
    """Is lent the points, with the fixed variables, and their values. Not for a `StreamObjective`."""
    give_up_after: int
    seed: int
    """Handed to a `StreamObjective`."""
    def __init__(
        self,
        inner: BatchObjective,
        lower: ArrayLike,
        upper: ArrayLike,
        threads: int = 1,
        lane_width: int = 1,
        integers: Sequence[int] = (),
        rough: BatchObjective | None = None,
    ) -> None:
        """The variables listed in `integers` are rounded before each evaluation."""
    @property
    def rough(self) -> BatchObjective | None:
        """A cheaper, less exact twin of the objective."""
    @property
    def best_source(self) -> tuple[Any, int] | None:
        """For a `StreamObjective`: the chunk that held the best point, and its place there."""
    @property
    def best_value(self) -> float: ...
    @property
    def best_point(self) -> NDArray[np.float64]:
        """With the fixed variables."""
    @property
    def history(self) -> list[tuple[int, float, float]]:
        """Evaluations, seconds and value at each improvement."""
    def take_history(self) -> list[tuple[int, float, float]]:
        """Empties `history`."""
    def restore_best(self, value: float, point: ArrayLike) -> None:
        """The point has no fixed variables."""
    @property
    def stop_reason(self) -> str | None: ...
    def stop(self, reason: str) -> None: ...
    def resume(self) -> None:
        """Forgets why it stopped, so that it goes on if its limits now allow."""
    def roughly(self, step: Callable[..., _Answer], *arguments: object) -> _Answer:
        """Carries out a step on `rough`, if there is one. Its best point is evaluated exactly from time to
        time, at the target, at the step's end and at the run's. Only those values count as found."""
    def evaluate(self, points: ArrayLike) -> NDArray[np.float64]: ...
    def measure(self, points: ArrayLike, derivatives: bool = False) -> tuple[NDArray[np.float64], list[Any]]:
        """The values, and the chunks of a `StreamObjective`."""
    def parts(self, points: NDArray[np.float64], models: bool) -> NDArray[np.float64]:
        """For a problem with `Traits.sparsity`: the terms that it describes. They never count as found."""

    def models(
        self, points: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Values, gradients and Gauss-Newton matrices."""
