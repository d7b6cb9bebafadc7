"""Choosing between fitted models."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

from fastcal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fastcal.problems.calibration import CalibrationProblem
    from fastcal.problems.points import PointLike

    Run: TypeAlias = str | os.PathLike[str] | tuple[CalibrationProblem, PointLike]


def compare(
    runs: Mapping[str, Run] | Iterable[Run],
    *,
    criterion: str = "aic",
    plot: str | os.PathLike[str] | Figure | None = None,
) -> pd.DataFrame:
    """Ranks models that were fitted to the same measurements.

    Parameters
    ----------
    runs : dict or list
        By name: a run's folder, or a problem with its result. In a list, folders name themselves.
    criterion : {"aic", "aicc", "bic"}
        What the order and the weights follow.
    plot : path or matplotlib.figure.Figure, optional
        Draws the six best fits over the data: into a .png, .svg or .pdf file, or into an empty figure.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first: `nllh`, the number of free `parameters` (those of the noise too),
        `aic`, `aicc`, `bic`, and `weight`, which is exp(-criterion / 2) as a share of the sum over all.

    Raises
    ------
    InputError
        If the runs' measurements differ. Their order, headings and noise models may.

    Examples
    --------
    >>> fastcal.compare({"sir": "run1", "seir": (problem, result)})
    """
    from fastcal.analysis.comparison import CRITERIA, candidates_of, ranking

    if criterion not in CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(CRITERIA)}; it is {criterion!r}.")
    candidates = candidates_of(runs)
    table = ranking(candidates, criterion)
    if plot is not None:
        from fastcal.analysis.plots.output import checked_target, draw
        from fastcal.analysis.plots.overlay import OverlayPlot

        by_name, target = {each.name: each for each in candidates}, checked_target(plot)
        draw(OverlayPlot([by_name[name] for name in table.index]).panels(), target)
    return table
