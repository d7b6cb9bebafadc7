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


def reaching_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in ("getattr", "hasattr"):
            yield node.id
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[:2] != "__":
            is_own = node.attr == "_replace" or ast.unparse(node.value) in ("self", "super()")
            yield from [] if is_own else [ast.unparse(node)]


def test_no_module_reaches_into_another_object():
    assert list(reaching_in(ast.parse("self._a, problem._b, getattr(c, d)"))) == ["problem._b", "getattr"]
    assert [(name, each) for name, tree in MODULES.items() for each in reaching_in(tree)] == []


def test_the_types_of_problems_and_analyses_are_exported(chain, chain_analysis):
    assert isinstance(chain, fastcal.Problem)
    assert (type(chain), type(chain_analysis)) == (fastcal.CalibrationProblem, fastcal.CalibrationAnalysis)
    assert issubclass(fastcal.NetworkAnalysis, fastcal.Analysis)
