import io
import json
import os
import runpy
import subprocess
import sys

import pandas as pd
import pytest

from fastcal.cli import export, main, terminal
from fastcal.formats.examples import resolve_source
from fastcal.run.result import Progress

TRUTH = {"k3": 1, "k4": 1, "Kmk": 1, "Kmp": 1, "S": 30, "CT": 1, "ET": 100}
MODEL = str(resolve_source("oscillator").with_name("model.xml"))


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        output, errors = capsys.readouterr()
        assert not (output if status else errors)
        return errors if status else output

    return run


def test_fit_stops_by_itself_and_prints_the_object_of_its_folder(run, tmp_path):
    result = json.loads(run("fit", "oscillator", "--json", "--seed", 0, "--out", tmp_path, "--threads", 1))
    assert result["parameters"] == pytest.approx(TRUTH, rel=1e-3)
    assert result == json.loads((tmp_path / "result.json").read_text())


def test_fit_ends_with_a_table_and_warns_of_a_search_that_was_too_short(capsys):
    assert main(["fit", "oscillator", "--max-evals", "1e2", "--method", "de", "--target", "-1e3"]) == 0
    lines, errors = map(str.splitlines, capsys.readouterr())
    assert all(line.startswith("fastcal: warning: ") for line in errors)
    assert any("The optimum is unconfirmed" in line for line in errors)
    assert [line.split()[0] for line in lines[:8]] == ["parameter", *TRUTH]
    assert lines[7].split()[2:4] == ["50", "150"]
    assert "evaluation limit" in lines[-1]


def test_a_problem_is_simulated_at_its_measurements(run):
    table = pd.read_csv(io.StringIO(run("simulate", "oscillator")), sep="\t")
    assert table.simulation.tolist() == pytest.approx(table.measurement.tolist(), rel=1e-5)


def test_a_model_is_simulated_into_a_new_file_only(run, tmp_path):
    words = "simulate", MODEL, "--end", 6, "--points", 3, "--variables", "R,X", "--out", tmp_path / "a.csv"
    assert json.loads(run(*words, "--json"))["R"] == pytest.approx([0, 88.6434192, 115.574821], rel=1e-6)
    assert "exists" in run(*words, status=2)
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["time", "R", "X"]


def test_examples_are_listed_with_their_command(run):
    assert "fastcal fit three-step" in run("examples")
    assert json.loads(run("examples", "--json"))["bursts"]["command"] == "minimize"


def test_the_stochastic_example_runs_and_its_data_are_those_of_its_true_parameters(run):
    assert json.loads(run("minimize", "bursts", "--max-evals", 4, "--json"))["evaluations"] == 4
    misfit = runpy.run_path(str(resolve_source("bursts", "problem.toml").with_name("simulate.py")))["misfit"]
    at_truth, nearby = (sum(misfit(f, 4, 1, seed) for seed in range(400)) / 400 for f in (2, 1.5))
    assert abs(at_truth) < 0.04
    assert nearby > 0.2


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["fit", "absent.yaml"], "absent.yaml"),
        (["fit", "oscilator"], "'oscillator'"),
        (["fit", "bursts"], "fastcal minimize bursts"),
        (["minimize", "oscillator"], "fastcal fit oscillator"),
        (["minimize", "bursts", "--workers", 0], "workers"),
        (["fit", "oscillator", "--method", "cma"], "cmaes"),
        (["fit", "oscillator", "--max-time", -1], "max_time"),
        (["fit", "oscillator", "--integrator", "rk4"], "rk4"),
        (["simulate", MODEL], "--times"),
        (["simulate", MODEL, "--times", "1,x"], "numbers"),
        (["simulate", MODEL, "--end", 1, "--variables", "Z"], "Z"),
        (["simulate", "oscillator", "--end", 1], "--end"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(run, words, named):
    message = run(*words, status=2)
    assert message.startswith("fastcal: error: ")
    assert named in message


def test_a_fit_whose_every_solve_fails_has_status_1(run):
    assert "evaluations failed" in run("fit", "oscillator", "--max-steps", 1, "--max-evals", 8, status=1)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fastcal", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--max-time" in done.stdout
    assert "fastcal.cli" in done.stderr
    assert not {"numpy", "pandas", "libsbml"} & set(done.stderr.split())


def test_progress_is_one_line_on_a_terminal_and_nothing_elsewhere(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    reader, writer = os.openpty()
    with open(writer, "w") as screen, open(reader, "rb", buffering=0) as shown:
        for stream in (screen, file := io.StringIO()):
            terminal.StatusLine(stream).show_progress(Progress(138.5, 30_000, 2.0, 61.0))
        assert shown.read(200) == b"\rbest 138.5   30,000 evaluations   15,000/s   1:01 left\x1b[K"
    assert file.getvalue() == ""


def test_text_stays_text_in_a_table_and_on_a_terminal():
    table = pd.DataFrame({"id": ["=1+1", "-2;k", "a\x1b[2J"], "x": [-1.5, None, float("inf")]})
    assert export.as_text(table).splitlines()[1:] == ["'=1+1\t-1.5", "-2;k\t", "a\\x1b[2J\tinf"]
    assert json.loads(export.as_json(table))["x"] == [-1.5, None, "inf"]
