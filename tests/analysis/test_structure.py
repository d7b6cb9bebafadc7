import ast
import graphlib
from pathlib import Path

import pytest

import fastcal

ROOT = Path(fastcal.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in (ROOT / "analysis").rglob("*.py")
}


def imported(tree):
    """Also within functions, and under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))


def test_the_modules_import_each_other_without_a_cycle():
    graph = {name: set(imported(tree)) & MODULES.keys() for name, tree in MODULES.items()}
    graphlib.TopologicalSorter(graph).prepare()
    graph["fastcal.analysis.base"].add("fastcal.analysis.report.page")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()
