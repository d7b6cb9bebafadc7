from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

class BatchObjective:
    @property
    def dimension(self) -> int: ...
    def refined(self, points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The points, with what has a closed form solved, and their values."""
    def watched_by(self, watcher: Callable[[], None]) -> BatchObjective:
        """The same objective. A long compiled solve calls `watcher` now and then, and ends if that raises."""
