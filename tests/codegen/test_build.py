import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import fastcal
from fastcal.errors import BuildError
from tests.problems.studies import model, simulated, solved, study


def decay():
    return simulated(solved(study(model({"x": 1}, {"x": "-k * x"}), {"k": 1}, [1]), "cvodes"))[0]


def start_process(cache):
    code = "from tests.codegen.test_build import decay; print(decay())"
    environment = os.environ | {"FASTCAL_CACHE_DIR": str(cache)}
    root = Path(__file__).resolve().parents[2]
    return subprocess.Popen([sys.executable, "-c", code], cwd=root, env=environment, stdout=subprocess.PIPE)


def test_processes_share_one_build_and_repair_a_damaged_one(tmp_path):
    for process in [start_process(tmp_path) for _ in range(2)]:
        assert float(process.communicate()[0]) == pytest.approx(math.exp(-1))
    (library,) = tmp_path.glob("*.so")
    whole = library.read_bytes()
    library.write_bytes(whole[: len(whole) // 2])
    assert float(start_process(tmp_path).communicate()[0]) == pytest.approx(math.exp(-1))
    assert len(library.read_bytes()) == len(whole)


@pytest.mark.parametrize(("compiler", "message"), [("no-such-cc", "needs a C compiler"), ("false", "failed")])
def test_a_missing_or_broken_compiler_is_explained(monkeypatch, tmp_path, compiler, message):
    monkeypatch.setenv("FASTCAL_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(BuildError, match=message):
        decay()


def test_a_cache_that_cannot_be_written_is_explained(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FASTCAL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.raises(BuildError, match="FASTCAL_CACHE_DIR"):
        decay()


def last_value_built_with(monkeypatch, tmp_path, **environment):
    for name, value in {"FASTCAL_CACHE_DIR": str(tmp_path), **environment}.items():
        monkeypatch.setenv(name, value)
    problem = fastcal.load(Path(__file__).parents[1] / "cases/fast-math/problem.yaml", threads=1)
    return problem.simulate(problem.nominal)["simulation"].iloc[-1]


def wrapper(tmp_path, flags):
    """A compiler that has the last word on its flags."""
    path = tmp_path / "wrapper"
    path.write_text(f'#!/bin/sh\nexec cc "$@" {flags}\n')
    path.chmod(0o755)
    return str(path)


def test_fast_math_flags_change_no_value(monkeypatch, tmp_path):
    flags = "-Ofast -ffast-math -funsafe-math-optimizations"
    assert last_value_built_with(monkeypatch, tmp_path, FASTCAL_CFLAGS=flags) == pytest.approx(0.399957, 1e-5)
    assert sys.float_info.min / 2 > 0


def test_fast_math_that_cannot_be_turned_off_is_refused(monkeypatch, tmp_path):
    with pytest.raises(BuildError, match="fast-math"):
        last_value_built_with(monkeypatch, tmp_path, CC=wrapper(tmp_path, "-ffast-math"))
    assert sys.float_info.min / 2 > 0
    assert not list(tmp_path.glob("*.so"))


def test_a_kernel_that_differs_from_the_graph_is_refused(monkeypatch, tmp_path):
    header = tmp_path / "fault.h"
    header.write_text("#include <math.h>\n#define pow(a, b) pow(a, 1.001 * (b))\n")
    with pytest.raises(BuildError, match=r"computes .* where .* is right"):
        last_value_built_with(monkeypatch, tmp_path, FASTCAL_CFLAGS=f"-include {header}")
    assert not list(tmp_path.glob("*.so"))
