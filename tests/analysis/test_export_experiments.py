"""The experiments and noise models of plain tables, as PEtab: linted, and loaded again."""

import io

import libsbml
import numpy as np
import pandas as pd
import pytest
import yaml
from petab import v1, v2
from petab.v2.lint import lint_problem

import fastcal

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::fastcal.FastcalWarning")

MODEL = """
J0: -> A; u
J1: A -> B; k1 * A
J2: B -> ; k2 * B
A = 1; B = 0.5; u = 0.2; k1 = 0.7; k2 = 0.3
"""
BOUNDS = {"k1": (0.01, 10), "k2": (0.01, 10)}
PLAIN = "time,B / 1,0.6 / 2,0.9 / 4,0.7"
TWO = "condition,time,B / s 1,1,0.6 / s 1,2,0.9 / s2,1,0.4 / s2,3,0.5"
STIMULUS = "u,time,B / 1,0,0.6 / 1,2,0.9 / 3,0,0.7 / 3,2,2.5"

# The version that each needs, its table, and its options.
CASES = {
    "one dose": (1, "time,add(A),B / 0,5, / 1,,2 / 2,,3", {}),
    "doses": (2, "time,add(A),A / 0,5,1.1 / 1,,2 / 2,3, / 3,,2.5 / 4,3,1 / 4,,4.2 / 5,,2", {}),
    "a late dose": (2, "time,add(A),B / 1,2, / 2,,3 / 3,,2", {"fixed": {"A": 0}}),
    "a dose of an estimated state": (
        2,
        "time,add(A),B / 0,2, / 2,,3 / 3,,2",
        {"estimate": BOUNDS | {"A": (1, 9)}},
    ),
    "steps": (2, "time,input(u),add(A),B / 0,1,, / 1,,,0.8 / 2,0,2, / 3,,,1.2", {}),
    "a ramp": (2, 'time,"input(u, linear)",B / 0,1, / 1,,0.8 / 2,3, / 3,0,1.2 / 4,,1', {}),
    "a start": (2, "time,B / 1901,0.6 / 1902,0.9 / 1904,0.7", {"start": 1900}),
    "pre-equilibration": (1, STIMULUS, {"preequilibrate": {"u": 0.1}}),
    "pre-equilibration as it stands": (1, STIMULUS, {"preequilibrate": {}}),
    "pre-equilibration of an estimate": (1, PLAIN, {"preequilibrate": {"k2": 2}}),
    "a baseline": (2, "time,add(A),B / -1,,0.3 / 0,2, / 1,,0.9", {"preequilibrate": {"u": 0.1}}),
    "a fold change": (1, PLAIN.replace("B", "B/B(0)"), {}),
    "a settled fold change": (2, STIMULUS.replace("B", "B/B(0)"), {"preequilibrate": {"u": 0.1}}),
    "a dose response": (1, "u,B / 1,3 / 2,7 / 4,12", {}),
    "for each condition": (1, TWO, {"per_condition": ["k1"]}),
    "a scale for each": (
        1,
        TWO.replace("B", "g * B"),
        {"estimate": BOUNDS | {"g": (0.1, 9), "A": (1, 9)}, "per_condition": ["g", "A"]},
    ),
    "fixed values": (1, PLAIN.replace("B", "g * B"), {"fixed": {"u": 2, "g": 3, "sd_g_B": 0.4}}),
    "a knockout": (1, "condition,k2,time,B / wt,,1,0.6 / wt,,2,0.9 / ko,0,1,1.4 / ko,0,3,2.5", {}),
    "a knockout with doses": (2, "condition,k2,time,add(A),B / wt,,1,2,0.6 / wt,,2,,0.9 / ko,0,1,,1.4", {}),
    **{
        noise: (1, PLAIN, {"noise": noise})
        for noise in ("log", "proportional", "combined", "laplace", "0.1 + 0.2 * B")
    },
    "weights": (1, "time,B,B_weight / 1,0.6,1 / 2,0.9,4 / 4,0.7,0.5", {}),
    "log noise in version 2": (
        2,
        "time,A,A_sd,B,B_weight / 2,0.6,0.1,0.6,1 / 3,0.4,0.2,0.9,4",
        {"start": 1, "noise": {"B": "log"}},
    ),
}


def analysed(text, model=MODEL, **options):
    """At a point that is in no file."""
    table = pd.read_csv(io.StringIO(text.replace(" / ", "\n")))
    problem = fastcal.load(model, data=table, threads=1, **{"estimate": BOUNDS} | options)
    lower, upper = np.nan_to_num([problem.lower, problem.upper], posinf=2, neginf=-2)
    x = lower + np.linspace(0.55, 0.8, len(lower)) * (upper - lower)
    return problem, fastcal.analyze(problem, x, max_time=0)


def linted_version(path):
    if yaml.safe_load(path.read_text())["format_version"] == 1:
        assert not v1.lint_problem(v1.Problem.from_yaml(path))
        return 1
    assert not lint_problem(v2.Problem.from_yaml(path))
    return 2


@pytest.mark.parametrize("case", CASES)
def test_the_export_passes_the_linter_and_has_the_same_likelihood(tmp_path, case):
    version, table, options = CASES[case]
    problem, analysis = analysed(table, **options)
    path = analysis.export(tmp_path) / "problem.yaml"
    assert linted_version(path) == version
    again = fastcal.load(path, threads=1)
    assert again.objective(again.nominal) == pytest.approx(problem.objective(analysis.x), rel=1e-6)
    assert again.gradient(again.nominal) == pytest.approx(problem.gradient(analysis.x), rel=1e-3, abs=1e-6)


def test_a_dose_keeps_its_time_unless_a_sample_comes_first(tmp_path):
    folder = analysed(CASES["doses"][1])[1].export(tmp_path)
    times = pd.read_csv(folder / "experiments.tsv", sep="\t")["time"]
    assert times.tolist() == pytest.approx([0, 1e-11, 2, 4 + 1e-11], abs=1e-14)


def test_priors_are_those_of_version_2(tmp_path):
    bounds = {"k1": (0, np.inf), "k2": (0.01, 10)}
    problem, analysis = analysed(PLAIN, estimate=bounds, priors={"k1": ("log-normal", -0.7, 0.5)})
    path = analysis.export(tmp_path) / "problem.yaml"
    assert linted_version(path) == 2
    again = fastcal.load(path, threads=1)
    # Version 2 gives each of the others a uniform prior, which is a constant.
    constant = np.log(problem.to_linear(problem.upper) - problem.to_linear(problem.lower))[1:].sum()
    assert again.objective(again.nominal) == pytest.approx(problem.objective(analysis.x) + constant)


@pytest.mark.parametrize(
    ("table", "options", "named"),
    [
        ("time,B / 1,3 / 2,1", {"noise": "poisson"}, "the poisson noise of the counts of B"),
        ("time,B / 1,3 / 2,1 / 9,<0.5", {}, "the censored values of B"),
        (PLAIN.replace("B", "B/B(2)"), {}, r"relative to a later one, such as B\(2\)"),
    ],
)
def test_what_petab_cannot_express_is_refused_by_name(tmp_path, table, options, named):
    with pytest.raises(fastcal.UnsupportedError, match=named):
        analysed(table, **options)[1].export(tmp_path / "export")
    assert not (tmp_path / "export").exists()


def test_a_model_of_modules_with_a_rate_and_assumed_values_is_valid_sbml(tmp_path):
    model = """
    model part()
        J1: A -> B; k1 * A
        A = 1; k1 = 0.7; speed := rateOf(A)
    end
    model *whole()
        p: part(); p.k1 is k1; p.B is B; p.speed is speed
    end
    """
    problem, analysis = analysed("time,speed,B / 1,-0.4,0.5 / 2,-0.2,0.7", model, estimate={"k1": (0.1, 9)})
    folder = analysis.export(tmp_path)
    again = fastcal.load(folder / "problem.yaml", threads=1)
    assert again.objective(again.nominal) == pytest.approx(problem.objective(analysis.x))
    document = libsbml.readSBMLFromFile(str(folder / "model.xml"))
    assert (document.getNumErrors(), document.getModel().getSpecies("B").getInitialConcentration()) == (0, 0)
