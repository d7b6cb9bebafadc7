"""A run keeps its inputs, knows its problem, and is replaced only on request."""

import datetime
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.cli import main
from fastcal.formats.examples import resolve_source
from fastcal.problems import origin
from fastcal.run.frames import frame_from_json, frame_to_json
from fastcal.run.reader import StoredRun
from tests.run.launch import result_in
from tests.run.scripts import BOX, bowl

pytestmark = pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")

SAMPLE = Path(__file__).with_name("folder-with-copies")
MODEL = "J0: -> A; u\nJ1: A -> B; k1 * A\nJ2: B -> ; k2 * B\nA = 1; B = 0.5; u = 0.2; k1 = 0.7; k2 = 0.3\n"
TABLE = pd.DataFrame({"time": [1, 2, 4, 6], "B": [0.85, 0.9, 0.88, 0.75]})
BOUNDS = {"k1": (0.01, 10), "k2": (0.01, 10)}


def load(folder, **options):
    if not (folder / "model.ant").exists():
        (folder / "model.ant").write_text(MODEL)
        TABLE.to_csv(folder / "data.csv", index=False)
    usual = {"data": folder / "data.csv", "estimate": BOUNDS, "threads": 1}
    return fastcal.load(folder / "model.ant", **usual | options)


def fit(problem, out=None, **options):
    return fastcal.fit(problem, "de", **{"max_evals": 60, "seed": 0, "out": out} | options)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_run_is_analysed_as_it_was_after_its_model_was_edited(tmp_path):
    problem = load(tmp_path)
    # Even before the fit: the copy is of what was loaded.
    (tmp_path / "model.ant").write_text(MODEL.replace("u = 0.2", "u = 9"))
    result = fit(problem, tmp_path / "run")
    with pytest.warns(fastcal.FastcalWarning, match=r"model\.ant has changed.* its copy in input-copies"):
        analysis = fastcal.analyze(tmp_path / "run", max_time=0)
    assert analysis.value == pytest.approx(result.value, abs=1e-5)
    with pytest.raises(fastcal.InputError, match=r"the content of \S*model\.ant"):
        fastcal.resume(tmp_path / "run", max_evals=90)


def test_a_petab_run_resumes_and_exports_without_its_files(tmp_path):
    shutil.copytree(resolve_source("oscillator").parent, tmp_path / "own")
    problem = fastcal.load(tmp_path / "own" / "problem.yaml", rtol=1e-4, threads=1)
    fit(problem, tmp_path / "run")
    shutil.rmtree(tmp_path / "own")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    with pytest.warns(fastcal.FastcalWarning, match=r"problem\.yaml is missing"):
        assert fastcal.resume(moved, max_evals=90).x.tolist() == fit(problem, max_evals=90).x.tolist()
    assert (fastcal.analyze(moved, max_time=0).export(tmp_path / "export") / "problem.yaml").exists()


def test_text_frames_and_every_option_are_loaded_again(tmp_path):
    TABLE.to_csv(tmp_path / "b.csv", index=False)
    frame = TABLE.rename(columns={"B": "signal"}).assign(note="x")
    problem = fastcal.load(
        MODEL,
        data=[frame, tmp_path / "b.csv"],
        estimate={"k1": (0.01, 10), "k2": (0, np.inf)},
        fixed={"A": np.float32(2)},
        per_condition=["k1"],
        columns={"signal": "B", "note": None},
        noise={"B": "log"},
        priors={"k2": ("log-normal", -1, 0.5)},
        start=-1,
        preequilibrate={"u": 0.1},
        threads=1,
    )
    frame["signal"] = 0.0
    result = fit(problem, tmp_path / "run")
    json.loads((tmp_path / "run" / "run.json").read_text(), parse_constant=pytest.fail)
    with StoredRun(tmp_path / "run").problem() as again:
        assert again.parameter_ids == problem.parameter_ids
        assert again.objective(result.x) == problem.objective(result.x)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [0.1, np.nan, np.inf], 2: ["007", None, "<0.5"], "c": [1, "x", 2.5]}),
        pd.DataFrame({"t": pd.to_datetime(["2020-03-01", None]), "d": pd.to_timedelta(["1h", "90s"])}),
        pd.DataFrame({"t": [datetime.time(8, 30)], "d": [datetime.date(2020, 3, 1)], "n": np.float32([0.1])}),
        pd.DataFrame({"n": pd.array([1, None], "Int64"), "c": pd.Categorical(["a", "b"])}).set_index("c"),
        pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("A", "nM"), ("A", "nM")])),
    ],
)
def test_a_frame_keeps_its_cells_and_types(frame):
    again = frame_from_json(frame_to_json(frame))
    pd.testing.assert_frame_equal(again, frame)
    assert again.to_csv() == frame.to_csv()


def test_inputs_that_are_too_large_get_a_warning_and_no_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(origin, "MOST_COPIED_BYTES", 50)
    with pytest.warns(fastcal.FastcalWarning, match="no copy of its inputs: they are larger"):
        fit(load(tmp_path), tmp_path / "run")
    (tmp_path / "data.csv").unlink()
    with pytest.raises(fastcal.InputError, match=r"data\.csv is missing"):
        fastcal.analyze(tmp_path / "run")


def test_an_edited_copy_is_never_used(tmp_path):
    fit(load(tmp_path), tmp_path / "run")
    for folder in (tmp_path, tmp_path / "run" / "input-copies"):
        (folder / "model.ant").write_text(MODEL + "\n")
    with pytest.raises(fastcal.InputError, match=r"the content of \S*model\.ant"):
        fastcal.analyze(tmp_path / "run")


@pytest.mark.parametrize("option", [{"fixed": {"u": 1}}, {"noise": "laplace"}, {"start": -1}, {"atol": 1e-9}])
def test_a_new_option_is_a_change(tmp_path, option):
    fit(load(tmp_path), tmp_path / "run")
    with pytest.raises(fastcal.InputError, match=f"changed since .*{next(iter(option))}"):
        fit(load(tmp_path, **option), tmp_path / "run", resume=True)


def test_the_result_of_another_problem_is_refused(tmp_path):
    result = fit(load(tmp_path))
    for other in ({"data": TABLE.replace(0.9, 0.95)}, {"fixed": {"u": 0.25}}, {"noise": "laplace"}):
        with pytest.raises(fastcal.InputError, match="of another problem"):
            fastcal.analyze(load(tmp_path, **other), result, max_time=0)
    for same in ({"rtol": 1e-3}, {"data": TABLE}, {"estimate": BOUNDS | {"k1": (0.001, 100)}}):
        assert fastcal.analyze(load(tmp_path, **same), result, max_time=0).x.tolist() == result.x.tolist()


def as_of_the_first_release(run):
    record = json.loads((run / "run.json").read_text())
    del record["copies"]
    (run / "run.json").write_text(json.dumps(record))
    shutil.rmtree(run / "input-copies")


def test_a_run_with_the_former_default_atol_goes_on_with_it(tmp_path):
    former = load(tmp_path, atol=1e-12)
    fit(former, run := tmp_path / "run")
    as_of_the_first_release(run)
    for count in (90, 120):
        resumed = fit(load(tmp_path), run, max_evals=count, resume=True)
        assert resumed.history[-1].value == fit(former, max_evals=count).history[-1].value
    assert StoredRun(run).settings.identity.origin.arguments["atol"] == 1e-12


def test_a_value_that_an_earlier_version_got_wrong_is_not_kept(tmp_path):
    right = fit(load(tmp_path), run := tmp_path / "run")
    as_of_the_first_release(run)
    (run / "result.json").write_text(json.dumps(result_in(run) | {"value": -99, "seconds": 1e3}))
    with pytest.warns(fastcal.FastcalWarning, match="The search starts again"):
        assert fastcal.resume(run).value == right.value


def test_the_sample_with_copies_is_loaded_again(tmp_path):
    run = StoredRun(shutil.copytree(SAMPLE, tmp_path / "run"))
    with run.problem() as problem:
        assert problem.objective(run.result.x) == pytest.approx(run.result.value, abs=1e-5)


def test_overwriting_removes_only_what_the_run_wrote(tmp_path, capsys):
    fit(load(tmp_path), tmp_path)
    fastcal.analyze(tmp_path, max_time=0).report(tmp_path / "report.html")
    (tmp_path / "input-copies" / "model.ant").write_text("my edit")
    fastcal.minimize(bowl, *BOX, max_evals=20, out=tmp_path, overwrite=True)
    left = {os.fspath(file.relative_to(tmp_path)) for file in contents(tmp_path)}
    own = {".lock", "run.json", "result.json", "checkpoint.npz", "history.tsv", "events.tsv", "searches.tsv"}
    assert left == own | {"model.ant", "data.csv", "input-copies/model.ant"}
    words = ["fit", f"{tmp_path}/model.ant", "--data", f"{tmp_path}/data.csv", "--estimate", "k1=0.1:9"]
    words += ["--max-evals", "30", "--threads", "1", "--out", str(tmp_path)]
    assert (main(words), "--overwrite" in capsys.readouterr().err) == (2, True)
    assert (main([*words, "--overwrite"]), result_in(tmp_path)["evaluations"]) == (0, 30)


@pytest.mark.parametrize(
    ("fun", "options", "error"),
    [
        (lambda x: 1 / 0, {}, ZeroDivisionError),
        (lambda x: np.nan, {}, fastcal.SolveError),
        (bowl, {"method": fastcal.ScatterSearch(local=fastcal.GaussNewton())}, fastcal.InputError),
        (bowl, {"resume": True}, fastcal.InputError),
    ],
)
def test_a_run_that_cannot_start_overwrites_nothing(tmp_path, fun, options, error):
    fit(load(tmp_path), tmp_path / "run")
    before = contents(tmp_path)
    with pytest.raises(error):
        fastcal.minimize(fun, *BOX, max_evals=20, out=tmp_path / "run", overwrite=True, **options)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["run.json", "result.json"])
def test_a_file_of_another_program_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(fastcal.InputError):
        fastcal.minimize(bowl, *BOX, max_evals=20, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / name: b"{}"}
