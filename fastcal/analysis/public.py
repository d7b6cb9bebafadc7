"""What `fastcal.analyze` returns: an assessment as tables, figures and files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastcal import markup
from fastcal.analysis import export, prediction
from fastcal.analysis.base import Assessment
from fastcal.analysis.calibration import CalibrationAssessment
from fastcal.analysis.network import NetworkAssessment
from fastcal.errors import InputError
from fastcal.formats.spreadsheet import delimited
from fastcal.problems.base import Floats
from fastcal.problems.prediction import Changes, Names
from fastcal.run.jobs import on_first_rank
from fastcal.run.result import Alternative

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Analysis:
    """What can be said of any run. `fastcal.analyze` makes it.

    Attributes
    ----------
    x : numpy.ndarray
        The best point, on the scales that are searched.
    value : float
        The objective there.
    parameters : dict
        The best point by name, on the linear scale.
    times_found : int
        How many local searches or populations ended at that value.
    warnings : list of str
        What a reader must know before trusting the result.
    """

    def __init__(self, assessment: Assessment) -> None:
        self._assessment = assessment
        self.x: Floats = assessment.x
        self.value: float = assessment.value
        self.parameters: dict[str, float] = assessment.parameters
        self.times_found: int = assessment.times_found
        self.warnings: list[str] = assessment.warnings

    def __repr__(self) -> str:
        return f"<fastcal analysis: objective {self.value:.10g}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        assessment = self._assessment
        card = markup.card(f"Objective {self.value:.10g}.", assessment.summary(), *assessment.table())
        return markup.joined([card, markup.tag("ul", *(markup.tag("li", text) for text in self.warnings))])

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter and derived quantity, on the linear scale.

        For a calibration, `lower` and `upper` are the outer ends of the 95 % interval, and `pieces` lists its
        parts, of which there are several if distinct optima fit. `verdict` says whether the data determine
        the quantity. `contradicted` names the standard error or the bootstrap, if the interval belies them.
        """
        import pandas as pd

        return pd.DataFrame(self._assessment.columns()).set_index("parameter")

    @property
    def plots(self) -> list[str]:
        """The kinds that `plot` can draw of this run."""
        return list(self._assessment.plots())

    def plot(self, kind: str = "fit", names: Iterable[str] | None = None) -> Figure:
        """Draws one kind of plot.

        Parameters
        ----------
        kind : str
            One of `plots`.
        names : list of str, optional
            Picks observables and conditions for "fit", any variables and conditions for "states", and
            parameters for "profiles" and "correlations".

        Returns
        -------
        matplotlib.figure.Figure
        """
        from fastcal.analysis.plots.style import page_of

        plots = self._assessment.plots()
        if kind not in plots:
            raise InputError(f"This analysis has no plot {kind!r}. It has: {', '.join(plots)}.")
        return page_of(
            plots[kind](None if names is None else [names] if isinstance(names, str) else [*names])
        )

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes one HTML page that needs no other file. It replaces nothing but an earlier report."""
        from fastcal.analysis.report.page import write_report

        return on_first_rank(lambda: write_report(self._assessment, path))

    def export(self, folder: str | os.PathLike[str]) -> Path:
        """Writes the estimates, and the fitted model with its problem, into a new or empty folder."""

        def write() -> Path:
            export.check_unused(folder)
            columns = self._assessment.columns()
            if "pieces" in columns:
                columns["pieces"] = ["; ".join(f"{a} to {b}" for a, b in each) for each in columns["pieces"]]
            estimates = delimited([columns, *zip(*columns.values(), strict=True)], ",")
            return export.write_folder(folder, {"estimates.csv": estimates} | self._assessment.files())

        return on_first_rank(write)


class CalibrationAnalysis(Analysis):
    """The analysis of a fit to measurements. Tables are on the linear scale, and intervals are for 95 %.

    Attributes
    ----------
    nllh, chi2 : float
        The negative log-likelihood, and the sum of the squared residuals, each over its noise.
    aic, bic : float
        Akaike's and the Bayesian information criterion.
    alternatives : tuple
        The other optima that fit within 1.92 of the best, each with `value` and `parameters`.
    """

    _assessment: CalibrationAssessment

    def __init__(self, assessment: CalibrationAssessment) -> None:
        super().__init__(assessment)
        self.nllh: float = assessment.nllh
        self.chi2: float = assessment.chi2
        self.aic: float = assessment.aic
        self.bic: float = assessment.bic
        self.alternatives: tuple[Alternative, ...] = tuple(assessment.alternatives)

    @property
    def observables(self) -> pd.DataFrame:
        """How well each is fitted, on the scale where its noise is defined."""
        return self._assessment.found.comparison.frame()

    @property
    def correlations(self) -> pd.DataFrame:
        """From the Fisher information, on the scales that are searched."""
        import pandas as pd

        names = list(self.parameters)
        return pd.DataFrame(self._assessment.correlations_of(names), names, names)

    @property
    def profiles(self) -> pd.DataFrame:
        """A row for each point: the parameter, its value, and the objective's rise above its least."""
        import pandas as pd

        assessment = self._assessment
        rows = [
            (assessment.intervals[k].name, *point)
            for k in assessment.found.walks
            for stretch in assessment.profile(k)
            for point in zip(*stretch, strict=True)
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "rise"])

    @property
    def samples(self) -> pd.DataFrame:
        """The bootstrap's estimates, in a row for each data set."""
        import pandas as pd

        assessment = self._assessment
        return pd.DataFrame(
            assessment.problem.to_linear(assessment.found.samples), columns=list(self.parameters)
        )

    @property
    def predictions(self) -> pd.DataFrame:
        """The fitted curves. `lower` to `upper` holds the true one, and the wider band a new measurement."""
        import pandas as pd

        frames = []
        for number, curve in enumerate(self._assessment.curves):
            columns: dict[str, object] = {
                "curve": number,
                "observable": curve.observable,
                "experiment": self._assessment.study.experiments[curve.experiment].name,
                "time": curve.times,
                "simulation": curve.values,
            }
            for prefix, band in (("", curve.confidence), ("prediction_", curve.prediction)):
                columns[prefix + "lower"], columns[prefix + "upper"] = (
                    (np.nan, np.nan) if band is None else band
                )
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def predict(
        self,
        times: ArrayLike | None = None,
        variables: Names = None,
        set: Changes = None,
        condition: Names = None,
        *,
        plot: str | os.PathLike[str] | Figure | None = None,
    ) -> pd.DataFrame:
        """Predicts with 95 % bands, which take in the bootstrap, the profiles and any other good optima.

        Parameters
        ----------
        times, variables, set, condition
            As for `CalibrationProblem.predict`.
        plot : path or matplotlib.figure.Figure, optional
            Draws the prediction: into a .png, .svg or .pdf file, or into an empty figure.

        Returns
        -------
        pandas.DataFrame
            With `condition`, `variable`, `time` and `simulation`. `lower` to `upper` holds the true value.
            For an observable, `prediction_lower` to `prediction_upper` holds a new measurement.

        Examples
        --------
        >>> analysis.predict(range(49), "conc", set={"add(Agut)": {0: 100, 12: 100}}, plot="twice.png")
        """
        problem = self._assessment.problem
        request = prediction.Request.of(problem, times, variables, set, condition, plot)
        return prediction.predict(problem, self._assessment.ensemble, request)


class NetworkAnalysis(Analysis):
    """The analysis of an inferred network. `estimates` has the parameters of the selected links."""

    _assessment: NetworkAssessment

    @property
    def observables(self) -> pd.DataFrame:
        """How well each signal is fitted."""
        return self._assessment.comparison.frame()


def analysis_of(assessment: Assessment) -> Analysis:
    if isinstance(assessment, CalibrationAssessment):
        return CalibrationAnalysis(assessment)
    return NetworkAnalysis(assessment) if isinstance(assessment, NetworkAssessment) else Analysis(assessment)
