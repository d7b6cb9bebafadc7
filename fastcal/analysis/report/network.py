"""What a report says of an inferred network."""

from __future__ import annotations

from fastcal.analysis.network import NetworkAssessment
from fastcal.analysis.report.calibration import errors_table, explained_tile
from fastcal.analysis.report.parts import Content, Section, counted, gallery, note, table
from fastcal.problems.network import logic_of

_LEAST_FREQUENCY = 0.1


def content_of(assessment: NetworkAssessment) -> Content:
    problem, result, comparison = assessment.problem, assessment.inferred, assessment.comparison
    plots, edges, squares = assessment.plots(), result.edges, problem.sum_of_squares(assessment.x)
    logic = logic_of(problem)
    size = (
        f"{counted(len(comparison.measured), 'measurement')} of {counted(len(comparison.names), 'signal')} "
        f"in {counted(len(logic.study.experiments), 'experiment')}"
    )
    tiles = explained_tile(comparison) | {"Sum of squares": f"{squares:.6g}"}
    if logic.criterion.is_aic or logic.criterion.size_penalty:
        tiles["Objective"] = f"{assessment.value:.6g}"
    tiles |= {"Gates selected": f"{len(edges)} of {len(logic.switches.gates)}"}
    gates = [
        [gate, "yes" if gate in edges else "no", f"{share:.2f}"]
        for gate, share in sorted(result.frequencies.items(), key=lambda pair: pair[0] not in edges)
        if gate in edges or share >= _LEAST_FREQUENCY
    ]
    frequency = (
        f"A+!B=C says that A AND NOT B drives C. The frequency is the share of the near-best networks that "
        f"have the gate; the search met {len(result.networks):,}."
    )
    sections = [
        Section(
            "Network",
            [note("The thicker a line, the higher its frequency."), gallery(plots["network"](None))],
        ),
        Section("Gates", [note(frequency), table(["gate", "selected", "frequency"], gates, "<<>")]),
        Section(
            "Fit", [note("Points are the measurements, and lines the model."), gallery(plots["fit"](None))]
        ),
        Section("Residuals", [gallery(plots["residuals"](None)), errors_table(comparison)]),
        Section("Estimates", [note("Those of the selected network."), table(*assessment.table())]),
    ]
    return Content("Network", size, tiles, sections)
