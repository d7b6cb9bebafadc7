"""Quantiles, draws and residuals of each noise model, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fastcal.model.comparison import Comparison
from fastcal.model.noise import draw_measurements, quantiles

from .noisy import COUNTS, KINDS, TIMES, decay, reference

MANY = np.tile(TIMES, 1000)


def simulations(kind, times, size=40.0):
    mean = size * np.exp(-times / 2)
    noise = {
        "normal": 3,
        "laplace": 3,
        "proportional": 0.3 * mean,
        "combined": np.hypot(2, 0.3 * mean),
        "poisson": 0,
    }
    return np.column_stack(np.broadcast_arrays(mean, noise.get(kind, 0.3)))


def drawn(kind, study):
    return draw_measurements(study, simulations(kind, study.measurements.time), np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS)
def test_quantiles_match_scipy(kind):
    study, shares = decay(kind, 1, weight=[1, 2, 4]), np.array([1e-6, 0.025, 0.4, 0.975, 1 - 1e-6])[:, None]
    (mean, noise), weight = simulations(kind, TIMES).T, study.measurements.weight
    expected = reference(kind, mean, 0.3, weight).ppf(shares) / (weight if kind in COUNTS else 1)
    np.testing.assert_allclose(quantiles(study, mean, noise, shares), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["log", *COUNTS])
def test_positive_noise_stays_at_zero_where_the_simulation_is_below_it(kind):
    values = quantiles(decay(kind, 1, times=[0, 1]), np.array([0, -1e-15]), np.array(0.3), [[0.025], [0.975]])
    assert (values == 0).all()


@pytest.mark.parametrize("kind", KINDS)
def test_draws_follow_scipys_distribution(kind):
    values = drawn(kind, decay(kind, 1, weight=2, times=np.full(4000, 2.0))).value * (
        2 if kind in COUNTS else 1
    )
    law = reference(kind, 40 / np.e, 0.3, 2)
    points = law.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
    np.testing.assert_allclose((values[:, None] <= points).mean(axis=0), law.cdf(points), atol=0.025)


@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_residuals_are_standard_normal_under_the_right_model_only(kind, is_censored):
    study = decay(
        kind,
        [35, 20, 20, 20, 20, 20, 20, 5],
        [2, 0, 0, 0, 0, 0, 0, -1] if is_censored else None,
        [1, 2],
        MANY,
    )
    study = replace(study, measurements=drawn(kind, study))
    assert (study.measurements.sides != 0).mean() == pytest.approx(0.3 * is_censored, abs=0.1)
    assert stats.kstest(Comparison.of(study, simulations(kind, MANY)).residuals, "norm").pvalue > 1e-3
    assert stats.kstest(Comparison.of(study, simulations(kind, MANY, 44)).residuals, "norm").pvalue < 1e-6


def test_draws_are_censored_at_the_limits_that_held_for_their_rows():
    study = decay("normal", [30, 8, 6, 2, 3, 9, 1], [1, 0, -1, -1, 0, 0, 0], times=np.zeros(7))
    study = replace(
        study,
        experiments=study.experiments * 3,
        measurements=replace(study.measurements, experiment=np.array([0, 0, 0, 1, 0, 1, 2], np.int32)),
    )

    def at(level):
        return draw_measurements(study, np.tile([level, 1e-9], (7, 1)), np.random.default_rng(0))

    assert at(0).censoring.tolist() == [-1] * 6 + [0]
    assert at(0).value[:6].tolist() == [6, 6, 6, 2, 2, 2]
    assert not at(10).censoring.any()
    assert (at(50).censoring == 1).all()
    assert (at(50).value == 30).all()


@pytest.mark.parametrize("size", [1e-18, 1, 1e18])
@pytest.mark.parametrize("kind", ["normal", "log"])
def test_whether_a_fit_is_exact_does_not_depend_on_units(kind, size):
    simulated = simulations(kind, TIMES, size)
    for error, is_exact in ((1e-7, True), (1e-4, False)):
        values = simulated[:, 0] * (1 + error * np.cos(np.arange(len(TIMES))))
        assert Comparison.of(decay(kind, values), simulated).is_exact() == is_exact


def test_r_squared_takes_in_weights_and_censoring():
    times = np.zeros(4)
    simulated = np.column_stack([[1.0, 3, 2, 0], np.ones(4)])
    weighted = Comparison.of(decay("normal", [1, 2, 4, 0], weight=[1, 2, 1, 1], times=times), simulated)
    repeated = Comparison.of(decay("normal", [1, 2, 4, 0, 2], times=np.zeros(5)), simulated[[0, 1, 2, 3, 1]])
    assert weighted.explained() == pytest.approx(repeated.explained())
    assert Comparison.of(decay("log", [1, 3, 2, 0.5], [0, 0, 0, -1], times=times), simulated).explained() == 1


def test_counts_that_scatter_too_much_for_poisson_noise_are_doubted():
    times = np.tile(TIMES, 15)
    for kind, doubts in (("poisson", 0), ("negative_binomial", 1)):
        study = decay("poisson", drawn(kind, decay(kind, 1, times=times)).value, times=times)
        found = list(Comparison.of(study, simulations("poisson", times)).doubts())
        assert ["negative_binomial" in each for each in found] == [True] * doubts


@pytest.mark.parametrize(("first", "additive", "doubts"), [(0, 1e-5, 1), (0, 0.5, 0), (1e-5, 1e-5, 0)])
def test_exact_zeros_that_take_away_part_of_the_noise_are_doubted(first, additive, doubts):
    mean = np.array([0.0, 20, 10, 4])
    study = decay("combined", [first, 22, 9, 5], times=TIMES[:4])
    found = list(Comparison.of(study, np.column_stack([mean, np.hypot(additive, 0.1 * mean)])).doubts())
    assert ["met exactly" in each for each in found] == [True] * doubts
