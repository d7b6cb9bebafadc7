"""Tables that were once misread or refused, with the values that they were made from."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fastcal
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.plain import read_plain

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

CASES = Path(__file__).parents[2] / "cases"
K = {"k1": (0.01, 10), "k2": (0.01, 10)}


def fitted(case, data="data.csv", estimate=K, **options):
    tables = [CASES / case / name for name in data.split()]
    problem = fastcal.load(CASES / case / "model.xml", data=tables, estimate=estimate, threads=1, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastcalWarning)  # some of these data are exact
        found = fastcal.fit(problem, seed=0, max_evals=3000).parameters
    return [found[name] for name in estimate]


@pytest.mark.parametrize(
    ("case", "data", "expected"),
    [
        ("two-data-files", "a.csv b.csv", [0.7, 0.2]),
        ("knockout", "data.csv", [0.7, 0.3]),
    ],
)
def test_rates(case, data, expected):
    assert fitted(case, data) == pytest.approx(expected, rel=0.015)


def test_ratios_to_a_time():
    # The ratio is the same with the two rates swapped.
    assert sorted(fitted("ratio-to-time")) == pytest.approx([0.2, 0.7], rel=1e-3)
    assert fitted("ratio-to-time", "data.csv fold.csv") == pytest.approx([0.7, 0.2], rel=1e-3)


def test_a_column_sets_a_local_parameter():
    assert fitted("local-parameter-column", estimate={"y": (0, 2)}) == pytest.approx([0.85], rel=1e-4)


def test_a_record_of_doses_is_refused_with_options_that_mend_it():
    for data in ("one.csv", "two-subjects.csv"):
        with pytest.raises(InputError, match=r'--columns "dose=add\(A\)".* --fixed dose=0'):
            fitted("dose-record-column", data)
    mended = {"columns": {"dose": "add(A)"}, "fixed": {"dose": 0}}
    assert fitted("dose-record-column", "one.csv", **mended) == pytest.approx([0.693, 0.198], rel=3e-3)
    with pytest.raises(InputError, match="subjects in a column `condition`"):
        fitted("dose-record-column", "two-subjects.csv", **mended)


def test_a_second_dose_is_refused_or_applied():
    folder = CASES / "second-dose"
    arguments = {"source": folder / "pk1.xml", "data": folder / "twodose.csv", "estimate": {"ka": (0.1, 10)}}
    with pytest.raises(InputError, match=r"line 4, column Dose: .*Dose=add\(Agut\)"):
        fastcal.load(**arguments)
    problem = fastcal.load(**arguments, columns={"Dose": "add(Agut)"}, fixed={"Dose": 0})
    since = np.maximum(np.subtract.outer([0, 1, 12, 13], [0, 12]), 0)
    expected = 4 / 0.5 / (1 - 0.08) * (np.exp(-0.08 * since) - np.exp(-since)).sum(axis=1)
    assert problem.simulate(problem.nominal)["simulation"].to_numpy() == pytest.approx(expected, rel=1e-6)


def test_a_setting_that_nothing_uses_is_refused():
    with pytest.raises(InputError, match=r"column A0: Nothing in the model uses 'A0'.*A0=A\(0\)"):
        fitted("unused-setting")


def test_calendar_years():
    estimate = {"r": (0.01, 2), "K": (10, 1000), "N": (1, 50)}
    with pytest.warns(FastcalWarning, match="start=1990"):
        read_plain(CASES / "calendar-years/model.xml", CASES / "calendar-years/data.csv", estimate)
    assert fitted("calendar-years", estimate=estimate, start=1990)[:2] == pytest.approx(
        [0.3016, 100.5], rel=1e-3
    )


def erk(egf, end, state=(0, 0, 0)):
    """pMEK, pERK and the feedback."""

    def rates(_, x):
        mek, erk, feedback = x
        activation = (0.02 + egf / (5 + egf)) * (1 - mek) / (1 + feedback / 0.05)
        return [activation - 0.5 * mek, mek * (1 - erk) - 0.4 * erk, 0.04 * (erk - feedback)]

    return solve_ivp(rates, (0, min(end, 1e5)), state, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]


def simulated(data, estimate=None, **options):
    folder = CASES / "fold-change"
    estimate = {"k1": (0.1, 10)} | (estimate or {})
    problem = fastcal.load(folder / "erk.xml", data=folder / data, estimate=estimate, threads=1, **options)
    values = problem.simulate(dict.fromkeys(problem.parameter_ids, 1))["simulation"].to_numpy()
    return pd.read_csv(folder / data), values


def test_fold_changes_after_preequilibration():
    with pytest.raises(InputError, match="--preequilibrate EGF=0"):
        simulated("fold0.csv")
    data, relative = simulated("fold0.csv", preequilibrate={"EGF": 0})
    settled = erk(0, np.inf)
    courses = np.array([erk(egf, time, settled) for time, egf in data.iloc[:, :2].to_numpy()])
    is_measured = data.iloc[:, 3:].notna().to_numpy().T
    assert relative == pytest.approx((courses / settled).T[:2][is_measured], rel=1e-5)
    scaled = simulated("pre.csv", {"sM": (0.1, 100), "sE": (0.1, 100)})[1]
    assert scaled == pytest.approx(courses.T[:2][is_measured], rel=1e-5)


@pytest.mark.parametrize("name", ["dr_notime.csv", "dr_ss.csv"])
def test_a_dose_response(name):
    data, values = simulated(name)
    assert values == pytest.approx([erk(egf, np.inf)[1] for egf in data["EGF (ng/ml)"]], rel=1e-5)
