"""The evaluator's estimates and intervals with every feature, and where rare costs are huge."""

import numpy as np
import pytest
from scipy import stats

from ato_gym import Decision, load_instance
from ato_gym._utils.intervals import half_width, skewed_half_width
from ato_gym.adapters.policies import as_policy
from ato_gym.adapters.wrapping import wrapped
from ato_gym.baselines import DecouplingHeuristic, expected_profit
from ato_gym.envs.scaling import Scaling
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import mixed_instance, small_mapping


class Fixed:
    def __init__(self, level, demand):
        self.decision = Decision(np.array(level), np.array(demand))

    def decide(self, state):
        return self.decision


def plain_totals(evaluator, policy):
    return sum(step.profit for step in evaluator.transitions(policy, slice(0, evaluator.episodes)))


def with_a_rare_rush(chance, shortage):
    """Demand for 'pro' is 8 above its mean with a small chance, and else moves by 2."""
    drift, usual = 8 * chance / (1 - chance), (1 - chance) / 2
    noise = {"values": [[4, -2 - drift], [-4, 2 - drift], [0, 8]], "probabilities": [usual, usual, chance]}
    changes = {f"demand.additive.{key}": value for key, value in noise.items()}
    return load_instance(small_mapping(changes | {"costs.shortage": [12, shortage]}))


@pytest.mark.parametrize("shortage", [18, 1e3, 1e6, 1e9])
def test_the_estimate_is_never_much_worse_than_the_plain_mean(shortage):
    mapping = load_instance("w-model").to_dict()
    mapping["costs"]["shortage"] = [12, shortage]
    instance = load_instance(mapping)
    evaluator, policy = MonteCarloEvaluator(instance, 10_000, 0), DecouplingHeuristic(load_instance("w-model"))
    if shortage > 18:  # Enough for the largest demand, so that only the control variate ever runs short.
        policy = Fixed([50, 50, 100], [25, 25])
    outcome, plain = evaluator.play(policy), plain_totals(evaluator, policy)
    assert evaluator.interval(outcome) <= 1.2 * half_width(plain)
    assert outcome.scores.mean() == pytest.approx(plain.mean(), abs=2 * half_width(plain))


@pytest.mark.parametrize(
    ("chance", "level", "episodes"),
    [(0.001, 28, 100), (0.004, 22, 400)],
    ids=["only the control variate pays, in hardly any episode", "the policy pays, in about five episodes"],
)
def test_intervals_cover_under_rare_huge_costs(chance, level, episodes):
    instance, policy = with_a_rare_rush(chance, 1e6), Fixed([24, level, 24 + level], [20, 20])
    exact, arenas = (
        expected_profit(instance, policy),
        [MonteCarloEvaluator(instance, episodes, seed) for seed in range(200)],
    )
    outcomes = [evaluator.play(policy) for evaluator in arenas]
    covered = sum(abs(outcome.scores.mean() - exact) <= outcome.ci95 for outcome in outcomes)
    assert stats.binomtest(int(covered), 200, 0.95, alternative="less").pvalue > 0.01


def test_a_difference_is_paired_whichever_estimates_its_sides_use():
    instance = with_a_rare_rush(0.1, 1e4)
    policies = Fixed([24, 28, 52], [20, 20]), Fixed([24, 27, 51], [20, 20])
    evaluator = MonteCarloEvaluator(instance, 4_000, 0)
    mean, ci95 = evaluator.difference(*map(evaluator.play, policies))
    first, second = (plain_totals(evaluator, policy) for policy in policies)
    assert 0 < ci95 <= 1.2 * half_width(first - second)
    assert mean == pytest.approx(np.subtract(*(expected_profit(instance, one) for one in policies)), abs=2 * ci95)


@pytest.mark.parametrize("events", [1, 2, 4, 10])
def test_with_few_outliers_the_interval_is_near_the_exact_one_for_a_count(events):
    reach = stats.chi2.ppf(0.975, 2 * events + 2) / 2 - events
    assert 10_000 * skewed_half_width(np.arange(10_000) < events) == pytest.approx(reach, rel=0.15)


def test_with_ordinary_samples_the_interval_is_student_s():
    samples = np.random.default_rng(0).exponential(size=10_000)
    assert skewed_half_width(samples) == pytest.approx(half_width(samples), rel=0.002)
    assert skewed_half_width([3, 3]) == 0


@pytest.mark.parametrize("seed", range(24))
def test_with_any_mix_of_features_the_estimates_agree_and_the_environment_plays_the_same(seed):
    instance, market = mixed_instance(seed), ("shown", "hidden")[seed % 2]
    scaling = Scaling(instance)
    weights = np.random.default_rng(seed).normal(0, 0.2, (scaling.observation_size, scaling.action_size))

    def agent(observations):
        return np.tanh(observations @ weights)

    outcome = MonteCarloEvaluator(instance, 20_000, seed, market=market).play(as_policy(agent, instance, market))
    plain = outcome.estimates[-1]
    assert outcome.estimates.mean(axis=1) == pytest.approx([plain.mean()] * 3, abs=2.5 * half_width(plain))
    behind = as_policy(wrapped(agent, lambda env: env), instance, market)
    assert MonteCarloEvaluator(instance, 5, seed, market=market).play(behind).estimates[-1] == pytest.approx(
        plain[:5], rel=1e-5
    )
