"""Differential evolution, DEEP and the evolution strategy."""

import itertools

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastcal
from fastcal._ext import evolution
from fastcal.problems.base import Details, Traits
from fastcal.search.base import Answer, LocalSearch
from fastcal.search.de import STRATEGIES
from fastcal.search.space import Space


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def started(options, lower=(0, 0, 0), upper=(1, 1, 1), scales=(), **traits):
    space = Space(np.array(lower, float), np.array(upper, float), Traits(**traits), scales=scales)
    return options.start(space, np.random.default_rng(0))


def tell(method, values):
    points = method.ask().points
    method.tell(Answer(points, np.full(len(points), values, dtype=float)))
    return points


def bowl(method, **options):
    options = {"target": 1e-8, "max_evals": 30_000, "seed": 0, "vectorized": True, **options}
    return fastcal.minimize(lambda x: np.square(x - 0.5).sum(axis=1), [-3] * 3, 2, method=method, **options)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_trial_follows_its_strategys_formula_with_distinct_members(strategy, rng):
    members, (base, pairs) = 0.45 + 0.1 * rng.random((6, 2)), strategy.split("/")
    trials = evolution.differential_trials(rng, members, 4, base, int(pairs), 0.7, 0.7, 1)
    for own, trial in enumerate(trials):
        origin = {"best": members[4], "current-to-best": 0.3 * members[own] + 0.7 * members[4]}.get(base)
        mutants = [
            (a if origin is None else origin) + 0.7 * (b - c + (pairs == "2") * (d - e))
            for a, b, c, d, e in itertools.permutations(np.delete(members, own, axis=0))
        ]
        assert np.abs(mutants - trial).max(axis=1).min() < 1e-15
    assert bowl(fastcal.DifferentialEvolution(strategy=strategy, local=None)).success


@pytest.mark.parametrize(("crossover", "changed"), [(0, 1), (0.3, 1 + 0.3 * 49)])
def test_crossover_changes_one_variable_and_a_share_of_the_rest(crossover, changed, rng):
    members = rng.random((400, 50))
    trials = evolution.differential_trials(rng, members, 0, "rand", 1, 0.5, 2, crossover)
    assert (trials != members).sum(axis=1).mean() == pytest.approx(changed, rel=0.03)
    assert 0 < trials.min() < trials.max() < 1


@pytest.mark.parametrize(
    ("logarithmic", "medians"), [(True, [1, 0, 0.5]), (False, [500, np.log10(500), 0.5])]
)
def test_logarithmic_space_whatever_the_problems_scale(logarithmic, medians):
    options = fastcal.DifferentialEvolution(members=1000, logarithmic=logarithmic)
    method = started(options, [1e-3, -3, 0], [1e3, 3, 1], scales=("lin", "log10", "lin"))
    assert np.median(method.ask().points, axis=0) == pytest.approx(medians, rel=0.02, abs=0.01)


@pytest.mark.parametrize(("distance", "start_values"), [(0, [0, 0, 0]), (0.01, [0, 1, 2])])
def test_the_tabu_list_moves_the_local_search_on_to_the_next_best(distance, start_values):
    method = started(fastcal.DifferentialEvolution(local_interval=2, local_starts=1, tabu_distance=distance))
    tell(method, np.arange(24))
    for expected in start_values:
        tell(method, 99)
        request = method.ask()
        assert isinstance(request, LocalSearch)
        assert request.values.tolist() == [expected]
        method.tell(Answer(request.starts, request.values))
        tell(method, 99)


@pytest.mark.parametrize(("derivatives", "restarts"), [("residuals", True), ("none", False)])
def test_a_fit_restarts_once_its_local_searches_keep_returning(derivatives, restarts):
    method = started(fastcal.DifferentialEvolution(local_interval=1, local_starts=3), derivatives=derivatives)
    tell(method, 10 + np.arange(24))
    method.tell(Answer(method.ask().starts, np.array([1.0, 2, 3])))
    tell(method, 99)
    assert method.ended is None
    method.tell(Answer(method.ask().starts, np.ones(3)))
    tell(method, 99)
    assert method.ended == (1 if restarts else None)


def test_trigonometric_mutation_follows_fan_and_lampinen(rng):
    members, heights = rng.random((4, 5)), np.array([1.0, 2, 4, 8])
    trial = evolution.deep_trials(rng, members, heights, np.ones(5), np.zeros(5), 1, False)[0]
    (a, b, c), (p, q, r) = members[1:], heights[1:] / 14
    mutant = (a + b + c) / 3 + (q - p) * (a - b) + (r - q) * (b - c) + (p - r) * (c - a)
    assert np.isclose(trial, mutant).sum() == 4


def test_exponential_recombination_changes_one_run_of_geometric_length(rng):
    members = rng.random((2000, 30))
    changed = (
        evolution.deep_trials(rng, members, np.ones(2000), np.ones(30), np.full(30, 0.5), 0, True) != members
    )
    assert np.all((changed & ~np.roll(changed, 1, axis=1)).sum(axis=1) == 1)
    assert changed.sum(axis=1).mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("adapt", ["scale", "crossover"])
def test_adaptation_makes_recombination_multiply_the_variance_by_gamma(adapt, rng):
    method = started(fastcal.Deep(members=2000, adapt=adapt, diversity=1.4), [0] * 40, [1] * 40)
    tell(method, np.arange(2000))
    tell(method, 9999)
    state = method.state
    trials = evolution.deep_trials(rng, state.members, state.values, state.scale, state.crossover, 0, False)
    assert trials.var(axis=0).mean() / state.variance.mean() == pytest.approx(1.4, rel=0.03)


def test_the_best_members_replace_the_oldest():
    method = started(fastcal.Deep(members=8, elite=3, replace_interval=2))
    tell(method, [1, 2, 3, 14, 15, 16, 17, 18])
    tell(method, [99, 99, 99, 99, 99, 99, 7, 8])
    assert sorted(method.state.values) == [1, 1, 2, 2, 3, 3, 7, 8]


def test_the_scatter_step_breeds_from_the_best_alone():
    method = started(fastcal.Deep(members=200, elite=3, scatter_interval=1), [0], [1])
    children = [tell(method, method.ask().points[:, 0]), method.ask().points][1]
    assert children.max() < 0.03


@pytest.mark.parametrize(("acceptance", "share"), [((0, 0.3), 0.3), ((1, 0), 0)])
def test_a_worse_trial_may_stay_if_it_improves_another_objective(acceptance, share):
    method = started(fastcal.Deep(members=1000, acceptance=acceptance), objectives=("a", "b"))
    for parts in ([1, 5], [2, 4]):
        values = parts[0] + np.linspace(0, 0.1, 1000)
        details = Details(values, 0 * values, np.tile(parts, (1000, 1)), None, None, None)
        method.tell(Answer(method.ask().points, values, details=details))
    assert np.mean(method.state.values >= 2) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "tanh"},
        {"recombination": "exponential"},
        {"adapt": "crossover"},
        {"adapt": None},
        {"penalty": 10},
    ],
    ids=str,
)
def test_each_variant_of_deep_finds_a_constrained_optimum(options):
    wall = NonlinearConstraint(lambda x: x[0], -np.inf, 0)
    assert bowl(fastcal.Deep(**options), constraints=wall, target=0.2501).success


def test_integers_by_rank_are_always_a_permutation():
    seen = []

    def fun(x):
        seen.append(sorted(x[:5]))
        return np.abs(x - [3, 1, 5, 2, 4, 0.5]).sum()

    method = fastcal.Deep(integers="rank")
    result = fastcal.minimize(fun, [1] * 5 + [0], 5, [1] * 5 + [0], method=method, target=0.01, seed=0)
    assert result.x[:5].tolist() == [3, 1, 5, 2, 4]
    assert np.all(np.equal(seen, [1, 2, 3, 4, 5]))


def test_a_start_near_a_guess_with_a_fixed_variable():
    seen = []
    method = fastcal.Deep(guess=[0.2, 7, 9.9], radius=0.01)
    fastcal.minimize(lambda x: seen.append(x) or 1.0, [0, 7, 0], [1, 7, 10], method=method, max_evals=40)
    assert seen[0] == pytest.approx([0.2, 7, 9.9])
    assert np.abs(seen - seen[0]).max(axis=0) == pytest.approx([0.01, 0, 0.1], rel=0.06)


def test_stochastic_ranking_at_its_extremes_is_a_plain_sort(rng):
    objective, violation = rng.random(50), np.maximum(rng.normal(size=50), 0)
    assert np.all(
        evolution.stochastic_ranking(rng, objective, violation, 0) == np.lexsort([objective, violation])
    )
    assert np.all(evolution.stochastic_ranking(rng, objective, violation, 1) == np.argsort(objective))


def test_stochastic_ranking_lets_a_good_infeasible_point_win_at_times(rng):
    wins = [
        evolution.stochastic_ranking(rng, np.array([1.0, 0]), np.array([0.0, 1]), 0.4)[0] for _ in range(3000)
    ]
    # It must win the first sweep, and not lose the second.
    assert np.mean(wins) == pytest.approx(0.4**2, abs=0.02)


def test_offspring_recombine_differentially_or_mutate_with_smoothed_log_normal_steps(rng):
    parents, steps = np.repeat([[0.5], [0.4], [0.6]], 4, axis=1), np.full((3, 4), 1e-3)
    points, new_steps = evolution.strategy_offspring(rng, parents, steps, 6002, 0.85, 0.2)
    assert points[:2, 0] == pytest.approx([0.5 + 0.85 * 0.1, 0.4 - 0.85 * 0.1])
    factors = 1 + (new_steps[2:] / 1e-3 - 1) / 0.2
    assert np.log(factors).var() == pytest.approx(1 / 8 + 1 / 4, rel=0.05)
    assert ((points - np.resize(parents, points.shape))[2:] / (1e-3 * factors)).std() == pytest.approx(
        1, rel=0.03
    )


def test_the_simplex_polishes_long_before_the_strategy_converges():
    costs = [
        bowl(fastcal.EvolutionStrategy(**kind)).nfev for kind in ({"local_interval": 2}, {"local": None})
    ]
    assert 3 * costs[0] < costs[1] < 30_000


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (fastcal.DifferentialEvolution, {"strategy": "rand/3"}),
        (fastcal.DifferentialEvolution, {"scale": (0.5, "1")}),
        (fastcal.DifferentialEvolution, {"logarithmic": "no"}),
        (fastcal.DifferentialEvolution, {"members": 3}),
        (fastcal.Deep, {"guess": [0, 0]}),
        (fastcal.Deep, {"guess": [0, 0, 3]}),
        (fastcal.Deep, {"acceptance": [0.5]}),
        (fastcal.Deep, {"elite": 30}),
        (fastcal.EvolutionStrategy, {"parents": 70}),
        (fastcal.Multistart, {"local": None}),
        (fastcal.CmaEs, {"starts": "corners"}),
    ],
    ids=str,
)
def test_a_bad_option_is_named(kind, options):
    with pytest.raises(fastcal.InputError, match=next(iter(options))):
        bowl(kind(**options))


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="crosover"):
        fastcal.Deep(crosover=0.5)
