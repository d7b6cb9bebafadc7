import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fastcal
from fastcal.cli import main
from tests.analysis.conftest import BOUNDS, EXAMPLE

DATA = pd.read_csv(EXAMPLE / "data.csv")
pytestmark = pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")


def fitted(table=DATA, estimate=BOUNDS, out=None, **options):
    problem = fastcal.load(EXAMPLE / "model.xml", data=table, estimate=estimate, threads=1, **options)
    return problem, fastcal.fit(problem, seed=0, out=out)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    estimates = {"held": BOUNDS | {"k2": (0.19, 0.19)}, "free": BOUNDS, "wrong": BOUNDS | {"k2": (1, 1)}}
    return folder, {name: fitted(estimate=each, out=folder / name) for name, each in estimates.items()}


def test_the_criteria_follow_their_definitions(runs):
    table = fastcal.compare(runs[1])
    assert list(table.columns) == ["nllh", "parameters", "aic", "aicc", "bic", "weight"]
    assert table["aic"].is_monotonic_increasing
    assert table.index[-1] == "wrong"
    for name, (problem, result) in runs[1].items():
        rows, k = problem.simulate(result), 4 if name == "free" else 3
        noise = [result.parameters[f"sd_{each}"] for each in rows["observableId"]]
        nllh, n = -stats.norm.logpdf(rows["measurement"], rows["simulation"], noise).sum(), len(rows)
        expected = [nllh, k, 2 * nllh + 2 * k, 2 * nllh + 2 * k * n / (n - k - 1), 2 * nllh + k * np.log(n)]
        assert table.loc[name].to_numpy()[:5] == pytest.approx(expected)
    for criterion in ("aic", "bic"):
        table = fastcal.compare(runs[1], criterion=criterion)
        odds = np.exp(-table[criterion].to_numpy() / 2)
        assert table["weight"].to_numpy() == pytest.approx(odds / odds.sum())


def test_the_same_data_in_another_order_are_compared_and_overlaid(runs):
    shuffled, figure = DATA.iloc[::-1, ::-1].rename(columns={"B": "1 * B"}), Figure()
    table = fastcal.compare({"wrong": runs[0] / "wrong", "shuffled": fitted(shuffled)}, plot=figure)
    assert table.loc["shuffled", "nllh"] == pytest.approx(runs[1]["free"][1].value, abs=1e-4)
    (axes,) = (each for each in figure.axes if "B" in each.get_ylabel())
    for line, name in zip(axes.lines, ("free", "wrong"), strict=False):
        problem, result = runs[1][name]
        expected = problem.predict(result, line.get_xdata(), "B")["simulation"]
        assert line.get_ydata() == pytest.approx(expected.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (DATA[1:], "measurements, and the other"),
        (DATA.assign(B=DATA["B"].where(DATA.index != 3, 0.125)), "only 'theirs' has 0.125 at the time 0.5"),
        (DATA.assign(**{DATA.columns[0]: DATA.iloc[:, 0] + 1}), "different data"),
        (DATA.assign(**{DATA.columns[0]: DATA.iloc[:, 0] * 2}), "different data"),
    ],
)
def test_other_data_are_refused(runs, table, message):
    with pytest.raises(fastcal.InputError, match=message):
        fastcal.compare({"ours": runs[1]["free"], "theirs": fitted(table)})


def test_noise_models_are_compared_as_densities_of_the_same_values():
    table = DATA[["Time (min)", "B"]]
    pairs = {noise: fitted(table, noise=noise) for noise in ("normal", "log")}
    problem, result = pairs["log"]
    law = stats.lognorm(result.parameters["sd_B"], scale=problem.simulate(result)["simulation"])
    assert fastcal.compare(pairs).loc["log", "nllh"] == pytest.approx(-law.logpdf(table["B"]).sum())


def test_the_unit_of_time_may_differ(runs):
    in_hours = DATA.rename(columns={"Time (min)": "time"}).eval("time = time / 60")
    hourly = fitted(in_hours, {"k1": (1, 600), "k2": (1, 600)})
    assert fastcal.compare([runs[1]["free"], hourly])["weight"].tolist() == pytest.approx(
        [0.5, 0.5], abs=1e-3
    )


def test_what_is_no_run_is_refused(runs):
    (problem, _), (_, other) = runs[1]["free"], fitted(DATA[1:])
    for given, message in (
        ({"a": (problem, other)}, "another problem"),
        ({"a": (fitted(estimate=BOUNDS | {"k2": (1, 10)})[0], runs[1]["free"][1])}, "outside the bounds"),
        ({"a": other}, "neither a folder nor such a pair"),
        ([runs[0] / "free"] * 2, "twice"),
        ("run", "by name"),
        ({}, "none is given"),
    ):
        with pytest.raises(fastcal.InputError, match=message):
            fastcal.compare(given)


def test_a_run_that_missed_its_target_is_warned_of(runs):
    problem = runs[1]["free"][0]
    with pytest.warns(fastcal.FastcalWarning, match="'short' may fit better"):
        fastcal.compare({"short": (problem, fastcal.fit(problem, max_evals=5, target=-1e3, seed=0))})


def test_the_command(runs, capsys, monkeypatch):
    monkeypatch.chdir(runs[0])
    assert main(["compare", "wrong", "free", "--plot", "fits.png"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["model", "free", "wrong"]
    assert (runs[0] / "fits.png").read_bytes().startswith(b"\x89PNG")
    assert main(["compare", "wrong", "free", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nllh"][0] == pytest.approx(runs[1]["free"][1].value)
