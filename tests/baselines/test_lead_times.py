"""The heuristic's extension to lead times and capacity."""

import numpy as np
import pytest
from scipy import optimize, stats

from ato_gym import InputError, State, load_instance
from ato_gym.baselines import DecouplingHeuristic, RelaxationPolicy, expected_profit, solve_exact, tuned_rule
from ato_gym.baselines.policies.safety_stock import best_safety_stock
from ato_gym.baselines.two_stage import solve_period
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.scenarios import demands
from support import random_instance, small_mapping


def one_product(lead_time, noise, periods, **more):
    """Demand of 20 a period at a fixed price."""
    demand = {"model": "linear", "intercept": 100, "slope": 1, "lower": 20, "upper": 20, "additive": noise}
    costs = {"procurement": 10, "assembly": 0, "holding": 1, "shortage": 9}
    items = {"components": ["part"], "products": ["item"], "bom": [[1]], "supply": {"lead_time": lead_time}}
    return load_instance({"periods": periods, "costs": costs, "demand": demand, **items, **more})


@pytest.mark.parametrize(("lead", "discount"), [(0, 1), (1, 1), (3, 1), (2, 0.9)])
def test_one_product_at_a_fixed_price_gets_the_closed_form_base_stock(lead, discount):
    instance = one_product(lead, {"distribution": "normal", "std": 3, "clip": 20}, lead + 2, discount=discount)
    service = (9 - 10 * (1 - discount) / discount ** (lead + 1)) / (9 + 1)
    expected = stats.norm.ppf(service, 20 * (lead + 1), 3 * np.sqrt(lead + 1))
    assert DecouplingHeuristic(instance, 1024).base_stock[0, 0] == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("discount", [1, 0.9])
@pytest.mark.parametrize("lead", [1, 2])
def test_for_one_product_at_a_fixed_price_the_heuristic_is_optimal(lead, discount):
    noise = {"distribution": "discrete", "values": [-6, 0, 9], "probabilities": [0.3, 0.5, 0.2]}
    instance = one_product(lead, noise, 5, discount=discount)
    optimum = solve_exact(instance).profit
    assert expected_profit(instance, DecouplingHeuristic(instance)) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_at_zero_lead_time_the_extension_is_the_paper_s_heuristic(seed):
    instance = random_instance(seed, noise=["discrete", "continuous"][seed % 2])
    heuristic, solved = (
        DecouplingHeuristic(instance, 64),
        [solve_period(instance, t, 64) for t in range(instance.periods)],
    )
    levels, demand = np.maximum([one.level for one in solved], 0), [one.demand for one in solved]
    np.testing.assert_allclose(levels, heuristic.base_stock, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(demand, heuristic.list_demand, rtol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_heuristic_is_below_the_optimum(seed):
    instance = random_instance(seed, lead_times=True, capacity=seed % 2, periods=3)
    optimum = solve_exact(instance).profit
    assert expected_profit(instance, DecouplingHeuristic(instance)) <= optimum + 1e-6 * abs(optimum)


def test_orders_count_the_pipeline_and_stop_when_they_cannot_arrive():
    heuristic = DecouplingHeuristic(small_mapping({"supply.lead_time": [0, 1, 2]}))
    pipeline = np.array([[0, 5, 6], [0, 0, 7]])
    np.testing.assert_allclose(
        heuristic.decide(State(0, [0] * 3, [0, 0], pipeline)).order_up_to, heuristic.base_stock[0]
    )
    assert heuristic.decide(State(2, [0] * 3, [0, 0], pipeline)).order_up_to[1:].tolist() == [5, 13]


def test_list_demand_fits_the_capacity():
    instance = load_instance(small_mapping({"supply.capacity": {"board": 40}}))
    np.testing.assert_allclose(DecouplingHeuristic(instance).list_demand.sum(axis=1), 40, rtol=1e-5)


def test_the_relaxation_is_refused_with_lead_times():
    with pytest.raises(InputError, match="lead times"):
        RelaxationPolicy("lead-time")


@pytest.mark.parametrize("seed", range(6))
def test_adding_constraints_as_they_break_solves_the_whole_linear_program(seed):
    rng = np.random.default_rng(seed)
    bom = np.vstack([rng.integers(0, 3, (5, 3)), [1, 1, 1], [2, 2, 2]]) * 1.0
    demand, chances = rng.gamma(2, [1, 10, 100], (60, 3)), rng.dirichlet(np.ones(60))
    missing = (demand - demand.mean(axis=0)) @ bom.T + rng.normal(size=(60, 7)) * (np.arange(7) < 3)
    overage, weight = rng.random(7) * (np.arange(7) != seed), rng.uniform(1, 40, 3)
    costs, rows = (
        np.r_[overage, np.outer(chances, weight).ravel()],
        np.hstack([np.tile(np.eye(7), (60, 1)), np.kron(np.eye(60), bom)]),
    )

    def least(levels):
        return optimize.linprog(costs, -rows, -missing.ravel(), bounds=[*levels, *((0, d) for d in demand.ravel())]).fun

    found = best_safety_stock(bom, overage, weight, missing, demand, chances)
    assert least([(y, y + 1e-7) for y in found]) == pytest.approx(least([(None, None)] * 7), rel=1e-5)


def test_a_large_system_of_separate_items_gets_each_newsvendors_level_in_every_season(monkeypatch):
    monkeypatch.setattr("ato_gym.model.size.BUDGET", 9)
    std, lead_time, shortage = 2 + np.sin(np.arange(12)), np.arange(24) % 3, np.linspace(2, 19, 24)
    noise = {"distribution": "normal", "std": np.outer(std, np.ones(24)), "clip": 20}
    file = {"periods": 12, "components": [f"c{k}" for k in range(24)], "products": [f"p{k}" for k in range(24)]}
    file |= {"bom": np.eye(24), "costs": {"procurement": 1, "assembly": 0, "holding": 1, "shortage": shortage}}
    file |= {
        "demand": {"model": "fixed", "mean": 20, "price": 5, "additive": noise},
        "supply": {"lead_time": lead_time},
    }
    heuristic = DecouplingHeuristic(file, 512)
    spread = np.sqrt([[(std[t : t + lead + 1] ** 2).sum() for lead in lead_time] for t in range(10)])
    error = heuristic.safety_stock[:10] / spread - stats.norm.ppf(shortage / (shortage + 1))
    assert np.abs(error).max() < 0.25 and abs(error.mean()) < 0.02 and "large systems" in heuristic.note


def test_a_free_part_of_a_large_system_is_almost_never_short():
    instance = load_instance("chain-24")
    free, levels = instance.holding_cost[0] == 0, DecouplingHeuristic(instance).base_stock[0]
    mean = instance.riskless_demand[0]
    draws = [
        demands(instance, np.random.default_rng(k).random((4_000, 18)) * (np.arange(18) > 0), mean) for k in range(9)
    ]
    use = (np.cumsum(draws, axis=0) @ instance.bom[free].T)[instance.lead_time[free], :, np.arange(free.sum())]
    assert free.any() and (use > levels[free, None]).mean() < 1e-3


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("late-supply", {"periods": 100}),
        ("classic-w:allocation=fcfs,periods=100", {}),
        ("classic-m:periods=100", {"allocation": "priority", "priority": ["left", "right", "bundle"]}),
        ("fixed-cost:ordering=0,lead_time=1,periods=100", {"supply.batch": 25}),
        ("lost-sales:lead_time=1,periods=100", {"supply.minimum_order": 12}),
    ],
)
def test_under_the_rules_and_late_supply_it_is_near_the_tuned_rule(name, changes):
    instance = edited(load_instance(name), changes)
    evaluator, tuned = MonteCarloEvaluator(instance, 500, 0), tuned_rule(instance, "base-stock", effort=0.05)
    assert evaluator.profit(DecouplingHeuristic(instance))[0] == pytest.approx(evaluator.profit(tuned)[0], rel=0.05)


def test_a_disruption_is_covered_as_in_the_textbook():
    assert DecouplingHeuristic("disruption").base_stock[0] == pytest.approx([8_000])
