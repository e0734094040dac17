"""The choice among methods, and what each does with an instance that is not a convex program."""

import json
import math

import pytest
from moving import dated_history, stocked

from ato_gym import InputError, benchmark, load_instance
from ato_gym.baselines import (
    DecouplingHeuristic,
    RelaxationPolicy,
    decomposition_bound,
    dual_bound,
    expected_profit,
    known_bracket,
    last_period_policy,
    markets_bound,
    solve_best,
    solve_dp,
    solve_exact,
    solve_planner,
    solve_sddp,
    stochastic_program_bound,
    tight_bound,
    upper_bound,
)
from ato_gym.baselines import best as contest
from ato_gym.baselines.bounds.no_noise import no_noise_bound, no_noise_planes
from ato_gym.baselines.bounds.relaxation import relaxation_bound
from ato_gym.baselines.bracket import SHIPPED
from ato_gym.instances.generated import DOZEN, supply_system
from ato_gym.instances.loading import edited
from ato_gym.instances.names import BUILT_INS
from support import REFERENCE_FOLDER, mixed_instance, random_instance, random_state, reference_instance, small_mapping

FEATURES = {
    "lost sales with pricing": {"demand.unmet": "lost"},
    "whole units": {"demand.additive": None, "demand.counts": {"distribution": "poisson"}},
    "fixed order costs": {"costs.ordering": [0, 0, 40]},
    "a price menu": {"demand.levels": 3},
    "no last period": {"endless": True},
    "a varying market": {"vary.level": [0.9, 1.1]},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_convex_solvers_refuse_by_name_and_say_what_to_use(feature):
    instance = load_instance(small_mapping(FEATURES[feature]))
    for solve in (solve_exact, solve_sddp, solve_planner, dual_bound, no_noise_bound):
        named = feature.removesuffix(" with pricing") if solve in (solve_planner, dual_bound) else feature
        with pytest.raises(InputError, match=f"it has {named}; use .*--method best"):
            solve(instance)
    with pytest.raises(InputError, match=instance.features[0]):
        last_period_policy(instance, [0, 0])
    if feature in ("whole units", "no last period", "a varying market"):
        with pytest.raises(InputError, match=f"{feature}, so it has no finite tree; use benchmark"):
            expected_profit(instance, None)
    if feature not in ("fixed order costs", "a price menu"):
        assert relaxation_bound(instance).value == math.inf
        with pytest.raises(InputError, match=instance.features[0]):
            RelaxationPolicy(instance)


@pytest.mark.parametrize("feature", ["fixed order costs", "a price menu"])
def test_ignoring_a_fixed_cost_or_a_menu_gives_a_bound(feature):
    instance, easier = load_instance(small_mapping(FEATURES[feature])), load_instance(small_mapping())
    earned = expected_profit(instance, DecouplingHeuristic(instance))
    assert earned <= upper_bound(instance).value * (1 + 1e-6) <= upper_bound(easier).value * (1 + 1e-6)
    assert earned < expected_profit(easier, DecouplingHeuristic(easier))


def test_the_exact_solver_meets_the_newsvendor_when_sales_are_lost():
    demand = {"model": "fixed", "mean": 10, "price": 9, "unmet": "lost"}
    demand["additive"] = {"distribution": "discrete", "values": [[-4], [4]], "probabilities": [0.5, 0.5]}
    system = {"periods": 3, "components": ["part"], "products": ["item"], "bom": [[1]], "demand": demand}
    for holding, each in ((1, 50 - 1 * 4), (8, 5 * 6 - 2 * 4)):  # It stocks 14, or 6 and loses the rest.
        costs = {"procurement": 3, "assembly": 1, "holding": holding, "shortage": 2}
        assert solve_exact(system | {"costs": costs}).profit == pytest.approx(3 * each, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_sddp_holds_with_lost_sales_at_fixed_prices(seed):
    instance = mixed_instance(seed, ["lost", "fixed"], noise="discrete", lead_times=seed > 0)
    optimum, policy = solve_exact(instance).profit, solve_sddp(instance, tolerance=1e-4)
    assert (
        optimum - 1e-6 * abs(optimum)
        <= policy.bound.value
        <= min(optimum + 1e-3 * abs(optimum), no_noise_bound(instance).value)
    )
    assert expected_profit(instance, policy) + policy.bracket.allocation == pytest.approx(optimum, rel=1e-3)


def test_the_no_noise_bound_of_a_long_pipeline():
    assert no_noise_bound(reference_instance("slow-supply")).value == pytest.approx(23_125, abs=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_the_no_noise_planes_lie_above_the_value_of_every_state(seed):
    instance = random_instance(seed, lead_times=True, capacity=seed % 2, quirks=["discounting", "changing-costs"])
    planes = no_noise_planes(instance)
    for state in (instance.initial_state(), *(random_state(k, instance) for k in range(3))):
        stock, backlog, constant = (planes[key][state.period] for key in ("stock", "backlog", "constant"))
        height = stock[0] @ state.inventory + (stock[:-1] * state.pipeline).sum() + backlog @ state.backlog + constant
        assert solve_exact(instance, state).profit <= height + 1e-3


def test_best_is_sddp_where_that_converges_and_is_then_read_from_disk(monkeypatch):
    instance = reference_instance("w-falling")
    best = solve_best(instance)
    assert best.bracket.policy == "sddp" and best.bracket.closed and best.bound == tight_bound(instance)
    assert expected_profit(instance, best) == pytest.approx(3137.4047, rel=5e-4)
    monkeypatch.setattr(contest, "_contest", None)
    assert solve_best(instance).bracket == best.bracket


def test_best_is_dp_in_whole_units():
    instance = load_instance(REFERENCE_FOLDER / "whole-units" / "w-lost.toml")
    bracket = solve_best(instance).bracket
    assert bracket.policy == "dp" and bracket.closed and bracket.profit == solve_dp(instance).optimal_profit
    assert upper_bound(instance) == bracket.bound


def test_a_varying_market_gets_the_mean_of_its_markets_bounds_and_a_policy_that_needs_no_telling():
    instance = load_instance(small_mapping(FEATURES["a varying market"]))
    best = solve_best(instance, time_limit=1)
    assert best.bound == upper_bound(instance) == markets_bound(instance) and not best.bracket.closed
    assert best.bracket.policy == "estimating" and best.has_memory


@pytest.mark.parametrize("moves", [{"drift": {"persistence": 0.9, "std": 0.4}}, {"history": dated_history()}])
def test_with_demand_that_moves_there_is_no_bound_and_the_reason_is_given(moves):
    instance = stocked(moves)
    assert tight_bound(instance).value == math.inf and "its level moves" in upper_bound(instance).reason
    report = benchmark(instance, ["heuristic", "no-safety-stock"], 50)
    assert "no upper bound is known: every bound assumes" in str(report) and report["heuristic"].excess_cost is None
    for bound in (markets_bound, decomposition_bound, stochastic_program_bound, dual_bound):
        with pytest.raises(InputError, match=r"drifting demand|a sales history"):
            bound(edited(instance, {"vary.level": [0.9, 1.1]}) if bound is markets_bound else instance)


def test_best_follows_a_level_that_moves():
    best = solve_best(stocked({"drift": {"persistence": 0.95, "std": 0.5}}, ["a"], periods=40), time_limit=10)
    assert best.bracket.policy == "forecasting" and not best.bracket.closed and "its level moves" in best.note


def test_best_brackets_a_long_pipeline_within_a_percent():
    best = solve_best(reference_instance("slow-supply"), time_limit=4)
    assert best.bound.kind == "dual" and not best.bracket.closed and "approximate" in best.note
    # A policy trained through the simulator's gradient earns 22,181 +- 8.
    assert 22_100 < best.bracket.profit < best.bound.value + best.bracket.width_ci95
    assert 22_173 - 2 * best.bound.ci95 < best.bound.value < 1.01 * best.bracket.profit


@pytest.mark.slow
@pytest.mark.parametrize("seed", DOZEN[::5])
def test_best_brackets_random_systems_within_a_percent(seed):
    bracket = solve_best(supply_system(seed), time_limit=20).bracket
    assert bracket.width + bracket.width_ci95 < 0.01 * bracket.bound.value


def test_every_convex_built_in_ships_with_its_bracket_which_goes_by_the_numbers():
    assert [name for name in BUILT_INS if not load_instance(name).features and not known_bracket(name)] == []
    content = load_instance("w-model").to_dict()
    assert known_bracket(content | {"name": "mine"}) == known_bracket("w-model")
    assert known_bracket(content | {"discount": 0.999}) is None


NAMES = [entry["name"] for entry in json.loads(SHIPPED.read_text())["brackets"].values()]
QUICK = ("fixed-price", "fixed-cost")


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in NAMES])
def test_a_shipped_bracket_is_what_solving_gives(name):
    shipped, solved = known_bracket(name), solve_best(name).bracket
    noise, settling = 2 * shipped.width_ci95, 5e-4 * abs(shipped.bound.value)  # A time limit may end a run earlier.
    assert solved.bound.value == pytest.approx(shipped.bound.value, abs=2 * shipped.bound.ci95 + settling)
    assert solved.profit == pytest.approx(shipped.profit, abs=noise + settling)
