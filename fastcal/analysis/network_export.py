"""An inferred network as files: SIF, Graphviz, an SBML model, a table and plots."""

from __future__ import annotations

import operator
import os
from pathlib import Path

from fastcal.analysis import network_plots
from fastcal.errors import InputError
from fastcal.formats.logic.equations import sbml_text
from fastcal.formats.logic.graphviz import dot_text
from fastcal.formats.logic.sif import sif_text
from fastcal.formats.spreadsheet import delimited
from fastcal.problems.network import NetworkProblem, logic_of
from fastcal.problems.origin import origin_of
from fastcal.run.folder import write_atomically
from fastcal.run.result import Result


def network_texts(problem: NetworkProblem, result: Result) -> dict[str, str]:
    """By the names of their files."""
    network_plots.check_pair(problem, result)
    logic = logic_of(problem)
    network, chosen = logic.network_at(result.x), set(result.edges)
    gates = [(gate, int(gate in chosen), share) for gate, share in result.frequencies.items()]
    return {
        "inferred.sif": sif_text(network),
        "inferred.dot": dot_text(network, logic.data, result.frequencies),
        "inferred.xml": sbml_text(logic.model_at(result.x), network.nodes),
        "inferred-gates.tsv": delimited([("gate", "selected", "frequency"), *gates]),
    }


def write_network(problem: NetworkProblem, result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"The network needs the path of a folder to go to; it is {folder!r}.")
    place = Path(folder).expanduser()
    contents = {place / name: text.encode() for name, text in network_texts(problem, result).items()}
    for name, plot in (("network", network_plots.plot_network), ("fit", network_plots.plot_fit)):
        contents[place / f"inferred-{name}.png"] = network_plots.png_of(plot(problem, result))
    origin = origin_of(problem)
    inputs = set(map(os.path.realpath, origin.inputs if origin else ()))
    for path in contents:
        if os.path.realpath(path) in inputs:
            raise InputError(
                f"{path} is an input of this problem, and is left as it is. Choose another folder."
            )
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, operator.methodcaller("write", content))
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from None
    return list(contents)
