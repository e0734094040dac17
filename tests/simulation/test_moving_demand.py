"""Scoring where demand drifts or follows a history: what a policy sees, on which dates, and with no bias."""

import numpy as np
import pytest
from moving import dated_history, moving_instance, stocked

from ato_gym import Decision, backtest, wrapped
from ato_gym._utils.intervals import half_width
from ato_gym.adapters.policies import as_policy
from ato_gym.envs.scaling import Scaling
from ato_gym.simulation.evaluator import MonteCarloEvaluator, is_reference

DRIFT = {"drift": {"persistence": 0.9, "std": 0.5}}
POISSON = {"counts": {"distribution": "poisson"}}


class Watching:
    """Orders for the last period's sales, and keeps the states that it is shown."""

    def __init__(self, needs_market=False):
        self.seen, self.needs_market = [], needs_market

    def decide(self, state):
        self.seen.append(state)
        return Decision(1.2 * state.past_sales[:, -1] + state.backlog, [20, 20])

    def allocate(self, state, demand):
        self.seen.append(state)
        return state.owed


@pytest.mark.parametrize("demand", [DRIFT, {"history": dated_history()}], ids=["drift", "history"])
@pytest.mark.parametrize("told", [False, True])
def test_only_a_reference_sees_the_level_and_nobody_sees_the_date(demand, told):
    instance, policy = stocked(demand), Watching(told)
    MonteCarloEvaluator(instance, 3, 0).play(policy)
    assert all((one.factor is not None) == told and one.date is None and one.series is None for one in policy.seen)
    assert len(policy.seen) == 20 and is_reference(policy, instance, "shown") == told


@pytest.mark.parametrize("warm_up", [None, 0, 35])
@pytest.mark.parametrize("split", ["train", "test"])
@pytest.mark.parametrize("purpose", ["benchmark", "tune", "validate"])
def test_a_benchmark_counts_only_test_dates_and_nothing_else_meets_one(purpose, split, warm_up):
    instance = stocked({"history": dated_history(split=split)})
    evaluator = MonteCarloEvaluator(instance, 300, 0, purpose, warm_up=warm_up)
    demand = np.array([step.demand[:, 0] for step in evaluator.transitions(Watching(), slice(0, 300))])
    dates = np.rint(demand / 20 * np.mean(np.arange(1, 61))) - 1
    if purpose == "benchmark":
        assert set(dates[evaluator.weights > 0].ravel()) == set(range(60, 100))
    else:
        assert dates.max() == 59


@pytest.mark.parametrize("seed", range(6))
def test_the_estimates_agree_and_an_agent_in_its_own_environment_plays_the_same(seed):
    instance = moving_instance(seed)
    evaluator, scaling = MonteCarloEvaluator(instance, 4_000, seed), Scaling(instance)
    weights = np.random.default_rng(seed).normal(0, 0.2, (scaling.observation_size, scaling.action_size))

    def agent(observations):
        return np.tanh(observations @ weights)

    estimates = evaluator.play(as_policy(agent, evaluator.instance)).estimates
    assert estimates.mean(axis=1) == pytest.approx([estimates[-1].mean()] * 3, abs=2.5 * half_width(estimates[-1]))
    behind = as_policy(wrapped(agent, lambda env: env), evaluator.instance)
    assert MonteCarloEvaluator(instance, 3, seed).play(behind).profits == pytest.approx(estimates[-1, :3], rel=1e-4)


@pytest.mark.parametrize("demand", [DRIFT, DRIFT | POISSON])
def test_a_backtest_plays_the_real_sales_at_any_level_from_the_real_past(demand):
    instance = stocked(demand | {"window": 2}, initial={"past_sales": [[30, 7], [35, 9]]})
    sales, policy = np.array([[21, 0], [60, 19], [400, 2], [18, 45]]), Watching()
    agent = wrapped(lambda observations: np.zeros((len(observations), 2)), lambda env: env)
    result = backtest(instance, np.full((4, 2), 3), sales, {"it": policy, "agent": agent})
    for name in ("it", "agent"):
        assert np.concatenate([step.demand for step in result.steps[name]]) == pytest.approx(sales)
    assert policy.seen[0].past_sales.tolist() == [[[30, 7], [35, 9]]]
    assert policy.seen[-1].past_sales[0] == pytest.approx(sales[1:3])
