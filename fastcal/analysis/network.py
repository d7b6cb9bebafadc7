"""The analysis of an inferred network. Its uncertainty is in how often near-best networks have each gate."""

from __future__ import annotations

from typing import Any

from fastcal.analysis import findings
from fastcal.analysis.base import Assessment, Plot
from fastcal.analysis.residuals import compare
from fastcal.model.expression import symbol_names
from fastcal.problems.diagnostics import listed
from fastcal.problems.network import NetworkProblem, exact_fit_of, logic_of
from fastcal.problems.origin import origin_of
from fastcal.run.reader import StoredRun
from fastcal.run.result import Result

# Local searches over gates stop early, so ends within this share of the best value count as the same.
_SAME_OPTIMUM = 1e-3
_SURE, _RIVAL = 0.8, 0.5
_ENOUGH_NETWORKS = 5


class NetworkAssessment(Assessment):
    def __init__(self, problem: NetworkProblem, result: Result, run: StoredRun | None) -> None:
        tolerance = 1e-9 + _SAME_OPTIMUM * abs(result.value)
        super().__init__(
            result.x, result.value, result.parameters, result, run, origin_of(problem), tolerance
        )
        self.problem, self.inferred = problem, result
        self.comparison = compare(*exact_fit_of(problem, result.x))
        self.warnings += findings.about_observables(self.comparison)
        shares, edges = result.frequencies, result.edges
        if len(result.networks) < _ENOUGH_NETWORKS:
            self.warnings.append(
                f"The search met few near-best networks ({len(result.networks)}), so the "
                "gates' frequencies say little."
            )
        if unsure := [gate for gate in edges if shares[gate] < _SURE]:
            self.warnings.append(
                f"Selected, but in under {_SURE:.0%} of the near-best networks: {listed(unsure)}."
            )
        if rivals := [gate for gate, share in shares.items() if share >= _RIVAL and gate not in edges]:
            self.warnings.append(
                f"Not selected, but in at least half of the near-best networks: {listed(rivals)}."
            )
        acting = self._acting()
        self.warnings += findings.about_bounds(
            {k: side for k, side in result.at_bounds.items() if k in acting}
        )

    def _acting(self) -> dict[str, float]:
        """The parameters that reach a signal through the selected links. The others could be anything."""
        logic = logic_of(self.problem)
        rates, starts = logic.model_at(self.x).rates, logic.study.model.initial
        reached = set(waiting := list(logic.data.signals))
        while waiting:
            if (node := waiting.pop()) in rates:
                waiting += set(symbol_names([rates[node], starts[node]])) - reached
                reached.update(waiting)
        return {name: value for name, value in self.parameters.items() if name in reached}

    def summary(self) -> str:
        return f"{super().summary()} Gates: {', '.join(self.inferred.edges) or 'none'}."

    def columns(self) -> dict[str, list[Any]]:
        acting, sides = self._acting(), self.inferred.at_bounds
        return {
            "parameter": list(acting),
            "estimate": list(acting.values()),
            "at_bound": [sides.get(name, "") for name in acting],
        }

    def record(self) -> dict[str, Any]:
        return super().record() | {"edges": self.inferred.edges, "frequencies": self.inferred.frequencies}

    def files(self) -> dict[str, str]:
        from fastcal.analysis.network_export import network_texts

        return network_texts(self.problem, self.inferred)

    def plots(self) -> dict[str, Plot]:
        from fastcal.analysis.network_plots import fit_panel, network_panel
        from fastcal.analysis.plots.fit import FitPlot

        fit = FitPlot(logic_of(self.problem).study, self.comparison, has_error_bars=False)
        plots: dict[str, Plot] = {
            "network": lambda _: [network_panel(self.problem, self.inferred)],
            "fit": lambda _: [fit_panel(self.problem, self.inferred)],
            "residuals": lambda _: fit.residual_panels("residual"),
        }
        return plots | super().plots()
