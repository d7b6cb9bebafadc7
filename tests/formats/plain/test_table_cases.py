"""The tables of tests/cases, each as it is or with the one option that its refusal offers."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastcal
from fastcal.cli import main
from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain.reading import offered

CASES = Path(__file__).parents[2] / "cases"
ORDINARY, MORE, ENZYME = CASES / "ordinary-tables", CASES / "more-tables", CASES / "minutes-seconds"
K = {"k1": (0.01, 10), "k2": (0.01, 10)}
KINETICS = {"Km": (1, 10000), "V": (0.01, 100)}
CLEAN = pd.read_csv(ORDINARY / "Minutes.csv").rename(columns={"Minutes": "time"})
MEANS = pd.read_csv(ORDINARY / "mean_sd.csv").rename(columns={"A_mean": "A", "B_mean": "B"})
WITH_GAP = CLEAN.assign(A=CLEAN["A"].mask(CLEAN.index == 20))


def load(model, data, estimate=K, is_refused=False, warning=None):
    columns = None
    if is_refused:
        with pytest.raises(InputError) as caught:
            fastcal.load(model, data=data, estimate=estimate)
        columns = offered(caught.value)
    with pytest.warns(FastcalWarning, match=warning) if warning else warnings.catch_warnings(action="error"):
        return fastcal.load(model, data=data, estimate=estimate, columns=columns, threads=1)


def fitted(problem):
    return fastcal.fit(problem, seed=0, max_evals=3000).parameters


def measurements(problem):
    table = problem._study.table()
    return sorted(zip(table["observableId"], table["time"].round(12), table["measurement"], strict=True))


def expected(frame):
    long = frame.melt("time", [name for name in ("A", "B") if name in frame]).dropna()
    return sorted(zip(long["variable"], long["time"], long["value"], strict=True))


def chain(time, start=10, k1=0.7, k2=0.2):
    time = np.asarray(time, float)
    return start * np.exp(-k1 * time), start * k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))


@pytest.mark.parametrize(
    ("name", "frame", "how"),
    [
        *((name, CLEAN, {}) for name in ("Minutes.csv", "aligned.dat", "savetxt.txt", "spaces.txt")),
        ("unitsrow.csv", CLEAN, {}),
        ("clock.csv", CLEAN, {"is_refused": True}),
        ("temp_col.csv", CLEAN, {"is_refused": True}),
        ("nonmem.csv", CLEAN[["time", "B"]], {"is_refused": True}),
        ("transposed.csv", CLEAN[::2], {}),
        ("gap_dot.csv", WITH_GAP, {}),
        ("gap_BLQ.csv", WITH_GAP, {"warning": "1 value of 'A' is left out.*LOQ"}),
        ("mean_sd.csv", MEANS, {"warning": "2 of the standard deviations of B are 0"}),
        ("prism_sd.csv", MEANS, {"warning": "2 of the standard deviations of B are 0"}),
    ],
)
def test_ordinary_tables(name, frame, how):
    problem = load(ORDINARY / "model.xml", ORDINARY / name, **how)
    found, wanted = measurements(problem), expected(frame)
    assert [each[:2] for each in found] == [each[:2] for each in wanted]
    assert [each[2] for each in found] == pytest.approx([each[2] for each in wanted], rel=1e-14)
    best = fitted(problem)
    assert [best["k1"], best["k2"]] == pytest.approx([0.7, 0.2], rel=0.1)


def test_thousands():
    problem = load(ORDINARY / "model.xml", ORDINARY / "thousands.csv")
    assert measurements(problem) == expected(CLEAN.assign(A=(1000 * CLEAN["A"]).round(6)))


def test_durations_in_a_workbook(tmp_path):
    pd.read_csv(ORDINARY / "clock.csv").to_excel(tmp_path / "dur.xlsx", index=False)
    assert measurements(load(ORDINARY / "model.xml", tmp_path / "dur.xlsx", is_refused=True)) == expected(
        CLEAN
    )


def test_the_three_layouts_of_the_enzyme_data_and_its_minutes_give_one_fit(tmp_path):
    long = pd.read_csv(ENZYME / "long_S0.csv")
    plate = long.pivot(index="Time (s)", columns="S0", values="P (µM)")
    plate.rename(columns="{} µM".format).to_excel(tmp_path / "plate.xlsx")
    with pd.ExcelWriter(tmp_path / "sheets.xlsx") as book:
        for start, rows in long.groupby("S0"):
            rows.rename(columns={"S0": "S(0)"}).to_excel(book, sheet_name=f"{start} uM", index=False)
    for data, how in [
        (tmp_path / "plate.xlsx", {"is_refused": True}),
        (tmp_path / "sheets.xlsx", {}),
        (ENZYME / "long_S0.csv", {"is_refused": True}),
        (ENZYME / "long_min.csv", {"warning": "times are in min and the model's in s"}),
    ]:
        assert fitted(load(ENZYME / "mm.xml", data, KINETICS, **how))["V"] == pytest.approx(1.113, abs=1e-3)


def test_s0_gets_the_hint_s_at_0():
    with pytest.raises(InputError, match=r"Did you mean 'S\(0\)'"):
        fastcal.load(ENZYME / "mm.xml", data=ENZYME / "long_S0.csv", estimate=KINETICS)


def test_a_titration_headed_like_a_measurement():
    model, data = CASES / "ligand-column/model.xml", CASES / "ligand-column/data.csv"
    with pytest.warns(FastcalWarning, match=r"L\(0\)") as caught:
        fastcal.load(model, data=data, estimate={"koff": (0.01, 100)})
    problem = fastcal.load(
        model, data=data, estimate={"koff": (0.01, 100)}, columns=offered(caught[0].message)
    )
    assert fitted(problem)["koff"] == pytest.approx(2.025, abs=1e-3)


def test_a_value_below_a_limit_counts_by_its_probability():
    b = chain([1, 2, 4, 40])[1]
    likelihood = stats.norm.logpdf([4.5, 6, 5.4], b[:3], 0.1).sum() + stats.norm.logcdf(0.05, b[3], 0.1)
    problem = load(MORE / "model.xml", MORE / "below-limit.csv")
    assert problem.nllh(np.log10([0.7, 0.2, 0.1])) == pytest.approx(-likelihood, rel=1e-5)


def test_weights_give_weighted_least_squares():
    def cost(k1):
        return np.dot([1, 3, 2], (chain([0, 1, 2], k1=k1)[0] - [10, 5, 2.4]) ** 2)

    best = optimize.minimize_scalar(cost, bounds=(0.1, 2), options={"xatol": 1e-9}).x
    assert fitted(load(MORE / "model.xml", MORE / "weights.csv", {"k1": K["k1"]}))["k1"] == pytest.approx(
        best, rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "how", "curve"),
    [
        ("clock-times.csv", {"is_refused": True}, chain([0.5, 1, 2])[1]),
        ("copasi-heading.csv", {}, chain([1, 2, 4, 6], start=4)[1]),
        ("predose.csv", {"warning": "before time 0"}, chain([0, 1, 2, 4])[1]),
    ],
)
def test_more_tables(name, how, curve):
    simulated = load(MORE / "model.xml", MORE / name, **how).simulate(np.log10([0.7, 0.2, 0.1]))
    assert simulated["simulation"].tolist() == pytest.approx(curve, rel=1e-5)


def test_the_command_takes_the_option_that_it_offers_and_says_how_it_read_the_columns(capsys):
    command = [
        "check",
        str(ORDINARY / "model.xml"),
        "--data",
        str(ORDINARY / "nonmem.csv"),
        "--estimate",
        "k1=0.01:10",
    ]
    assert main(command) != 0
    main([*command, *shlex.split(capsys.readouterr().err.rpartition(", or ")[2].strip().removesuffix("."))])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"time: TIME", "measured: DV as B (22 values)", "condition: ID", "not used: AMT"} <= set(lines)
