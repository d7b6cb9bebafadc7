import numpy as np
import pytest

import fastcal
from fastcal.search.methods import METHODS


def noisy_bowl(x, rng):
    return np.square(x - 0.5).sum() + rng.normal()


def run(**arguments):
    return fastcal.minimize(noisy_bowl, [-5, -5], [5, 5], noisy=True, **{"seed": 0, **arguments})


@pytest.mark.parametrize("method", METHODS)
def test_the_value_is_a_fresh_mean_within_the_budget(method):
    result = run(method=method, max_evals=2000)
    assert result.nfev == 2000
    # The lowest of 1,900 draws would lie about 3 below the truth; the mean of 100 has a deviation of 0.1.
    assert result.fun == pytest.approx(np.square(result.x - 0.5).sum(), abs=0.35)
    assert result.standard_error == pytest.approx(0.1, rel=0.3)


def test_a_lucky_draw_does_not_reach_the_target():
    assert run(target=-1, max_evals=2000).stop_reason == "max_evals"
    reached = run(target=0.5, max_evals=20_000)
    assert (reached.stop_reason, reached.success) == ("target", True)
    assert np.square(reached.x - 0.5).sum() < 0.7


def test_a_seed_repeats_the_noise_too():
    assert run(max_evals=100).fun == run(max_evals=100).fun != run(max_evals=100, seed=1).fun


@pytest.mark.parametrize("budget", [{"max_evals": 1}, {"max_evals": 2}, {"max_time": 1e-3}, {}])
def test_any_budget_gives_a_result(budget):
    result = run(**budget)
    assert np.isfinite(result.fun)
    assert 1 <= result.nfev <= budget.get("max_evals", 10**5)


def test_intensification_ends_nearer_the_optimum():
    def error(factor, seed):
        result = fastcal.minimize(
            lambda x, rng: np.square(x).sum(axis=1) + rng.normal(size=len(x)),
            [-5] * 4,
            4,
            noisy=True,
            vectorized=True,
            method=fastcal.CmaEs(intensification=factor),
            max_evals=5000,
            seed=seed,
        )
        return np.square(result.x).sum()

    assert sum(error(2, seed) for seed in range(4)) < sum(error(1, seed) for seed in range(4)) / 2


def bernoulli_residuals(points, rng):
    return rng.binomial(10, points) / 10 - [0.15, 0.05]


@pytest.mark.parametrize(("method", "error"), [("auto", 0.02), ("de", 0.045)])
def test_residuals_are_pooled_before_they_are_squared(method, error):
    # The mean of the squares is least at (1/9, 0), where it is 0.014.
    options = {"noisy": True, "residuals": True, "vectorized": True, "max_evals": 20_000, "seed": 0}
    result = fastcal.minimize(bernoulli_residuals, [0, 0], 1, method=method, **options)
    assert result.x == pytest.approx([0.15, 0.05], abs=error)
    assert (result.nfev, 0 <= result.value < 0.003) == (20_000, True)


def test_the_variance_of_many_pooled_residuals_does_not_pull_the_fit():
    def residuals(points, rng):
        return points - 0.8 + points * rng.normal(size=(len(points), 50))

    # The plain square of the mean of 8 replicates is least at 0.8 / (1 + 1 / 8).
    method = fastcal.CmaEs(fill=False, replicates=8, intensification=1)
    options = {"noisy": True, "residuals": True, "vectorized": True, "max_evals": 3000}
    found = [fastcal.minimize(residuals, [0], [2], method=method, seed=k, **options).x[0] for k in range(5)]
    assert np.mean(found) == pytest.approx(0.8, abs=0.04)
