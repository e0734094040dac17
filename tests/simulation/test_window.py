"""An endless result shows neither its start, nor its end, nor the phase of an order cycle; or it says that it does."""

import numpy as np
import pytest
from scipy import stats

from ato_gym import Decision, benchmark, load_instance, wrapped
from ato_gym.adapters.policies import as_policy
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.window import default_warm_up, window_of


class BaseStock:
    def __init__(self, level, mean):
        self.level, self.mean = level, mean

    def decide(self, state):
        return Decision(self.level + state.backlog, [self.mean])


@pytest.mark.parametrize("periods", [20, 51, 200, 600])
def test_a_lead_time_of_50_costs_what_the_newsvendor_formula_says(periods):
    instance, demand = load_instance(f"fixed-cost:lead_time=50,ordering=0,periods={periods}"), np.arange(900)
    cost = stats.poisson.pmf(demand, 510) @ np.maximum(539 - demand, 9 * (demand - 539))
    outcome = MonteCarloEvaluator(instance, 1_200, 0).play(BaseStock(539, 10))
    assert outcome.scores.mean() == pytest.approx(-cost, abs=1.5 * outcome.ci95) and outcome.ci95 < 0.06 * cost
    assert not outcome.drift


def test_with_lost_sales_the_default_is_as_good_as_a_very_long_warm_up_and_a_short_one_is_noticed():
    instance, policy = load_instance("lost-sales:lead_time=100"), BaseStock(490, 5)
    short, usual, long = (MonteCarloEvaluator(instance, 200, 0, warm_up=w).play(policy) for w in (100, None, 2_000))
    assert usual.scores.mean() == pytest.approx(long.scores.mean(), abs=np.hypot(usual.ci95, long.ci95))
    assert "more in the second half" in short.drift and not usual.drift and not long.drift


def test_a_policy_that_never_settles_is_noticed():
    class TooLittle:
        def decide(self, state):
            return Decision(state.position + 9, [10])

    assert "less in the second half" in MonteCarloEvaluator(load_instance("fixed-cost"), 20, 0).play(TooLittle()).drift


def test_an_agent_in_its_own_environment_has_the_same_long_warm_up():
    instance = load_instance("lost-sales:lead_time=6,periods=10")

    def agent(observations):
        return np.tanh(0.2 - observations.mean(axis=1, keepdims=True))

    evaluator = MonteCarloEvaluator(instance, 4, 0)
    direct, behind = (evaluator.play(as_policy(one, instance)) for one in (agent, wrapped(agent, lambda env: env)))
    assert evaluator.warm_up == 28 and behind.profits == pytest.approx(direct.profits)


def test_published_instances_keep_their_warm_up():
    names = ("lost-sales", "lost-sales-long", "fixed-cost", "w-lost-sales", "workshop")
    assert [default_warm_up(load_instance(name)) for name in names] == [100, 100, 300, 40, 40]


def one_item(periods, mean=1, price=0, counts=True, **costs):
    demand = {"model": "fixed", "mean": mean, "price": price}
    demand |= {"counts": {"distribution": "poisson"}} if counts else {}
    costs = {"procurement": 0, "assembly": 0, "holding": 1, "shortage": 1} | costs
    names = {"components": ["part"], "products": ["item"], "bom": [[1]]}
    return load_instance({"periods": periods, "endless": True, "costs": costs, "demand": demand} | names)


class Batch:
    """Orders `size` whenever the position is at most 0."""

    def __init__(self, size, mean):
        self.size, self.mean = size, mean

    def decide(self, state):
        return Decision(state.position + self.size * (state.position <= state.backlog), [self.mean])


def batch_cost(size, mean, lead_time, fixed):
    """After ordering, the position is uniform on 1 to `size`; h = 1 and b = 9."""
    demand, position = np.arange(200), np.arange(1, size + 1)[:, None]
    losses = np.maximum(position - demand, 9 * (demand - position)) @ stats.poisson.pmf(demand, mean * (lead_time + 1))
    return fixed * mean / size + losses.mean()


@pytest.mark.parametrize("warm_up", [20, 23, 27])
def test_dear_stock_does_not_make_the_profit_depend_on_where_its_order_cycle_is_cut(warm_up):
    """Ten units are bought at 1,000 every ten periods, and one is sold for 1,001 in each."""
    instance = one_item(100, price=1_001, counts=False, procurement=1_000, holding=0.1)
    outcome = MonteCarloEvaluator(instance, 4, 0, warm_up=warm_up).play(Batch(10, 1))
    assert outcome.estimates == pytest.approx(1 - 0.1 * 4.5, abs=5e-4)
    assert sum(outcome.parts.values()) == pytest.approx(outcome.scores.mean())
    assert outcome.parts["revenue"] == pytest.approx(1_001)


@pytest.mark.parametrize(("size", "periods"), [(1_700, 500), (400, 50), (250, 500)])
def test_an_economic_order_cycle_of_any_length_costs_what_the_formula_says(size, periods):
    fixed = size**2 / 20
    instance = load_instance(f"fixed-cost:mean=10,lead_time=1,ordering={fixed},periods={periods}")
    outcome, cost = MonteCarloEvaluator(instance, 100, 0).play(Batch(size, 10)), batch_cost(size, 10, 1, fixed)
    assert outcome.scores.mean() == pytest.approx(-cost, abs=1.5 * outcome.ci95)
    assert outcome.ci95 < 2e-3 * cost and not outcome.note


@pytest.mark.parametrize("size", [900, 1_700, 2_500, 4_000, 9_000])
def test_a_far_longer_cycle_than_the_costs_suggest_is_in_the_interval_or_in_a_note(size):
    instance = load_instance("fixed-cost:mean=10,lead_time=1,periods=500")
    outcome, cost = MonteCarloEvaluator(instance, 100, 0).play(Batch(size, 10)), batch_cost(size, 10, 1, 64)
    assert outcome.drift or (size < 1_000 and abs(outcome.scores.mean() + cost) <= outcome.ci95)


def test_the_optimum_of_a_long_cycle_does_not_beat_itself():
    report = benchmark("fixed-cost:mean=1,ordering=3000,periods=500", ["dp"], episodes=100)
    assert report["dp"].profit == pytest.approx(report.bound.value, abs=1.5 * report["dp"].ci95)


def test_a_backlog_counts_at_what_it_will_cost_to_build():
    class Never:
        def decide(self, state):
            return Decision(state.position, [1])

    evaluator = MonteCarloEvaluator(one_item(100, price=600, assembly=500), 200, 0)
    outcome, waiting = evaluator.play(Never()), evaluator.weights @ np.arange(1, 101)
    assert outcome.scores.mean() == pytest.approx(100 - waiting, abs=2 * outcome.ci95)
    assert outcome.parts["salvage"] == pytest.approx(-500, rel=0.03)


@pytest.mark.parametrize(("mean", "fixed", "periods"), [(10, 64, 1_500), (10, 64, 20), (2, 400, 100), (5, 0, 20)])
def test_no_policy_at_all_gains_from_knowing_the_weights(mean, fixed, periods):
    """Dynamic programming finds the least weighted cost, from the best start. h = 1 and b = 9."""
    level, demand = np.arange(-60, 240), np.arange(50)
    chances = stats.poisson.pmf(demand, mean)
    loss = np.maximum(level[:, None] - demand, 9 * (demand - level[:, None])) @ chances
    after = np.maximum(np.arange(len(level))[:, None] - demand, 0)

    def least_cost(weights):
        value = np.zeros(len(level))
        for weight in weights[::-1]:
            staying = weight * loss + value[after] @ chances
            value = np.minimum(staying, weight * fixed + np.minimum.accumulate(staying[::-1])[::-1])
        return value.min()

    optimum = (least_cost(np.ones(2_000)) - least_cost(np.ones(1_000))) / 1_000
    instance = load_instance(f"fixed-cost:mean={mean},ordering={fixed},periods={periods}")
    assert least_cost(window_of(instance).weights) == pytest.approx(optimum, rel=0.004)
