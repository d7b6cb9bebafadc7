"""A stored run is opened with the sheet that it was fitted to."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain.test_experiments import CHAIN
from tests.formats.plain.test_layouts import write_book

TIMES = np.arange(1, 7)
OPTIONS = {"estimate": {"k1": (0.01, 10)}, "threads": 1}


@pytest.fixture
def result(tmp_path, monkeypatch):
    """Of a run in `run`, on the first of two sheets, with paths from the working directory."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.ant").write_text(CHAIN)
    frames = {
        name: pd.DataFrame({"time": TIMES, "A": 0.5 / k * -np.expm1(-k * TIMES) + 0.01 * (-1) ** TIMES})
        for name, k in (("slow", 0.5), ("fast", 2))
    }
    write_book(tmp_path / "book.xlsx", about=pd.DataFrame({"note": ["Two strains"]}), **frames)
    problem = fastcal.load("model.ant", data="book.xlsx#slow", **OPTIONS)
    return fastcal.fit(problem, seed=0, max_evals=300, out="run")


def value_in(run):
    return fastcal.analyze(run, profiles=False, bootstrap=0, threads=1).value


def test_a_named_sheet_is_found_from_elsewhere_and_in_the_copy(result, tmp_path, monkeypatch):
    other = fastcal.load("model.ant", data="book.xlsx#fast", **OPTIONS)
    with pytest.raises(InputError, match="sheets"):
        fastcal.fit(other, out="run", resume=True)
    monkeypatch.chdir(tmp_path.parent)
    assert value_in(tmp_path / "run") == pytest.approx(result.value, abs=1e-3)
    (tmp_path / "book.xlsx").unlink()
    with pytest.warns(FastcalWarning, match="is missing"):
        assert value_in(tmp_path / "run") == pytest.approx(result.value, abs=1e-3)


def as_of_the_first_release(run):
    file = run / "run.json"
    record = json.loads(file.read_text())
    del record["copies"], record["problem"]["arguments"]["sheets"]
    file.write_text(json.dumps(record))
    shutil.rmtree(run / "input-copies")


def test_a_run_of_the_first_release_with_another_objective_says_so(result, tmp_path):
    as_of_the_first_release(tmp_path / "run")
    file = tmp_path / "run" / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"value": result.value + 50}))
    with pytest.warns(FastcalWarning, match="read or solved its problem otherwise"):
        analysis = fastcal.analyze("run", profiles=False, bootstrap=0, threads=1)
    assert "as it is read now" in analysis.warnings[0]


def test_a_run_of_the_first_release_keeps_its_one_sheet(result, tmp_path):
    as_of_the_first_release(tmp_path / "run")
    assert value_in("run") == pytest.approx(result.value, abs=1e-3)
    assert fastcal.resume("run", max_evals=400).value == pytest.approx(result.value, abs=1e-3)
    assert value_in("run") == pytest.approx(result.value, abs=1e-3)
