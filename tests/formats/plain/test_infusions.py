"""Doses with a rate or a duration, and doses that replicates repeat, against closed forms."""

import warnings

import numpy as np
import pytest

import fastcal
from fastcal.errors import FastcalWarning, InputError
from tests.formats.plain.test_experiments import CHAIN, K1, check, load, read

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

TIMES = (1, 2, 3, 7, 13)
SAMPLES = " / ".join(f"1,{time},1" for time in TIMES)
NONMEM = {"columns": {"AMT": "add(A)", "DV": "A"}, "fixed": {"u": 0}}
GROWING = "compartment V = 2; V' = 0.3; species A in V; A = 0; A -> ; k1 * A * V; k1 = 1"


def infused(time, *infusions):
    """A at `time`. An infusion is its beginning, its amount and its duration."""
    return sum(
        amount
        / lasts
        / K1
        * -np.expm1(-K1 * min(time - begin, lasts))
        * np.exp(-K1 * max(time - begin - lasts, 0))
        for begin, amount, lasts in infusions
        if time > begin
    )


@pytest.mark.parametrize(
    ("header", "doses", "infusions"),
    [
        ("TIME,DV,AMT,RATE", "1,0,,10,5", [(0, 10, 2)]),
        ("TIME,DV,AMT,TINF", "1,0,,10,2.5 / 1,1,,4,6", [(0, 10, 2.5), (1, 4, 6)]),
        ("TIME,DV,AMT,RATE,DUR", "1,0,,10,-2,2 / 1,2,,4,8,0.5", [(0, 10, 2), (2, 4, 0.5)]),
        ("TIME,DV,AMT,RATE,II,ADDL", "1,0,,6,2,3,2", [(0, 6, 3), (3, 6, 3), (6, 6, 3)]),
        ("TIME,DV,AMT,RATE", "1,0,,10,0 / 1,0,,4,1", [(0, 10, 1e-12), (0, 4, 4)]),
        ("TIME (h),DV,AMT,duration (min)", "1,0,,10,90", [(0, 10, 1.5)]),
        ("TIME (h),DV,AMT (mg),RATE (mg/min)", "1,0,,9,0.1", [(0, 9, 1.5)]),
        ("TIME (h),DV,AMT,RATE,II (d),ADDL", "1,0,,6,2,0.25,1", [(0, 6, 3), (6, 6, 3)]),
    ],
)
def test_infusions(header, doses, infusions):
    problem = load(f"ID,{header} / {doses} / {SAMPLES}", **NONMEM)
    check(problem, [infused(time, *infusions) for time in TIMES])


def test_an_infusion_follows_a_steady_state_and_may_hold_the_reference():
    problem = load("time,add(A),duration,A/A(1) / 0,10,2, / 0.5,,,1 / 3,,,1", preequilibrate={})
    level = {time: 0.5 / K1 + infused(time, (0, 10, 2)) for time in (0.5, 1, 3)}
    check(problem, [level[0.5] / level[1], level[3] / level[1]])


def test_an_infusion_into_a_growing_volume_is_of_an_amount():
    options = {"model": GROWING, "estimate": {"k1": (0.01, 10)}}
    problem = load("time,add(A * V),duration,A / 0,10,2, / 1,,,1 / 3,,,1", **options)
    check(problem, [infused(time, (0, 10, 2)) / (2 + 0.3 * time) for time in (1, 3)])
    with pytest.raises(InputError, match=r"Write 'add\(A \* V\)'"):
        read("time,add([A]),duration,A / 0,10,2, / 1,,,1", **options)


@pytest.mark.parametrize(("model", "dosed"), [(CHAIN, "A"), (GROWING, "A * V")])
def test_an_export_keeps_the_infusion(tmp_path, model, dosed):
    text = f"time,add({dosed}),duration,A / 0,10,2, / 1,,,1 / 2.5,4,1, / 3,,,1 / 5,,,1"
    problem = load(text, model, {"k1": (0.01, 10)})
    with warnings.catch_warnings(action="ignore"):  # of the poor fit
        fastcal.analyze(problem, {"k1": K1}, profiles=False, bootstrap=0).export(tmp_path)
    again = fastcal.load(next(tmp_path.rglob("*.yaml")), threads=1)
    simulated = [each.simulate({"k1": K1})["simulation"].tolist() for each in (problem, again)]
    assert simulated[1] == pytest.approx(simulated[0], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("RATE / 1,0,,10,-1", "leaves the infusion to the model"),
        ("RATE / 1,0,,10,-2", "leaves the infusion to the model"),
        ("RATE / 1,0,,,5", "rate of an infusion, but no dose"),
        ("DUR / 1,0,,10,-1", "cannot be negative"),
        ("RATE,DUR / 1,0,,10,5,3", "does not give this dose in its duration"),
        ("DUR (min) / 1,0,,10,30", "the times have no unit"),
    ],
)
def test_unclear_infusions_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(f"ID,TIME,DV,AMT,{text} / {SAMPLES}", **NONMEM)


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        ("0,5,1 / 0,5,1 / 2,3,1 / 2,3,1 / 2,3,1 / 3,,1", (0, 0, 2, 2, 2, 3)),
        ("0,5, / 1,,1 / 2,3,1 / 3,,1 / 0,5, / 2,3,1 / 4,,1", (1, 2, 3, 2, 4)),
    ],
)
def test_a_dose_that_each_replicate_states_is_given_once(rows, times):
    problem = load(f"time,add(A),A / {rows}", fixed={"u": 0})
    check(problem, [infused(time, (0, 5, 1e-12), (2, 3, 1e-12)) for time in times])


@pytest.mark.parametrize(
    "rows",
    [
        "0,5,1 / 0,5,1 / 2,3,1 / 2,,1 / 3,,1",  # only one of two has the second dose
        "0,5, / 1,,1 / 3,,1 / 0,5, / 2,3, / 3,,1",
        "0,5, / 0,,1 / 1,,1 / 0,5, / 0,,1 / 1,,1",  # samples at the dose's time, between its two rows
    ],
)
def test_repeats_that_may_be_other_subjects_are_refused(rows):
    with pytest.raises(InputError, match="a dose at this time already"):
        read(f"time,add(A),A / {rows}")


def test_one_dose_beside_every_sample_is_doubted():
    with pytest.warns(FastcalWarning, match=r"same dose beside every sample.*A\(0\)"):
        read("time,add(A),B / 0,5,0 / 0.5,5,1 / 1,5,2 / 4,5,1 / 12,5,1")
    read("time,add(A),B / 0,5,0 / 8,5,1 / 24,5,2 / 32,5,1 / 48,5,1")  # troughs


def test_a_prediction_keeps_an_infusion_or_replaces_it_by_new_doses():
    problem = load("time,add(A),duration,A / 0,10,2, / 1,,,1", fixed={"u": 0})
    point = {"k1": K1, "k2": 1}
    kept, new = (problem.predict(point, TIMES, set=each) for each in ({"k1": K1}, {"add(A)": {0: 4}}))
    assert kept["simulation"].tolist() == pytest.approx([infused(t, (0, 10, 2)) for t in TIMES], rel=1e-5)
    assert new["simulation"].tolist() == pytest.approx(4 * np.exp(-K1 * np.array(TIMES)), rel=1e-5)
