"""Benchmarks with lost sales, whole units, fixed order costs and no last period."""

import gymnasium as gym
import numpy as np
import pytest

from ato_gym import Decision, InputError, as_agent, benchmark, load_instance
from ato_gym._utils.intervals import half_width
from ato_gym.adapters.policies import as_policy
from ato_gym.adapters.wrapping import wrapped
from ato_gym.evaluation.policy_set import quick_baselines
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import reference_answers, reference_instance, small_mapping

ID = "ato_gym:ATO-v0"


def one_item(changes=None):
    return edited(reference_instance("whole-units/lost-sales"), changes or {})


class UpTo:
    """Orders up to `level` once the position, less the backlog, is at most `point`."""

    def __init__(self, instance, level, point=np.inf):
        self.instance, self.level, self.point = instance, level, point

    def decide(self, state):
        owed = state.backlog @ self.instance.bom.T
        level = np.where(state.position - owed <= self.point, self.level + owed, 0)
        return Decision(level, self.instance.upper[state.period])


@pytest.mark.parametrize(("mean", "point", "level", "cost"), [(10, 6, 40, 35.022), (23, 17, 52, 52.757)])
def test_the_start_and_the_cut_do_not_bias_a_published_cost(mean, point, level, cost):
    """Zheng and Federgruen (1991)."""
    changes = {"demand.mean": mean, "demand.unmet": None, "supply": None, "costs.shortage": 9, "costs.ordering": 64}
    instance = one_item(changes)
    outcome = MonteCarloEvaluator(instance, 2_000, 0).play(UpTo(instance, level, point))
    assert outcome.scores.mean() == pytest.approx(-cost, abs=1.5 * outcome.ci95) and outcome.ci95 < 1e-3 * cost
    assert outcome.parts["revenue"] == 0 and sum(outcome.parts.values()) == pytest.approx(outcome.scores.mean())


@pytest.mark.parametrize("warm_up", [None, 0, 14])
def test_an_endless_score_is_the_environment_s_weighted_reward_with_stock_at_cost(warm_up):
    """The policy piles up stock that was paid for, so leaving out its value would show."""
    instance = one_item({"periods": 30, "costs.procurement": 3, "demand.price": 9, "initial.inventory": [4]})
    evaluator, envs = (
        MonteCarloEvaluator(instance, 2_000, 0, warm_up=warm_up),
        gym.make_vec(ID, 2_000, instance=instance, units="natural"),
    )

    class Piling:
        def decide(self, state):
            return Decision(state.position + 6, [5])

    agent, observation, steps = as_agent(Piling(), envs), envs.reset(seed=evaluator.first_seed)[0], []
    for _ in range(30):
        observation, reward, _, _, info = envs.step(agent.predict(observation)[0])
        stocked = info["order"][:, 0] - info["assembled"][:, 0]
        steps.append([reward + 3 * stocked, info["demand"][:, 0], info["assembled"][:, 0]])
    counted = steps[12 if warm_up is None else warm_up :]
    weights = np.sin(np.pi * (np.arange(len(counted)) + 0.5) / len(counted)) ** 2
    rewards, demand, sold = np.average(counted, axis=0, weights=weights)
    outcome = evaluator.play(Piling())
    assert outcome.estimates[-1] == pytest.approx(rewards)
    assert outcome.estimates.mean(axis=1) == pytest.approx([rewards.mean()] * 3, abs=2 * half_width(rewards))
    assert outcome.fill_rate == pytest.approx(sold.sum() / demand.sum()) and outcome.ci95 < half_width(rewards)


def test_a_negative_bound_gives_cost_gaps_per_period():
    report, optimum = benchmark(one_item(), episodes=400), reference_answers("whole-units/lost-sales")["optimal_profit"]
    data = report.to_dict()
    assert (data["bound_kind"], data["per_period"], data["warm_up"]) == ("dp", True, 100)
    assert data["upper_bound"] == pytest.approx(optimum, rel=1e-5) and data["bracket"]["closed"]
    assert report["dp"].profit == pytest.approx(optimum, abs=1.5 * report["dp"].ci95)
    for row in report.policies:
        assert row.gap is None and row.cost_gap == pytest.approx(row.profit / optimum - 1, abs=1e-4)
    assert report["base-stock"].cost_gap > report["capped-base-stock"].cost_gap


def test_the_optimal_policy_earns_its_optimum_with_every_feature_at_once(tmp_path):
    report = benchmark(reference_instance("whole-units/w-lost"), ["dp", "heuristic", "random"], 20_000)
    assert report["dp"].profit == pytest.approx(58.852778, abs=1.5 * report["dp"].ci95)
    report.save(tmp_path)


def test_the_default_lineup_fits_the_instance():
    lineup = quick_baselines(one_item())
    assert {"dp", "base-stock", "capped-base-stock"} <= set(lineup) and not {"list-price", "s-S"} & set(lineup)
    assert "s-S" in quick_baselines(one_item({"costs.ordering": 5}))
    assert "dp" not in quick_baselines(one_item({"supply.lead_time": 12}))
    assert "coordinated" in quick_baselines(load_instance("lead-time"))
    assert quick_baselines(load_instance("paper")) == [
        "heuristic",
        "relaxation",
        "list-price",
        "no-safety-stock",
        "random",
    ]


@pytest.mark.parametrize("wrap", [None, lambda env: env], ids=["direct", "in an environment"])
def test_a_discrete_action_is_the_order(wrap):
    instance = one_item({"periods": 20})
    agent = wrapped(lambda observations: np.full(len(observations), 4), wrap, actions="discrete", max_order=6)
    evaluator = MonteCarloEvaluator(instance, 3, 0)
    steps = evaluator.transitions(as_policy(agent, instance), slice(0, 3))
    assert np.array_equal([step.order for step in steps], np.full((evaluator.window.periods, 3, 1), 4))


def test_only_an_endless_instance_takes_a_warm_up():
    with pytest.raises(InputError, match="endless"):
        benchmark(small_mapping(), warm_up=1)
    with pytest.raises(InputError, match="warm-up must be"):
        benchmark(one_item(), warm_up=-1)
