from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.objective import BatchObjective

class Status(IntEnum):
    UNFINISHED = 0
    CONVERGED = 1
    ABANDONED = 2
    FAILED = 3

def minimize(
    objective: BatchObjective,
    starts: NDArray[np.float64],
    start_values: NDArray[np.float64],
    lower: NDArray[np.float64],
    upper: NDArray[np.float64],
    *,
    held: NDArray[np.bool_],
    model_cost: int,
    slots: int,
    max_iterations: int,
    budget: int,
    tolerance: float,
    patience: float,
    incumbent: float,
    centring: float = 0,
    threads: int = 1,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intc]]:
    """The best point, its value and a `Status` for each start. `slots` searches advance at a time.

    The variables marked in `held` keep their values. A model takes `model_cost` evaluations of the budget.
    """
