"""Systems whose demands, costs and lead times differ by orders of magnitude. No policy of ours may collapse on them."""

import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.baselines import (
    CoordinatedHeuristic,
    DecouplingHeuristic,
    ServiceLevelPolicy,
    solve_dp,
    tuned_rationing,
    tuned_rule,
)
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.policies.coordinated.descent import tuned_settings
from ato_gym.baselines.policies.coordinated.levels import CoordinatedLevels, Settings
from ato_gym.baselines.policies.rules import RulePolicy
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator

QUICK = (20,)
CURVE = {"demand.model": "linear", "demand.mean": None, "demand.price": None}


def endless(bom, holding, shortage, mean, unmet="backlog", ordering=None, allocation="myopic", periods=200, **supply):
    """Poisson demand, and no prices."""
    costs = {"procurement": 0, "assembly": 0, "holding": holding, "shortage": shortage}
    file = {
        "periods": periods,
        "endless": True,
        "allocation": allocation,
        "components": [f"part {i}" for i in range(len(bom))],
        "products": [f"product {j}" for j in range(len(bom[0]))],
        "bom": bom,
        "costs": costs if ordering is None else costs | {"ordering": ordering},
        "demand": {"model": "fixed", "mean": mean, "price": 0, "unmet": unmet, "counts": {"distribution": "poisson"}},
        "supply": supply,
    }
    return load_instance(file)


def lopsided(seed):
    """Every third has a backlog and certain supply, so that `coordinated` applies."""
    rng = np.random.default_rng(seed)
    parts, products = rng.integers(1, 4, 2)
    bom = rng.choice([0, 1, 1, 2], (parts, products))
    bom[rng.integers(parts, size=products), np.arange(products)] = 1
    holding = rng.choice([0.01, 0.1, 1, 5], parts)
    mean = rng.choice([0, 0.2, 3, 100], products, p=[0.1, 0.3, 0.3, 0.3])
    mean[0] = mean[0] or 3
    use, money = np.maximum(bom @ mean, 1), 10.0 ** rng.choice([-7, 0, 5])
    options = {"lead_time": rng.choice([0, 1, 8], parts), "allocation": rng.choice(["myopic", "myopic", "priority"])}
    if seed % 3:
        extras = [
            {"ordering": money * holding * use * rng.choice([0, 2, 50], parts)},
            {"failure": rng.choice([0, 0.02], parts), "recovery": rng.choice([0.01, 0.3])},
            {"batch": np.ceil(use * rng.choice([0.5, 10], parts))},
            {"capacity": np.ceil(10 * use) + 1},
        ]
        options["unmet"] = rng.choice(["lost", "lost", "backlog"])
        options |= {key: value for extra in extras if rng.random() < 0.4 for key, value in extra.items()}
    shortage = money * rng.choice([0.2, 3, 30], products)
    options = {key: np.asarray(value).tolist() for key, value in options.items()}
    return endless(bom.tolist(), (money * holding).tolist(), shortage.tolist(), mean.tolist(), **options)


def cost(policy, episodes=100):
    return -MonteCarloEvaluator(policy.instance, episodes, 0).profit(policy)[0]


@pytest.mark.parametrize("seed", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in range(60)])
def test_none_is_much_worse_than_never_ordering_and_no_tuned_one_than_its_start(seed):
    instance = lopsided(seed)
    evaluator, kind = MonteCarloEvaluator(instance, 40, 0), "base-stock" if instance.ordering_cost is None else "s-S"
    never, heuristic = evaluator.play(RulePolicy(instance, -1e12)), evaluator.play(DecouplingHeuristic(instance))
    service_level = evaluator.play(ServiceLevelPolicy(instance))

    def assert_no_worse(outcome, other, share):
        gain, ci95 = evaluator.difference(outcome, other)
        assert gain + 1.5 * ci95 >= -share * abs(other.scores.mean())

    assert_no_worse(heuristic, never, 0.1)
    assert_no_worse(service_level, never, 0.1)
    tuned = [tuned_rule(instance, kind, effort=0.05)]
    if seed % 4 == 1:
        tuned.append(tuned_rationing(instance, effort=0.05))
    for outcome in map(evaluator.play, tuned):
        for start in (never, heuristic, service_level):
            assert_no_worse(outcome, start, 0.02)
    if not BUILT_IN["coordinated"].why_not(instance):
        assert_no_worse(evaluator.play(CoordinatedHeuristic(instance)), heuristic, 0.02)


def test_the_descent_gains_nothing_from_stock_below_zero():
    """A quick part of a tiny product could be held back without limit when the slow part of a large one is short."""
    instance = endless([[1, 1], [0, 1]], [0.1, 1], [30, 0.2], [100, 0.2], lead_time=[8, 0])
    rule = CoordinatedLevels(instance, Settings(**tuned_settings(instance)))
    assert cost(rule, 400) < 1.05 * cost(DecouplingHeuristic(instance), 400) < 11


@pytest.mark.parametrize("build", [DecouplingHeuristic, ServiceLevelPolicy])
def test_lost_sales_are_not_covered_through_a_long_outage(build):
    """Never ordering costs 90, and no policy can save the 60 of it that falls deep in the outages."""
    instance = endless([[1]], [1], [30], [3], "lost", lead_time=1, failure=0.02, recovery=0.01)
    assert 50 < cost(build(instance), 1_000) < 68


@pytest.mark.parametrize("build", [DecouplingHeuristic, ServiceLevelPolicy])
def test_only_the_item_that_costs_more_to_order_than_to_lose_is_given_up(build):
    instance = endless(np.eye(2).tolist(), [1, 1], [2, 20], [3, 3], "lost", ordering=[50, 50])
    assert solve_dp(endless([[1]], [1], [2], [3], "lost", ordering=50)).optimal_profit == pytest.approx(-6)
    first, second = build(instance).decide(instance.initial_state()).order_up_to
    assert first == 0 and second > 12


@pytest.mark.parametrize("build", [DecouplingHeuristic, ServiceLevelPolicy])
@pytest.mark.parametrize(
    ("supply", "mean_supply"),
    [({"batch": 8, "capacity": 15}, 8), ({"failure": 0.2, "recovery": 0.3, "capacity": 15}, 9)],
)
def test_prices_allow_for_what_batches_and_outages_take_from_a_capacity(build, supply, mean_supply):
    """With no limit, the best demand would be 12."""
    prices = {"demand.intercept": 24, "demand.slope": 0.2, "demand.lower": 1, "demand.upper": 20}
    instance = edited(endless([[1]], [1], [9], [1], **supply), CURVE | prices)
    (demand,) = build(instance).decide(instance.initial_state()).expected_demand
    assert 0.6 * mean_supply < demand < 0.95 * mean_supply


@pytest.mark.parametrize("build", [DecouplingHeuristic, ServiceLevelPolicy, CoordinatedHeuristic])
def test_the_unit_of_money_changes_no_order(build):
    def order(money):
        costs = money * np.array([[1, 0.3], [30, 4]])
        instance = endless([[1, 1], [0, 1]], *costs.tolist(), [20, 3], lead_time=[2, 1])
        return build(instance).decide(instance.initial_state()).order_up_to.tolist()

    assert order(1e-7) == order(1e-12) == order(1)


@pytest.mark.parametrize("build", [DecouplingHeuristic, ServiceLevelPolicy])
@pytest.mark.parametrize("penalty", [0.01, 1e4])
def test_a_product_with_no_demand_changes_no_order(build, penalty):
    alone = endless([[1]], [1], [4], [10], ordering=30, lead_time=2)
    with_idle = endless([[1, 1]], [1], [4, penalty], [10, 0], ordering=30, lead_time=2)
    assert cost(build(with_idle), 200) == pytest.approx(cost(build(alone), 200), rel=0.02)
