import numpy as np
from numpy.typing import NDArray

from fastcal._ext.objective import BatchObjective

_Floats = NDArray[np.float64]

class Stretched(BatchObjective):
    """`inner`, with each of `variables` running from 0 to 1 in asinh(x / size), between its bounds.

    Several searches share it, and `sizes` has a row for each. So a point has one more entry than those of
    `inner`: the number of its search, which a solver must hold.
    """

    threads: int
    def __init__(
        self,
        inner: BatchObjective,
        variables: NDArray[np.intp],
        lower: _Floats,
        upper: _Floats,
        sizes: _Floats,
        threads: int,
    ) -> None: ...
    def stretch(self, points: _Floats) -> _Floats:
        """From a point of `inner` for each search."""

    def unstretch(self, points: _Floats) -> _Floats: ...
