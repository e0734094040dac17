"""The planner and the dual bound, against the exact solver and closed forms."""

import numpy as np
import pytest
from scipy import stats

from ato_gym import State, load_instance
from ato_gym._utils.intervals import half_width
from ato_gym.baselines import DecouplingHeuristic, dual_bound, expected_profit, solve_exact, solve_planner, solve_sddp
from ato_gym.baselines.solvers.planning import Planner, dual, plans
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Row
from ato_gym.baselines.solvers.planning.shortfall import Shortfalls, has_shortfall_bound
from ato_gym.baselines.solvers.planning.smoothing import FOR_BOUND, FOR_POLICY, Softness
from ato_gym.instances.generated import supply_system
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import QUIRKS, random_instance, random_mapping, random_state, small_mapping

SHORT = {
    "periods": 6,
    "supply": {"lead_time": [1, 0, 3], "capacity": {"board": 70}},
    "initial": {"inventory": [30, 0, 20], "pipeline": [[5, 0, 40], [0, 0, 50], [0, 0, 45]]},
}


def dual_values(instance, count, rng=None):
    program = DualProgram(instance)
    softness = FOR_BOUND
    if rng:
        by_item = rng.normal(0, 0.5, (2, sum(instance.bom.shape)))
        softness = Softness(*rng.normal(softness[:-2], 0.5), *by_item)
    return dual.DualPaths(program).values(softness.smoothing(program), count, 0)


@pytest.mark.parametrize("seed", range(16))
def test_the_dual_bound_holds_whatever_the_smoothing(seed):
    quirks = QUIRKS[seed % 8 :: 3]
    instance = random_instance(seed, lead_times=seed % 4 > 0, capacity=seed % 3 == 0, quirks=quirks)
    optimum = solve_exact(instance).profit
    for values in (dual_values(instance, 3000), dual_values(instance, 3000, np.random.default_rng(seed))):
        assert optimum - 1e-5 * abs(optimum) <= values.mean() + 2 * half_width(values) < np.inf


def test_shadow_prices_are_a_martingale_that_leaves_no_slack_negative(monkeypatch):
    program, reveal, seen = DualProgram(supply_system(100)), dual._reveal, []

    def watched(*arguments):
        prices, t = arguments[-2:]
        before, moments = prices.copy(), reveal(*arguments)
        seen.append(prices - before)
        count = program.instance.periods - t
        binding = program.binding(count, decided=True) & (program.kind != Row.DEMAND)
        assert min(program.slacks(path, t, count)[binding].min() for path in prices) >= -1e-12
        return moments

    monkeypatch.setattr(dual, "_reveal", watched)
    dual.DualPaths(program).values(FOR_BOUND.smoothing(program), 200, 0)
    steps = np.array([change[:, t].sum(axis=1) for t, change in enumerate(seen)])
    assert steps.std() > 0.01 and abs(steps.mean()) < 1.5 * half_width(steps.ravel())


def test_the_dual_bound_meets_the_textbook_cost_of_a_base_stock():
    lead, periods, std = 4, 30, 5
    noise = {"distribution": "normal", "std": std, "clip": 30}
    instance = load_instance(
        {
            "periods": periods,
            "components": ["part"],
            "products": ["item"],
            "bom": [[1]],
            "costs": {"procurement": 0, "assembly": 0, "holding": 1, "shortage": 9},
            "demand": {"model": "fixed", "mean": 50, "price": 0, "additive": noise},
            "supply": {"lead_time": lead},
            "initial": {"pipeline": [[50]] * lead},
        }
    )
    # Until the first order arrives there is no safety stock; then it is the newsvendor's.
    early = 10 * stats.norm.pdf(0) * std * np.sqrt(np.arange(1, lead + 1)).sum()
    cost = early + (periods - lead) * 10 * stats.norm.pdf(stats.norm.ppf(0.9)) * std * np.sqrt(lead + 1)
    values = dual_values(instance, 2000)
    assert -cost - 2 * half_width(values) < values.mean() < -0.93 * cost


def test_planner_and_bound_bracket_the_optimum_closely():
    instance = load_instance(small_mapping(SHORT))
    optimum, bound = solve_exact(instance).profit, dual_bound(instance, time_limit=20)
    earned = expected_profit(instance, solve_planner(instance, time_limit=20))
    assert expected_profit(instance, DecouplingHeuristic(instance)) < 0.998 * optimum < earned <= optimum
    assert optimum - 2 * bound.ci95 <= bound.value < 1.002 * optimum and bound.kind == "dual" and not bound.exact


@pytest.mark.parametrize("seed", [1, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 5, 6, 7))])
def test_the_planner_s_profit_plus_its_shortfall_is_a_bound(seed):
    rng = np.random.default_rng(seed)
    file = random_mapping(rng, periods=4, quirks=["discounting", "changing-costs", "ties"][seed % 4 :])
    file["demand"].pop("multiplicative", None)
    file["initial"]["inventory"] = (
        2 * np.array(file["initial"]["inventory"])
    ).tolist()  # so that overstock has a price
    program = DualProgram(instance := load_instance(file))
    assert has_shortfall_bound(instance)
    planner = Planner(program, FOR_POLICY.smoothing(program))
    episodes, optimum = Shortfalls(planner), solve_exact(instance).profit
    found, lost = [episodes.next() for _ in range(16)], optimum - expected_profit(instance, planner)
    assert min(found) > -1e-6 * optimum
    assert lost - 1e-6 * optimum <= np.mean(found) + 2 * half_width(found) and np.mean(found) < lost + 0.01 * optimum


def test_the_planner_decides_for_one_state_as_for_a_batch():
    planner = solve_planner(small_mapping(SHORT), time_limit=20)
    stock, backlog = np.array([[0.0, 0, 0], [400, 3, 900]]), np.array([[80.0, 5], [0, 0]])
    both = planner.decide(State(1, stock, backlog))
    assert both.order_up_to[0, 2] == pytest.approx(70) and both.order_up_to[1, 2] == pytest.approx(900, abs=0.5)
    assert (
        both.expected_demand[0, 0] == 9 and both.expected_demand[1, 0] > 29
    )  # dear when short, cheap when overstocked
    one = planner.decide(State(1, stock[1], backlog[1]))
    assert one.order_up_to == pytest.approx(both.order_up_to[1])


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_the_same_by_way_of_the_products(seed, monkeypatch):
    program = DualProgram(instance := random_instance(seed, lead_times=seed > 0, capacity=seed % 2, periods=5))
    smoothing, states = FOR_POLICY.smoothing(program), random_state(seed, instance, 5, period=1)
    banded = Planner(program, smoothing).decide(states)
    monkeypatch.setattr(plans, "by_products_seconds", lambda *_: 0)
    monkeypatch.setattr(plans, "banded_plans", None)
    by_products = Planner(program, smoothing).decide(states)
    np.testing.assert_allclose(by_products.order_up_to, banded.order_up_to, rtol=1e-3)
    np.testing.assert_allclose(by_products.expected_demand, banded.expected_demand, rtol=1e-3)


def test_the_bound_stays_tight_when_an_empty_start_stalls_assembly():
    supply = {"periods": 6, "supply.lead_time": [0, 0, 3], "costs.shortage": [3, 40]}
    instance = load_instance(small_mapping(supply))
    optimum, bound = solve_exact(instance).profit, dual_bound(instance, time_limit=2)
    assert DualProgram(instance).floored and not DualProgram(load_instance(small_mapping(SHORT))).floored
    assert optimum - 2 * bound.ci95 <= bound.value < optimum + 0.01 * abs(optimum)


def test_the_allocation_s_part_is_of_the_size_that_sddp_finds():
    start = {"inventory": [0, 0, 50], "pipeline": [[0, 0, 0], [0, 0, 0]]}
    supply = {"periods": 4, "supply.lead_time": [0, 0, 2], "initial": start, "demand.lower": 20}
    instance = load_instance(small_mapping(supply | {"costs.shortage": [2, 60]}))
    planner, sddp = solve_planner(instance, time_limit=1), solve_sddp(instance)
    gain = sum(
        planner.allocation_gain(step).mean()
        for step in MonteCarloEvaluator.with_budget(instance, 8000, 0, "tune").transitions(planner)
    )
    assert 0.5 * sddp.bracket.allocation < gain < 2 * sddp.bracket.allocation
