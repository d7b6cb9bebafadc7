"""Fits of many subjects with parameters of their own, against dense algebra and SciPy."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import fastcal
from benchmarks.subjects import INTERVAL, MODEL, load, simulated_study
from fastcal.run.island import meter_for
from fastcal.search.local.arrow import Groups
from fastcal.search.space import Space

SUBJECTS, DOSES = 21, 2


@pytest.fixture(scope="module")
def study():
    return simulated_study(SUBJECTS, DOSES, seed=3)


@pytest.fixture(scope="module")
def optimum(study):
    """Of the closed form, from the true values."""
    table, truth = study
    doses, rows = table.dropna(subset="add(gut)"), table.dropna(subset="conc")
    names, subject = np.unique(rows["condition"], return_inverse=True)
    amount = doses.groupby("condition")["add(gut)"].first()[names].to_numpy()[subject]
    since = np.maximum(rows["time"].to_numpy()[:, None] - INTERVAL * np.arange(DOSES), 0)
    ids = [*(f"{rate}[{name}]" for rate in ("ka", "ke") for name in names), "V"]

    def residuals(logs):
        (ka, ke), volume = np.exp(logs[:-1]).reshape(2, -1)[:, subject], np.exp(logs[-1])
        curve = (np.exp(-ke[:, None] * since) - np.exp(-ka[:, None] * since)).sum(axis=1)
        return np.log(amount / volume * ka / (ka - ke) * curve / rows["conc"].to_numpy())

    found = least_squares(residuals, np.log([truth[name] for name in ids]), xtol=1e-12, ftol=1e-12)
    return dict(zip(ids, np.exp(found.x), strict=True)) | {"sd_conc": np.sqrt(np.mean(found.fun**2))}


def test_the_default_fit_finds_every_subject(study, optimum):
    problem = load(study[0])
    result = fastcal.fit(problem, seed=0)
    assert problem._traits.sparsity is not None
    assert (result.stop_reason, result.warnings) == ("converged", ())
    assert result.parameters == pytest.approx(optimum, 1e-3)
    assert result.value == problem.objective(result)


def test_ranges_from_zero_and_a_named_method(study, optimum):
    estimate = {"ka": (0, 1000), "ke": (0, 100), "V": (0, 1e4)}
    problem = fastcal.load(MODEL, data=study[0], estimate=estimate, per_condition=["ka", "ke"], noise="log")
    assert fastcal.fit(problem, seed=1).parameters == pytest.approx(optimum, 1e-3)
    method = fastcal.Multistart(starts=2)
    result = fastcal.fit(load(study[0]), method, seed=1, max_evals=1000, guess=study[1])
    assert result.parameters == pytest.approx(optimum, 1e-3)


def test_the_arrow_is_the_dense_model(study):
    estimate, priors = {"ka": (0.05, 20), "ke": (0.005, 2), "V": (1, 500)}, {"ka": ("log-normal", 0, 0.5)}
    problem = fastcal.load(
        MODEL, data=study[0], estimate=estimate, per_condition=["ka", "ke"], noise="log", priors=priors
    )
    meter, space = meter_for(problem, 0), Space.of(problem)
    groups, x = Groups(space, space.traits.sparsity), space.sample(np.random.default_rng(0), 1, True)[0]
    model, (value, gradient, matrix) = groups.model(meter, x), (each[0] for each in meter.models(x[None]))
    assert model.values.sum() + problem._compiled.plan.likelihood_constant == pytest.approx(value)
    assert model.gradient == pytest.approx(gradient)
    step = groups.step(model, np.full(SUBJECTS, 1e15), 1e15)
    assert step == pytest.approx(np.linalg.solve(matrix, -gradient), rel=1e-4, abs=1e-7)


def test_a_subject_that_fails_leaves_the_others_their_values(study):
    problem = load(study[0])
    meter, space = meter_for(problem, 0), Space.of(problem)
    groups, x = Groups(space, space.traits.sparsity), (space.lower + space.width / 3)[None]
    sound = groups.values(meter, x)[0]
    x[0, groups.own[4]] = 300
    values = groups._sum(problem._native.parts(x, False)[0])
    assert values[4] == np.inf
    assert np.array_equal(np.delete(values, 4), np.delete(sound, 4))


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_a_budget_is_kept_and_a_run_resumes(study, tmp_path):
    problem = load(study[0])
    assert [fastcal.fit(problem, seed=2, max_evals=n).evaluations for n in (1, 7, 12, 50)] == [1, 7, 12, 50]
    whole = fastcal.fit(problem, seed=2, max_evals=200)
    fastcal.fit(problem, seed=2, max_evals=110, out=tmp_path / "run")
    resumed = fastcal.fit(problem, seed=2, max_evals=200, out=tmp_path / "run", resume=True)
    assert resumed.value == pytest.approx(whole.value, abs=1e-4)
    assert resumed.evaluations == 200
