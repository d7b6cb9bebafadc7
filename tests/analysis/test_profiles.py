import json
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastcal
from fastcal.analysis.bootstrap import refit_samples
from fastcal.analysis.derived import derived_of
from fastcal.analysis.intervals import intervals_of
from fastcal.analysis.uncertainty import Effort, quantify
from fastcal.cli import main
from fastcal.model.study import BELOW
from fastcal.problems.calibration import study_of
from tests.analysis.conftest import BOUNDS
from tests.analysis.test_uncertainty import NOISE, TIMES, analysed, curve, says
from tests.problems import studies
from tests.test_markup import Parsed

CASES = Path(__file__).parents[1] / "cases"
RISE = stats.chi2.ppf(0.95, 1) / 2


def bounded(formula, estimates, measured, noise, **kinds):
    """As `curve`, with (value, lower, upper) for each estimate."""
    model, values = studies.model({"x": 0}, rates={"x": 1}), {k: v[0] for k, v in estimates.items()}
    study = studies.study(model, values, TIMES, formula, noise, measured=measured, **kinds)
    parameters = (
        replace(p, lower=estimates[p.name][1], upper=estimates[p.name][2]) for p in study.parameters
    )
    return studies.solved(replace(study, parameters=tuple(parameters)), threads=1)


def case(name, estimate, model="model.xml"):
    return fastcal.load(CASES / name / model, data=CASES / name / "data.csv", estimate=estimate, threads=1)


@pytest.fixture(scope="module")
def flip_flop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flip-flop")
    problem = case("flip-flop", {"ka": (0.01, 20), "CL": (0.001, 1), "V": (0.005, 5)}, "pk1.xml")
    with warnings.catch_warnings(action="ignore", category=fastcal.FastcalWarning):
        result = fastcal.fit(problem, seed=0, out=folder)
    return problem, result, folder


def test_twin_optima_give_intervals_of_two_pieces(flip_flop):
    problem, result, _ = flip_flop
    analysis = analysed_fit(problem, result, derived={"ke": "CL / V", "auc": "Dose / CL"})
    table = analysis.estimates
    assert list(table.index[table["verdict"] == "several intervals"]) == ["ka", "V", "ke"]
    (slow, fast), (small, large) = table.loc["ka", "pieces"], table.loc["V", "pieces"]
    assert slow[0] < 0.0953 < slow[1] < 1 < fast[0] < 2.04 < fast[1]
    assert small[0] < 0.0214 < small[1] < 0.1 < large[0] < 0.4573 < large[1]
    assert table.loc["ka", ["lower", "upper"]].tolist() == [slow[0], fast[1]]
    # The twins swap absorption and elimination, so those two have one profile.
    np.testing.assert_allclose(table.loc["ke", "pieces"], [slow, fast], rtol=1e-3)
    np.testing.assert_allclose(table.loc["auc", "lower"], 4.5 / table.loc["CL", "upper"], rtol=1e-3)
    assert analysis.profiles.query("parameter == 'CL'")["value"].is_monotonic_increasing
    assert (
        analysed_fit(problem, result, bootstrap=20)
        .samples["ka"]
        .between(*np.multiply(result.parameters["ka"], [0.5, 2]))
        .all()
    )
    assert analysed_fit(problem, result, profiles=False).estimates.loc["ka", "verdict"] == "several intervals"


def analysed_fit(problem, result, **options):
    return fastcal.analyze(problem, result, **{"bootstrap": 0, "max_time": None} | options)


def test_the_command_and_the_report_show_the_twin(flip_flop, capsys):
    _, result, folder = flip_flop
    assert main(["report", str(folder), "--bootstrap", "0", "--derived", "half=log(2) * V / CL"]) == 0
    printed, kept = capsys.readouterr().out, json.loads((folder / "analysis.json").read_text())
    (a, b), (c, d) = kept["estimates"]["pieces"][0]
    assert f"{a:.4g} to {b:.4g} or {c:.4g} to {d:.4g}" in printed
    assert kept["estimates"]["parameter"][-1] == "half"
    assert len(kept["alternatives"]) == 1
    texts = Parsed((folder / "report.html").read_text(encoding="utf-8")).texts
    assert {"2 of 4", "Alternatives", f"or {c:.4g} to {d:.4g}", *result.warnings} <= set(texts)
    assert f"{result.alternatives[0].parameters['ka']:.4g}" in texts


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_one_value_cannot_give_a_parameter_and_its_noise():
    problem = case("single-point-column", BOUNDS)
    analysis = analysed_fit(problem, fastcal.fit(problem, seed=0))
    table = analysis.estimates
    assert list(table["verdict"]) == ["identifiable", "not identifiable"] * 2
    assert table.loc["k2", "lower"] < 0.2 < table.loc["k2", "upper"]
    assert says(analysis, "unknown noise of B", "k2 and sd_B")
    assert sum("measure more" in text for text in analysis.warnings) == 1
    assert not says(analysis, "Correlated")


def test_two_values_tell_their_noise_poorly_however_many_others_there_are():
    table = pd.read_csv(CASES / "single-point-column" / "data.csv")
    table.loc[table["time"] == 8, "B"] = 2.9
    problem = fastcal.load(
        CASES / "single-point-column" / "model.xml", data=table, estimate=BOUNDS, threads=1
    )
    analysis = analysed_fit(problem, {"k1": 0.7, "k2": 0.2, "sd_A": 0.1, "sd_B": 0.3})
    # Two values for one parameter: Student's t with one degree of freedom.
    coverage = 2 * stats.t.cdf(math.sqrt(math.expm1(RISE)), 1) - 1
    assert says(analysis, "noise of B is estimated from few", f"{coverage:.0%}")


def test_tiny_noisy_data_are_not_called_exact():
    problem = case("exact-fit-warning", {"k": (0.03, 300)})
    analysis = analysed_fit(problem, fastcal.fit(problem, seed=0))
    assert analysis.warnings == []
    assert analysis.estimates.loc["k", "lower"] < 3 < analysis.estimates.loc["k", "upper"]


def test_a_tiny_estimate_in_a_range_from_zero_has_the_interval_that_a_log_scale_gives():
    best = {"beta": 8.009e-9, "g": 0.1999, "sd_I": 2e5}
    linear, logarithmic = (
        analysed_fit(case("sir-zero-bound", {"beta": (least, 1), "g": (least, 1)}), best)
        for least in (0, 1e-12)
    )
    assert list(linear.estimates["scale"])[:2] == ["lin", "lin"]
    assert set(linear.estimates["at_bound"]) == {""}
    assert set(linear.estimates["verdict"]) == {"identifiable"}
    assert not says(linear, "bound")
    for column in ("lower", "upper", "standard_error"):
        np.testing.assert_allclose(linear.estimates[column], logarithmic.estimates[column], rtol=1e-3)


def test_a_saturated_parameter_is_followed_down_its_orders_of_magnitude():
    measured = np.where(TIMES > 0, 1, 0)
    row = analysed(bounded("1 - exp(-1e12 * k * x)", {"k": (0.5, 0, 1)}, measured, 0.1)).estimates.loc["k"]
    assert row["verdict"] == "no upper limit"
    assert np.sum((1 - np.exp(-1e12 * row["lower"] * TIMES) - measured) ** 2) / 0.02 == pytest.approx(
        RISE, rel=0.01
    )


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_an_analysis_does_not_depend_on_units(unit):
    def table(unit):
        ranges = {"a": (2, 0, 1e6), "b": (0, -50, 50), "c": (0.01, 0, 0.02), "sd": (0.1, 0, 10)}
        estimates = {name: np.multiply(each, unit).tolist() for name, each in ranges.items()}
        measured = unit * (2 * np.exp(-TIMES) + 0.1 * NOISE)
        problem = bounded("a * exp(-x) + b + c * x", estimates, measured, "sd")
        analysis = analysed(problem, bootstrap=40, derived={"sum": "a + b"})
        return analysis.estimates, analysis.warnings[1:]

    (plain, said), (scaled, same) = table(1), table(unit)
    numbers = plain.select_dtypes("number").columns
    np.testing.assert_allclose(scaled[numbers] / unit, plain[numbers], rtol=1e-3, atol=1e-4)
    assert scaled[["verdict", "at_bound", "contradicted"]].equals(
        plain[["verdict", "at_bound", "contradicted"]]
    )
    assert same == said != []


def test_a_bound_that_ends_a_rising_profile_is_not_taken_for_a_lack_of_data():
    error = 0.5 / math.sqrt(20)
    for lower, upper, sides in (
        (0.1, 3 + error, ["upper"]),
        (3 - error, 9, ["lower"]),
        (2.99, 3, ["lower", "upper"]),
    ):
        analysis = analysed(bounded("a", {"a": (3, lower, upper)}, 3, 0.5, scale="log10"))
        assert analysis.estimates.loc["a", "verdict"] == "limited by a bound"
        assert [
            side for side in ("lower", "upper") if says(analysis, f"The {side} bound, not the data")
        ] == sides
        assert not says(analysis, "Not identifiable")


def test_a_profile_that_still_rises_at_its_bound_but_would_never_close_has_no_limit():
    # As K vanishes, the objective rises by 1/2.
    measured = TIMES / (TIMES + 0.3)
    noise = math.sqrt(np.sum((np.sign(TIMES) - measured) ** 2))
    problem = bounded("x / (x + K)", {"K": (0.3, 0.1, 100)}, measured, noise, scale="log10")
    assert analysed(problem).estimates.loc["K", "verdict"] == "no lower limit"


def test_a_bootstrap_moves_along_a_flat_direction_and_what_the_profile_contradicts_is_marked(tmp_path):
    estimates = {"a": (1, 0.1, 10), "k": (1e-9, 1e-12, 10)}
    problem = bounded("a + k^2 * (x - 2)", estimates, 1 - 0.001 * (TIMES - 2), 0.1, scale="log10")
    analysis = analysed(problem, bootstrap=200)
    table, error = analysis.estimates, 0.1 / np.linalg.norm(TIMES - 2)
    assert table.loc["k", "bootstrap_upper"] == pytest.approx(math.sqrt(1.96 * error), rel=0.15)
    assert table.loc["a", "contradicted"] == ""
    assert table.loc["k", "contradicted"] == "standard_error"
    page = analysis.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert any(text.endswith(" †") for text in Parsed(page).texts)


def exact_ends(objective, start):
    """Of the first of two parameters, by SciPy."""
    best = optimize.minimize(objective, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})

    def excess(a):
        inner = optimize.minimize_scalar(lambda b: objective([a, b]), bounds=(0.01, 5), method="bounded")
        return inner.fun - best.fun - RISE

    return [optimize.brentq(excess, best.x[0], best.x[0] * factor) for factor in (0.2, 5)]


MEAN = 30 * np.exp(-0.7 * TIMES)
COUNTS = np.random.default_rng(1).poisson(MEAN).astype(float)


def censored_below_5(mean):
    return np.where(COUNTS < 5, stats.norm.logcdf(5, mean, 3), stats.norm.logpdf(COUNTS, mean, 3))


def with_a_prior(mean):
    return [*stats.norm.logpdf(COUNTS, mean, 3), stats.norm.logpdf(mean[0], 25, 2)]


@pytest.mark.parametrize(
    ("noise", "kinds", "log_density"),
    [
        (0, {"distribution": "poisson"}, lambda m: stats.poisson.logpmf(COUNTS, m)),
        (0.5, {"distribution": "negative_binomial"}, lambda m: stats.nbinom.logpmf(COUNTS, 4, 4 / (4 + m))),
        (2, {"distribution": "laplace"}, lambda m: stats.laplace.logpdf(COUNTS, m, 2)),
        ("1 + 0.3 * a * exp(-b * x)", {}, lambda m: stats.norm.logpdf(COUNTS, m, 1 + 0.3 * m)),
        (
            3,
            {"censored": 5},
            censored_below_5,
        ),
        (
            3,
            {"priors": {"a": "(a - 25)^2 / 8"}},
            with_a_prior,
        ),
    ],
)
def test_profiles_follow_each_noise_model_and_the_priors(noise, kinds, log_density):
    kinds, model = dict(kinds), studies.model({"x": 0}, rates={"x": 1})
    limit = kinds.pop("censored", -1)
    measured, estimates = np.maximum(COUNTS, limit), {"a": 30, "b": 0.7}
    study = studies.study(
        model, estimates, TIMES, "a * exp(-b * x)", noise, measured=measured, scale="log10", **kinds
    )
    censoring = np.where(limit > COUNTS, BELOW, 0).astype(np.int8)
    study = replace(study, measurements=replace(study.measurements, censoring=censoring))
    table = analysed(studies.solved(study, threads=1), derived={"twice": "2 * a"}).estimates
    ends = exact_ends(lambda p: -np.sum(log_density(p[0] * np.exp(-p[1] * TIMES))), [30, 0.7])
    np.testing.assert_allclose(table.loc["a", ["lower", "upper"]].tolist(), ends, rtol=2e-3)
    np.testing.assert_allclose(table.loc["twice", ["lower", "upper"]] / 2, ends, rtol=2e-3)


@pytest.mark.parametrize("scale", ["lin", "log10"])
def test_infinite_bounds_with_a_prior_give_the_posterior_s_interval(scale):
    problem = bounded(
        "a",
        {"a": (3, 0, math.inf), "b": (2, 0, math.inf)},
        3,
        0.5,
        scale=scale,
        priors={"b": "log(b / 2)^2 / 2"},
    )
    analysis = analysed(problem, bootstrap=3)
    ends = analysis.estimates[["lower", "upper"]].to_numpy()
    expected = [3 + np.array([-1.96, 1.96]) * 0.5 / math.sqrt(20), 2 * np.exp([-1.96, 1.96])]
    np.testing.assert_allclose(ends, expected, rtol=3e-3)
    assert set(analysis.estimates["verdict"]) == {"identifiable"}


def test_a_derived_quantity_has_the_interval_of_a_model_that_estimates_it():
    measured = 2 * TIMES / (1.5 + TIMES) + 0.2 * NOISE
    plain = curve("V * x / (K + x)", {"V": 2, "K": 1.5}, measured, 0.2, scale="log10")
    direct = curve("slope * K * x / (K + x)", {"slope": 1.3, "K": 1.5}, measured, 0.2, scale="log10")
    found = analysed(plain, profiles=False, derived={"slope": "V / K", "less": "1 - slope"}).estimates
    wanted, columns = (
        analysed(direct).estimates.loc["slope"],
        ["estimate", "lower", "upper", "standard_error"],
    )
    np.testing.assert_allclose(found.loc["slope", columns].tolist(), wanted[columns].tolist(), rtol=3e-3)
    np.testing.assert_allclose(
        1 - found.loc["less", ["upper", "lower"]], wanted[["lower", "upper"]].tolist(), rtol=3e-3
    )
    assert list(found["method"]) == ["Fisher", "Fisher", "profile", "profile"]


def test_a_product_is_identifiable_where_its_factors_and_their_ratio_are_not():
    problem = curve("a * b * x", {"a": 1, "b": 2}, 2 * TIMES, scale="log10")
    analysis = analysed(problem, derived={"product": "a * b", "ratio": "a / b", "one": "exp(0)"})
    table, error = analysis.estimates, 1 / np.linalg.norm(TIMES)
    assert list(table["verdict"])[2:] == ["identifiable", "not identifiable", "fixed"]
    found = table.loc["product", ["lower", "upper", "standard_error"]].tolist()
    assert found == pytest.approx([2 - 1.96 * error, 2 + 1.96 * error, error], rel=1e-3)
    assert table.loc["ratio", "upper"] == pytest.approx(1e6 / (2 - 1.96 * error), rel=0.02)
    assert list(analysis.parameters) == ["a", "b"]
    assert analysis.aic == pytest.approx(2 * analysis.nllh + 4)


def test_a_derived_quantity_may_use_constants_rules_initial_values_and_conditions():
    model = studies.model({"x": "2 * c", "c": 5, "d": 1}, rates={"x": 1}, rules={"r": "c * a", "moving": "x"})
    periods = ({0: {"d": 2}}, {0: {"d": "3 * d"}})
    problem = studies.solved(
        studies.study(model, {"a": 3}, TIMES, "a", periods=periods, measured=3), threads=1
    )
    table = analysed(problem, derived={"p": "r + x(0)", "q": "d * a"}).estimates
    assert table["estimate"].to_dict() == pytest.approx({"a": 3, "p": 25, "q[e0]": 6, "q[e1]": 9})
    for derived, message in (
        ({"p": "moving"}, r"'x' changes in time. Write 'x\(0\)'"),
        ({"p": "a * time"}, "changes in time"),
        ({"p": "movng"}, "'p': The problem has no 'movng'. Did you mean 'moving'"),
        ({"p": "a +"}, "derived 'p'"),
        ({"a": "c"}, "An estimated parameter has that name"),
        ({"p": 3}, "must map names to formulas"),
    ):
        with pytest.raises(fastcal.InputError, match=message):
            analysed(problem, derived=derived)


def test_a_point_of_another_profile_widens_an_interval_whose_own_refits_stall():
    # At the optimum b has no effect, so no refit moves it. Yet it can stand in for a, up to its own limit.
    estimates = {"a": (1, 1e-3, 10), "b": (1e-12, 1e-12, 10)}
    problem = bounded("a + b^4 * (1 + x / 100)", estimates, 1 - TIMES / 1000, 0.1, scale="log10")
    row = analysed(problem).estimates.loc["a"]
    assert (row["lower"], row["verdict"]) == (1e-3, "no lower limit")


def test_the_fisher_information_gives_bands_where_the_bootstrap_is_cut_short(monkeypatch):
    def three(problem, x, comparison, seed, numbers, *rest):
        return refit_samples(problem, x, comparison, seed, numbers[:3], *rest)

    monkeypatch.setattr("fastcal.analysis.uncertainty.refit_samples", three)
    analysis = analysed(curve("a", {"a": 3}, 3, 0.5), profiles=False, bootstrap=200)
    band = analysis.predictions
    np.testing.assert_allclose(band["upper"] - band["lower"], 2 * 1.96 * 0.5 / math.sqrt(20), rtol=0.15)
    assert says(analysis, "3 of 200", "bands come from the Fisher information")
    bent = analysed(curve("a + a^3", {"a": 0}, 0, 20), profiles=False, bootstrap=200)
    assert says(bent, "too few for bands")


@pytest.mark.parametrize("heading", ["x", "x/x(2)"])
def test_a_derived_quantity_reads_the_treatment_and_not_the_pre_equilibration(heading):
    model = "x' = 1 + u - k * x; x = 0; k = 2; u = 0; before = 10 * u; drive := u / k"
    table = pd.DataFrame({"time": [1.0, 2, 3], "u": 5, heading: [2.7, 3.0, 2.9]})
    problem = fastcal.load(
        model, data=table, estimate={"k": (0.1, 10)}, preequilibrate={"u": 1, "k": 7}, threads=1
    )
    formulas = {"a": "u * k", "b": "u(0) * k(0)", "c": "drive(0)", "d": "before * k"}
    x = np.log10([2, 0.1])
    assert [each(x) for each in derived_of(study_of(problem), formulas)] == pytest.approx([10, 10, 2.5, 20])


def test_a_jump_that_another_walk_has_passed_leaves_the_interval_in_doubt():
    problem = curve("a", {"a": 3}, 3, 0.5)
    found = quantify(problem, problem.nominal, Effort(bootstrap=0))
    assert intervals_of(problem, found)[0].verdict == "identifiable"
    up = found.walks[0][1]
    start = up.inside[0]
    wall = start._replace(position=start.position + 1e-3 * up.error, value=start.value + 10)
    found.walks[0].append(replace(up, branch=1, inside=[start], outside=[wall]))
    assert intervals_of(problem, found)[0].verdict == "doubtful"


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_a_ridge_that_only_bounds_end_is_not_identifiable_and_explained_once():
    model = "G -> P; ka * G; P -> ; ke * P; G = D; P = 0; c := P / V; ka = 1; ke = 1; V = 1; D = 1"
    t = np.array([300, 900, 1800, 3600, 7200, 14400, 28800, 43200.0])
    noise = np.exp(0.08 * np.random.default_rng(1).normal(size=len(t)))
    table = {"time": t, "c": 7e-10 * (np.exp(-6e-5 * t) - np.exp(-8e-4 * t)) * noise}
    estimate = {"ka": (3e-4, 0.1), "ke": (1e-6, 3e-4), "V": (1, 1e5), "D": (1e-8, 1e-4)}
    problem = fastcal.load(model, data=pd.DataFrame(table), estimate=estimate, noise="log", threads=1)
    analysis = fastcal.analyze(problem, fastcal.fit(problem, seed=0), bootstrap=0)
    assert list(analysis.estimates["verdict"])[:4] == ["identifiable"] * 2 + ["not identifiable"] * 2
    assert sum("measure more" in text for text in analysis.warnings) == 1
    assert not says(analysis, "Correlated")


def test_a_profile_that_ends_in_a_jump_is_doubted():
    analysis = analysed(curve("a + (a > 3.05)", {"a": 3}, 3, 0.5))
    assert analysis.estimates.loc["a", ["upper", "verdict"]].tolist() == [pytest.approx(3.05), "doubtful"]
    assert says(analysis, "profile of a has a jump")
