"""Runs the manual's five jobs as they are printed, and compares with the truth that their data came from."""

import importlib.util
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastcal.cli import main
from tests.test_docs import DOCS, JOBS, ROOT, blocks, commands

_SPEC = importlib.util.spec_from_file_location("make_jobs", ROOT / "benchmarks" / "make_jobs.py")
truth = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(truth)

# Of dozens of 95 % intervals some must miss, so the truth may lie this many times as far out.
LEEWAY = 2


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(DOCS / "jobs", tmp_path / "jobs"))

    def run_page(name):
        names = {}
        for language, text in blocks(DOCS / name):
            if language == "python":
                exec(compile(text, name, "exec"), names)
            for words in commands(text) if language == "sh" else ():
                assert main(words) == 0, capsys.readouterr().err
        assert list(tmp_path.glob("jobs/*.png"))
        return names

    return run_page


def assert_holds(table, middle, expected, widest):
    """The truth lies in the intervals, and they are no wider than this share of their values."""
    kept = np.ravel(expected) > 0
    value, lower, upper = (table[name].to_numpy(float)[kept] for name in (middle, "lower", "upper"))
    expected, slack = np.ravel(expected)[kept], 1e-6 * value
    assert (expected >= value - LEEWAY * (value - lower) - slack).all()
    assert (expected <= value + LEEWAY * (upper - value) + slack).all()
    assert (lower > 0).all()
    assert np.median((upper - lower) / value) < widest


def assert_estimates(estimates, expected, widest):
    assert_holds(estimates.loc[list(expected)], "estimate", list(expected.values()), widest)


def oral_nllh(parameters):
    """From the closed form, with the table read by pandas."""
    total, sd = 0, parameters["sd_conc"]
    for subject, rows in pd.read_csv("oral-doses.csv", na_values=".").groupby("Subject"):
        doses = rows.set_index("Time (h)")["Dose (mg)"].dropna().to_dict()
        cells = rows.set_index("Time (h)")["conc (mg/L)"].dropna()
        law = stats.lognorm(sd, scale=truth.concentration(subject, doses, cells.index, parameters))
        values = cells.str.lstrip("<").astype(float)
        total -= np.where(cells.str.startswith("<"), law.logcdf(values), law.logpdf(values)).sum()
    return total


def test_oral_doses(run):
    names = run("oral-doses.md")
    expected = truth.ORAL_DOSES | {"half_life[S1]": np.log(2) * 32 / 3}
    assert_estimates(names["analysis"].estimates, expected, 0.3)
    assert names["result"].value == pytest.approx(oral_nllh(names["result"].parameters))
    assert names["result"].value < oral_nllh(truth.ORAL_DOSES)
    doses = dict.fromkeys(range(0, 96, 12), 100)
    curves = [truth.concentration(subject, doses, range(121)) for subject in ("S1", "S4")]
    assert_holds(names["table"], "simulation", curves, 0.25)
    assert (names["table"]["prediction_lower"] >= 0).all()

    panels = names["result"].plot().axes
    assert [axes.get_title("left") for axes in panels] == [f"S{k}" for k in range(1, 7)]
    axes = panels[3]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("Time (h)", "conc (mg/L)", "log")
    marks = {line.get_gid(): line for line in axes.lines}
    assert marks["below a limit"].get_xydata().tolist() == [[60, 0.1]]
    assert marks["dose"].get_xdata().tolist() == [0, 24]


def test_outbreak(run):
    run("outbreak.md")
    with open("sir/analysis.json", encoding="utf-8") as file:
        estimates = pd.DataFrame(json.load(file)["estimates"]).set_index("parameter")
    assert_estimates(estimates, truth.OUTBREAK | {"R0": 3}, 0.3)
    table = pd.read_csv("halved.csv").query("variable == 'I'")
    assert_holds(table, "simulation", truth.infected(table["time"], halved_from=6), 0.5)
    assert (table[["prediction_lower", "prediction_upper"]] % 1 == 0).all(axis=None)


def test_hare_and_lynx(run):
    names = run("hare-and-lynx.md")
    period = 2 * np.pi / np.sqrt(0.55 * 0.8)
    assert_estimates(names["analysis"].estimates, truth.HARE_AND_LYNX | {"period": period}, 0.4)
    assert_holds(names["table"], "simulation", truth.populations(range(1900, 1941), hunted_from=1925), 0.4)


def test_enzyme(run):
    names = run("enzyme.md")
    assert names["ranking"].loc["inhibited", "weight"] > 0.999
    assert_estimates(names["analysis"].estimates, truth.ENZYME, 0.2)
    product = truth.product(500, range(91), enzyme=0.02)
    assert_holds(names["table"], "simulation", [product, product / 500], 0.03)


def test_western_blot(run):
    names = run("western-blot.md")
    assert_estimates(names["analysis"].estimates, truth.WESTERN_BLOT, 0.8)
    assert_holds(names["table"], "simulation", truth.fold_change(1, range(61), without=(2, 30)), 0.2)
    response = names["analysis"].plot().axes[-1]
    assert response.get_xlabel() == "EGF (ng/ml)"
    assert set(response.lines[1].get_xdata()) == {0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_short_and_quotes_its_files(name):
    page = (DOCS / name).read_text(encoding="utf-8")
    files = "\n".join(
        (DOCS / each).read_text(encoding="utf-8") for each in re.findall(r"\((jobs/.*?)\)", page)
    )
    found = blocks(DOCS / name)
    lines = sum(len(text.splitlines()) for language, text in found if language == "python")
    calls = sum(len(list(commands(text))) for language, text in found if language == "sh")
    assert (0 < lines <= 15 and not calls) or (0 < calls <= 3 and not lines)
    assert all(text in files for language, text in found if language == "text")
