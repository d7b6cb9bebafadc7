"""The bootstrap draws from the fitted noise model, and censors as the data were."""

import numpy as np
import pytest

import fastcal
from tests.problems.noisy import TIMES, decay, reference
from tests.problems.studies import solved


def analysed(kind, limit):
    times = np.tile(TIMES, 20)
    values = reference(kind, 40 * np.exp(-times / 2), 0.3).rvs(random_state=np.random.default_rng(5))
    study = decay(kind, np.maximum(values, limit), -(values < limit).astype(int), times=times)
    problem = solved(study, threads=1)
    return fastcal.analyze(problem, problem.nominal, profiles=False, bootstrap=150, max_time=None)


@pytest.mark.parametrize(("kind", "limit"), [("log", 0), ("log", 15), ("negative_binomial", 8)])
def test_its_estimates_scatter_as_the_fisher_information_says(kind, limit):
    # With half of the values censored, the error of k is about four times as large.
    analysis = analysed(kind, limit)
    estimates, samples = analysis.estimates, analysis.samples
    assert len(samples) == 150
    np.testing.assert_allclose(samples.std(), estimates["standard_error"], rtol=0.25)
    assert (abs(samples.mean() - estimates["estimate"]) < 0.6 * estimates["standard_error"]).all()
