"""Problem (4) and the rules built on it."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from ato_gym import SolverError, State, load_instance
from ato_gym.baselines import (
    DecouplingHeuristic,
    ListPricePolicy,
    NoSafetyStockPolicy,
    expected_profit,
    solve_exact,
    upper_bound,
)
from ato_gym.baselines.two_stage import single_period
from support import random_instance, random_state, small_mapping


def test_make_to_stock_levels_are_the_newsvendor_s():
    noise = {"distribution": "normal", "std": [2, 3], "clip": 9}
    costs = {"procurement": [10, 20], "assembly": 2, "holding": [1, 4], "shortage": [9, 5]}
    changes = {"components": ["a", "b"], "bom": np.eye(2), "costs": costs, "demand.additive": noise, "discount": 0.9}
    heuristic = DecouplingHeuristic(small_mapping(changes | {"demand.upper": 50}))
    c, h, b = np.array([[10, 20], [1, 4], [9, 5]])
    demand = (np.array([100, 90]) - np.array([1.6, 1.2]) * (2 + c / 0.9)) / 2
    service = 1 - (0.1 * c + 0.9 * h) / (0.9 * (b - 0.2 + h))
    np.testing.assert_allclose(heuristic.list_demand, [demand] * 3, rtol=1e-5)
    np.testing.assert_allclose(heuristic.safety_stock, [stats.norm.ppf(service) * [2, 3]] * 3, atol=0.01)


@pytest.mark.parametrize("noise", ["discrete", "normal"])
def test_a_free_component_gets_the_smallest_level_that_never_runs_out(noise):
    changes = {"costs.procurement": [0, 8, 20], "costs.holding": [0, 0.8, 2]}
    if noise == "normal":
        changes["demand.additive"] = {"distribution": "normal", "std": 8, "clip": 4}
    np.testing.assert_allclose(DecouplingHeuristic(small_mapping(changes), 64).safety_stock[:, 0], 4, atol=1e-4)


def test_between_equally_good_levels_the_smallest_is_taken():
    """With holding and shortage equally dear, every level between the two outcomes costs the same."""
    costs = {"procurement": 10, "assembly": 2, "holding": 3, "shortage": 3}
    heuristic = DecouplingHeuristic(small_mapping({"components": ["a", "b"], "bom": np.eye(2), "costs": costs}))
    np.testing.assert_allclose(heuristic.safety_stock, [[-4, -2]] * 3, atol=1e-4)


def test_an_unused_component_is_never_stocked():
    changes = {"bom": [[0, 0], [0, 1], [1, 1]], "costs.procurement": [0, 8, 20], "costs.holding": [0, 0.8, 2]}
    assert (DecouplingHeuristic(small_mapping(changes)).base_stock[:, 0] == 0).all()


def test_periods_that_differ_only_in_scale_are_one_problem():
    assert len({single_period(load_instance("paper"), t)[0] for t in range(10)}) == 1


def test_orders_cover_the_backlog_and_prices_answer_overstock_only():
    instance = load_instance(small_mapping())
    heuristic = DecouplingHeuristic(instance)
    level, listed = heuristic.base_stock[1], heuristic.list_demand[1]
    stock = np.array([[1, 1, 1], level, level + 100, level + np.array([0.5, 0, 0.5]), level + np.array([100, 0, 0])])
    state = State(1, stock, [[3, 4]] + [[0, 0]] * 4)
    decision = heuristic.decide(state)
    np.testing.assert_allclose(decision.order_up_to, [level + np.array([3, 4, 7]), *stock[1:]])
    clearing = (np.array([100, 90]) - np.array([1.6, 1.2]) * [27 - 2.5, 30 - 2.8]) / 2
    expected = [listed, listed, clearing, listed + np.array([0.5, 0])]
    np.testing.assert_allclose(decision.expected_demand[:4], expected)
    assert decision.expected_demand[4].sum() == pytest.approx(listed.sum())  # The board is still the limit.

    unchanged = ListPricePolicy(instance).decide(state)
    assert (unchanged.expected_demand == listed).all() and (unchanged.order_up_to == decision.order_up_to).all()
    bare = NoSafetyStockPolicy(instance).decide(state)
    np.testing.assert_allclose(bare.order_up_to[0], instance.bom @ (listed + np.array([3, 4])))


@pytest.mark.parametrize("seed", range(8))
def test_decisions_are_feasible_and_the_same_alone_as_in_a_batch(seed):
    instance = random_instance(seed, lead_times=seed % 2, capacity=seed % 4 > 1)
    heuristic, state = DecouplingHeuristic(instance), random_state(seed, instance, 20)
    decision, t = heuristic.decide(state), state.period
    order, demand = decision.order_up_to - state.position, decision.expected_demand
    assert (order >= 0).all() and (order <= instance.capacity[t] + 1e-9).all()
    assert (instance.lower[t] <= demand).all() and (demand <= instance.upper[t]).all()
    for n in range(20):
        pipeline = None if state.pipeline is None else state.pipeline[n]
        alone = heuristic.decide(State(t, state.inventory[n], state.backlog[n], pipeline))
        np.testing.assert_allclose(alone.order_up_to, decision.order_up_to[n])
        np.testing.assert_allclose(alone.expected_demand, demand[n])


def figures(instance):
    heuristic = expected_profit(instance, DecouplingHeuristic(instance))
    return np.array([heuristic, solve_exact(instance).profit, upper_bound(instance).value])


@pytest.mark.parametrize("curve", ["linear", "logit"])
def test_units_of_quantity_and_money_change_no_figure(curve):
    plain = figures(random_instance(5, curve=curve, quirks=()))
    for quantity, money in ((1e-3, 1e3), (1e6, 1e-3)):
        scaled = random_instance(5, curve=curve, quirks=(), quantity=quantity, money=money)
        np.testing.assert_allclose(figures(scaled) / (quantity * money), plain, rtol=1e-5)


def test_grams_and_limits_that_are_far_away_change_no_figure():
    grams = {"bom": [[1e5, 0], [0, 1], [1, 1]], "costs.procurement": [5e-5, 8, 20], "costs.holding": [5e-6, 0.8, 2]}
    for changes in (grams, {"demand.upper": 1e9}, {"supply.capacity": 1e11}):
        np.testing.assert_allclose(figures(small_mapping(changes)), figures(small_mapping()), rtol=1e-6)


@pytest.mark.parametrize("solve", [DecouplingHeuristic, upper_bound, solve_exact])
@pytest.mark.parametrize("failure", ["crash", "stops early"])
def test_a_failing_solver_is_an_error_and_never_a_number(monkeypatch, solve, failure):
    real = cp.Problem.solve

    def failing(problem, **options):
        if failure == "crash":
            raise cp.SolverError("failed")
        return real(problem, **options | {"max_iter": 1})

    monkeypatch.setattr(cp.Problem, "solve", failing)
    with pytest.raises(SolverError, match="could not solve"):
        solve(small_mapping({"costs.assembly": 2.3456}))  # No other test solves it, so it is not cached.
