"""Headings, cells and the option `columns`."""

import shlex

import numpy as np
import pandas as pd
import pytest

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.plain.meanings import option, split_option
from fastcal.model.study import ABOVE, AT_MOST, BELOW, UNCENSORED
from tests.formats.plain.reading import offered, points, read, saved

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")


@pytest.fixture
def one(tmp_path):
    def one(text, columns=None, **stated):
        (table,) = read(saved(tmp_path, text), columns, **stated)
        return table

    return one


def test_gaps_and_limits(one):
    cells = [".", "-", "n/a", "<0.05", "> 200", "≤3", "BLQ (<0.1)", "4 mM"]
    (series,) = one("time,B / " + " / ".join(f"{k},{cell}" for k, cell in enumerate(cells))).series
    assert (series.rows.tolist(), series.values.tolist()) == ([3, 4, 5, 6, 7], [0.05, 200, 3, 0.1, 4])
    assert (series.censoring.tolist(), series.unit) == ([BELOW, ABOVE, AT_MOST, BELOW, UNCENSORED], "mM")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,B / 1,2 / 2,BLQ", {"B": "B (LOQ=0.05)"}),
        ("time,B (mM) (LLOQ=0.05) / 1,2 / 2,<LOQ", None),
        ("time,B,LLOQ / 1,2,0.01 / 2,BQL,0.05", None),
        ("time,B,BLQ,LLOQ / 1,2,0,0.05 / 2,0,1,0.05", None),
        ("time,B,LLOQ / 1,2,0.05 / 2,0,0.05", None),
        ("time,B,CENS / 1,2,0 / 2,0.05,1", None),
        ("time,observable,value / 1,B,2 / 2,B,<0.05", None),
        ("time;B / 1;2 / 2;<0,05", None),
    ],
)
def test_the_ways_to_give_a_limit(one, text, columns):
    (series,) = one(text, columns).series
    assert (series.values.tolist(), series.censoring.tolist()) == ([2, 0.05], [UNCENSORED, BELOW])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("A_mean,A_sd,B_mean,B_sd", "1,0.1,2,0.2"),
        ("A,SD,B,SD", "1,0.1,2,0.2"),
        ("A,SD,B,SD.1", "1,0.1,2,0.2"),
        ("mean(A),mean B,sd(A),B (SEM)", "1,2,0.1,0.2"),
        ("A,SD,N,B,SD,N", "1,0.2,4,2,0.6,9"),
        ("A,SEM,N,B,SEM,N", "1,0.1,4,2,0.2,9"),
        ("A,A_sd,B,B_sd,n", "1,0.2,2,0.4,4"),
        ("A,A_sd,A_weight,B,B_sd", "1,0.3,9,2,0.2"),
        ("A (mM),,,B,, / ,Mean,SD,N,Mean,SD,N", "1,0.2,4,2,0.6,9"),
        ("A,A,B,B / ,Mean,SD,Mean,SD", "1,0.1,2,0.2"),
    ],
)
def test_means_with_their_errors(one, header, cells):
    table = one(f"time,{header} / 5,{cells}")
    assert points([table]) == [("A", 5, 1), ("B", 5, 2)]
    errors = [each.deviations[0] / np.sqrt(each.weights[0]) for each in table.series]
    assert errors == pytest.approx([0.1, 0.2])


def test_a_deviation_of_0_is_replaced_by_that_of_the_others(one):
    with pytest.warns(FastcalWarning, match="root mean square"):
        (series,) = one("time,A,SD / 0,1,0 / 1,2,1 / 2,3,7").series
    assert series.deviations.tolist() == pytest.approx([5, 1, 7])


def test_a_weight_of_0_leaves_the_value_out(one):
    (series,) = one("time,A,weight / 0,1,2 / 1,2,0 / 2,3,1").series
    assert (series.values.tolist(), series.weights.tolist()) == ([1, 3], [2, 1])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["8,530.5", "1,200", "980"], [8530.5, 1200, 980]),
        (["1.234,5", "1.200", "2,5"], [1234.5, 1200, 2.5]),
        (["1,234,567", "1,200"], [1234567, 1200]),
        (["1 234,5", "12\u202f000", "1'200"], [1234.5, 12000, 1200]),
    ],
)
def test_thousands_that_are_beyond_doubt(one, cells, expected):
    assert (
        one("time\tA / " + " / ".join(f"1\t{cell}" for cell in cells)).series[0].values.tolist() == expected
    )


@pytest.mark.parametrize(
    ("heading", "target"),
    [("[A]_0", "A"), ("A (t=0)", "A"), ("Values[k1]", "k1"), ("Values[k1].InitialValue", "k1")],
)
def test_what_sets_a_value(one, heading, target):
    (setting,) = one(f"time,B,{heading} / 1,2,4").settings
    assert (setting.target, setting.values[0].value) == (target, 4)


def test_doses_and_inputs(one):
    table = one('time,B,add(A) (mg),input(k1),"input(k2, linear)" / 0,,5,1, / 2,3,0,.,4 / 6,1,7,0,8')
    (doses,) = table.doses
    assert (doses.quantity.name, doses.times.tolist(), doses.amounts.tolist()) == ("A", [0, 6], [5, 7])
    inputs = [
        (each.target, each.rows.tolist(), each.values.tolist(), each.is_linear) for each in table.inputs
    ]
    assert inputs == [("k1", [0, 2], [1, 0], False), ("k2", [1, 2], [4, 8], True)]


def test_columns_renames_and_ignores(one):
    columns = {
        "when": "time",
        "Sex": "condition",
        "Arm": "condition",
        "conc": "B",
        "Wt": None,
        "k1": "ignore",
    }
    table = one("When,Sex,Arm,Conc (ng/mL),Wt,k1 / 1,f,x,2,70,3 / 1,m,x,4,80,3", columns)
    assert points([table]) == [("B", 1, 2), ("B", 1, 4)]
    assert (table.conditions.names, table.settings) == (["f, x", "m, x"], [])
    assert (table.series[0].label, table.series[0].unit) == ("Conc", "ng/mL")
    assert [" ".join(line.split()) for line in table.notes[1:]] == [
        "time: When",
        "measured: Conc (ng/mL) as B (2 values)",
        "condition: Sex; Arm",
        "not used: Wt; k1",
    ]


def test_errors_and_replicates_follow_the_meaning_of_their_values(one):
    (series,) = one("time,Plasma,Plasma (SD) / 1,2,0.5", {"Plasma": "B/B(2)"}).series
    assert (series.quantity.name, series.deviations.tolist()) == ("B/B(2)", [0.5])
    table = one("time,B_wt,B_wt_sd,B_ko,B_ko.1,B_ko_sd / 1,2,0.5,3,4,0.25", {"B_{}": "B (condition={})"})
    assert table.conditions.names == ["wt", "ko"]
    assert [each.deviations[0] for each in table.series] == [0.5, 0.25, 0.25]
    assert len(one("time,A (mM),A(0) / 1,2,3", {"A": "B"}).settings) == 1


def test_a_formula_may_end_in_an_id_that_looks_like_a_statistic(one):
    (series,) = one("time,X + X + X_n / 1,2", model="X -> X_n; X; X = 1; X_n = 0").series
    assert series.quantity.name == "X + X + X_n"


def test_columns_also_renames_what_a_long_table_measures(one):
    text = "time,observable,value / 1,parent,2 / 1,metabolite,3 / 1,pH,7"
    assert points([one(text, {"parent": "A", "metabolite": "B", "pH": None})]) == [("A", 1, 2), ("B", 1, 3)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,B,Temperature / 1,2,37", "not in the model"),
        ("time,B,strain / 1,2,wt", "If it names conditions"),
        ("time,B,Bolus (mg) / 1,2,100", r"add\(A\)"),
        ("time,cases / 1,2", "Say what it is"),
        ("time,value / 1,2", "what this column measures"),
        ("time,B,A0 / 1,2,3", r"Did you mean 'A\(0\)'"),
        ("time,B,dosis / 1,2,3", "Did you mean 'dose'"),
        ("time,what,value / 1,B,2", "what is measured"),
        ("time,observable,value / 1,metabolite,2", "Say what it is"),
        ("time,date,B / 1,2024-03-01,2", "both give the time"),
        ("time,condition,subject,B / 1,x,y,2", "both give the condition"),
        ("time,B / 1,2 / 2,n.d.", "If it marks a gap"),
        ('time,B / 1,"2,000"', "ambiguous"),
        ("time,B,B_mean / 1,2,2.5", "count twice"),
        ("time,B,B_sd,B_sem / 1,2,1,0.5", "two columns of standard deviations"),
        ("time,B,B_sd (%) / 1,2,10", "not the unit"),
        ("time,A,B,SD / 1,1,2,10", "whose standard deviation"),
        ("time,B,N / 1,2,1000", "mean of so many"),
        ("subject,time,B,Weight / a,1,2,70 / a,2,3,70", "body weight"),
        ("time,B,weight (kg) / 1,2,70 / 2,3,71", "body weight"),
    ],
)
def test_a_refusal_offers_an_option_with_which_the_table_loads(one, text, words):
    with pytest.raises(InputError, match=words) as caught:
        one(text)
    assert len(caught.value.faults) == 1
    assert ("B", 1) in [point[:2] for point in points([one(text, offered(caught.value))])]


@pytest.mark.parametrize(
    ("text", "words", "stated"),
    [
        ("time,B / 1,2 / 2,BLQ", "left out", {}),
        ("time,B / 1,2 / 2,-999", "marks a gap", {}),
        ("time;B / 1;980 / 2;1.200", "separates thousands", {}),
        ("time,B (fold change) / 1,2", "relative to the start", {}),
        ("time,B (mM) / 1,2", "Multiply the values by 1000", {"units": {"B": "µmol/l"}}),
        ("time,A,B / 1,5,1.1 / 2,5,2.3 / 1,10,2.2 / 2,10,4.1", r"A\(0\)", {}),
        ("time,A,B / 1,5,1.1 / 2,5,2.3 / 3,5,2.9", r"A\(0\)", {}),
        ("time,A,B / 0,5, / 1,,1.1 / 2,,2.3 / 0,20, / 1,,4.2", r"A\(0\)", {}),
        ("time,A,B / 1,5,1.1 / 2,5,2.3 / 3,5,2.9 / 0.5,8,1 / 4,8,5 / 7,8,3", r"A\(0\)", {}),
        ("time,A,B / 9,4,1.13 / 9,5,1.41 / 9,6,1.62 / 9,7,1.58 / 9,8,1.9", r"A\(0\)", {}),
        ("time,B,A / 5,0.8312,100 / 5,0.1127,3.125 / 5,0.5203,25 / 5,0.2281,6.25", r"A\(0\)", {}),
    ],
)
def test_a_warning_offers_an_option_that_ends_it(one, text, words, stated):
    with pytest.warns(FastcalWarning, match=words) as caught:
        one(text, **stated)
    assert len(caught) == 1
    assert one(text, offered(caught[0].message), **stated).series


@pytest.mark.parametrize("noise", ["normal", "log-normal", "poisson"])
def test_replicates_are_not_taken_for_a_titration(noise):
    rng = np.random.default_rng(0)
    for times in [np.full(6, np.inf), np.repeat([1, 2, 4, 8], 3)] * 20:
        mean = np.column_stack([10 / (1 + np.minimum(times, 9)), np.full(len(times), 3)])
        values = {
            "normal": rng.normal(mean, 0.1 * mean).round(2),
            "log-normal": mean * rng.lognormal(0, 0.2, mean.shape),
            "poisson": rng.poisson(10 * mean),
        }[noise]
        assert len(read(pd.DataFrame(values, columns=["A", "B"]).assign(time=times))[0].series) == 2


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("time,B / 1,2", {"b_": "A"}, "columns: No table has the heading 'b_'"),
        ("time,B / 1,2", ["B"], "Give a meaning for each heading"),
        ("time,B / 1,2", {"B": 3}, "must be a text"),
        ("time,B,x / 1,2,a", {"x": "conditon"}, "a meaning is a name or formula"),
        ("time,B / 1,2", {"time": "time (fortnights)"}, "not understood"),
        ("time,B / 1,2", {"B": "B (Dosis=1)"}, "Did you mean 'dose'"),
        ("time,B (dose=1 mg),B (dose=2 g) / 1,2,3", None, "another unit"),
        ("time,B,dose / 1,2,5 mg / 1,2,1 g", None, "another unit"),
        ("time,B,dose / 1,2,-", None, "not a number"),
        ("time,B,dose / 1,2,<1", None, "not a number"),
        ("time,B,add(A) / 1,2, / inf,2,3", None, "finite time"),
        ("time,B,weight / 1,2,1 / 2,2,-1", None, "from 0 up"),
        ("time,observable,value,unit / 1,B,2,mM / 2,B,3,nM", None, "another unit"),
    ],
)
def test_refusals(one, text, columns, words):
    with pytest.raises(InputError, match=words):
        one(text, columns)


def test_tables_must_agree_on_a_unit():
    frames = [pd.DataFrame({"time": [1], f"B ({unit})": [2]}) for unit in ("µM", "umol/L", "nM")]
    assert len(read(frames[:2])) == 2
    with pytest.raises(InputError, match=r"the DataFrame 3, .* 'nM' here, but 'µM'"):
        read(frames)


@pytest.mark.parametrize(
    ("heading", "meaning"),
    [("Wt", None), ("dose={}", "B (dose={})"), ('a "b" $HOME', "add(A)"), ("A (n=3)", "input(u, linear)")],
)
def test_the_two_spellings_of_an_option_agree(heading, meaning):
    text = option(heading, meaning)
    assert offered(text) == {heading: meaning}
    assert split_option(shlex.split(text.partition("--columns ")[2])[0]) == (heading, meaning)
