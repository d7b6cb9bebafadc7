"""Loading and exporting a network."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd

    from fastcal.problems.network import NetworkProblem
    from fastcal.run.result import Result


def load_network(
    prior: str | os.PathLike[str],
    data: str | os.PathLike[str] | pd.DataFrame | None = None,
    cut: bool = True,
    compress: bool = True,
    expand: bool = True,
    initial: float | Literal["estimate"] = 0.5,
    bounds: Mapping[str, Sequence[float]] | None = None,
    *,
    transfer: str = "normalised",
    switches: str = "gates",
    objective: str = "sse",
    size_penalty: float = 0.0,
    rescale: bool = False,
    cell_line: str | None = None,
    rtol: float = 1e-7,
    atol: float = 1e-6,
    threads: int | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> NetworkProblem:
    """Reads a prior network (SIF, SBML-qual or Boolean rules) and MIDAS data, and compiles their logic ODEs.

    Without `data`, `prior` is the name of a bundled example.

    `cut` removes what no treatment reaches or no signal shows, `compress` bypasses nodes that only relay, and
    `expand` offers each regulator alone and in pairs. Unmeasured states start at `initial`. `bounds` are for
    "n", "k", "tau" or "initial", or for one variable by its name.

    `transfer` is "normalised", "hill", "linear", "mirrored" or "coupled". `switches` turn "gates" or
    "regulators" on and off. `objective` is "sse" or "aic", plus `size_penalty` for each input in use.
    `rescale` divides each signal by its largest value, and `cell_line` picks the rows of one.
    """
    from fastcal.formats.examples import network_example
    from fastcal.formats.logic import read_midas, read_network
    from fastcal.problems.network_options import NetworkOptions, network_problem
    from fastcal.problems.origin import Origin, set_origin
    from fastcal.problems.settings import SolverSettings

    settings = SolverSettings(rtol, atol, threads, integrator, max_steps, starts_explicit=True)
    options = NetworkOptions(
        cut=cut,
        compress=compress,
        expand=expand,
        initial=initial,
        bounds=bounds,
        transfer=transfer,
        switches=switches,
        objective=objective,
        size_penalty=size_penalty,
    )
    if data is None:
        prior, data = network_example(prior)
    network = read_network(prior)
    perturbations = read_midas(data, network, rescale=rescale, cell_line=cell_line)
    problem = network_problem(network, perturbations, options, settings)
    arguments = {**vars(options), "rescale": rescale, "cell_line": cell_line, **settings.keywords()}
    set_origin(problem, Origin.of("network", {"prior": prior, "data": data}, arguments))
    return problem


def export_network(problem: NetworkProblem, result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Writes the inferred network as SIF, Graphviz and an SBML model, with its gates' table and two plots.

    It returns the files. Their names start with "inferred", and they replace those of an earlier export.
    """
    from fastcal.analysis.network_export import write_network

    return write_network(problem, result, folder)
