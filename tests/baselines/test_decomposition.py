"""The bound for instances that are not convex."""

import math

import numpy as np
import pytest
from small_systems import small_system

from ato_gym import load_instance
from ato_gym.baselines import DecouplingHeuristic, solve_exact
from ato_gym.baselines.bounds.decomposition import decomposition_bound, one_component, shares
from ato_gym.baselines.bounds.decomposition.bound import with_shorter_lead_times
from ato_gym.baselines.bounds.decomposition.shares import decompose
from ato_gym.baselines.solvers.dp import solve_dp
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import OPTIONS, QUIRKS, mixed_instance, random_instance


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


@pytest.mark.parametrize("seed", seeds(16, 160))
def test_it_is_above_the_optimum_in_whole_units_on_any_grid(seed, monkeypatch):
    instance = small_system(seed)
    optimum = solve_dp(instance).optimal_profit
    assert decompose(instance)["value"] >= optimum - 1e-6
    if instance.endless:
        assert with_shorter_lead_times(instance) >= optimum - 1e-6
    monkeypatch.setattr(one_component, "_STEPS", 6)
    assert decompose(instance)["value"] >= optimum - 1e-2
    monkeypatch.setattr(shares, "_SWEEP_SECONDS", 1e3)  # Only the fewest charges are affordable.
    assert decompose(instance)["value"] >= optimum - 1e-2


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_it_is_above_the_optimum_of_a_convex_instance(seed):
    quirks = [QUIRKS[seed % len(QUIRKS)]]
    instance = random_instance(seed, quirks=quirks, lead_times=seed % 2, capacity=seed % 3 == 0)
    bound = decomposition_bound(instance)
    assert bound.exact and bound.value >= solve_exact(instance).profit - 1e-6 * abs(bound.value)


@pytest.mark.parametrize("seed", seeds(3, 30))
def test_it_is_above_the_heuristic_with_any_features(seed):
    rng = np.random.default_rng(seed)
    options = [option for option in OPTIONS if option != "vary" and rng.random() < 0.5]
    instance = mixed_instance(rng, options, components=2, products=2, periods=30 if "endless" in options else 4)
    outcome, bound = (
        MonteCarloEvaluator(instance, 500, seed).play(DecouplingHeuristic(instance)),
        decomposition_bound(instance),
    )
    assert outcome.scores.mean() <= bound.value + 2 * (outcome.ci95 + bound.ci95)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fixed-cost:mean=10", {}),
        ("fixed-cost:mean=2,ordering=9,lead_time=2", {"supply.capacity": 5}),
        ("fixed-cost:mean=2,ordering=9,lead_time=2,periods=9", {"endless": None, "initial.inventory": [3]}),
        ("lost-sales:lead_time=0,ordering=20", {}),
    ],
)
def test_it_is_the_optimum_of_one_item_whose_position_says_all(name, changes):
    instance = edited(load_instance(name), changes)
    assert decompose(instance)["value"] == pytest.approx(solve_dp(instance).optimal_profit, rel=2e-4)


def test_with_continuous_quantities_it_nears_the_economic_order_quantity():
    # An order every fourth period pays 64 and holds 30 + 20 + 10; waiting is too dear.
    bound = decomposition_bound(edited(load_instance("fixed-cost:mean=10"), {"demand.counts": None}))
    assert -(64 + 60) / 4 <= bound.value <= -0.98 * (64 + 60) / 4


def test_sampled_noise_gives_an_estimate_with_an_interval():
    bound = decomposition_bound("fixed-cost:mean=900,ordering=0")
    assert not bound.exact and 0 < bound.ci95 < 0.1
    optimum = -30 * 10 * math.exp(-(1.2816**2) / 2) / math.sqrt(2 * math.pi)  # of the normal newsvendor
    assert optimum * 1.01 < bound.value < optimum * 0.85


def test_a_long_lead_time_is_bounded_by_a_shorter_one(monkeypatch):
    monkeypatch.setattr("ato_gym.baselines.bounds.decomposition.bound._MOST_WORK", 3e7)
    bound = decomposition_bound("lost-sales:lead_time=9,penalty=4")
    assert (bound.kind, round(bound.value, 2)) == ("shorter-lead-times", -4.73)
    assert decomposition_bound("lost-sales:lead_time=9,penalty=4", allocation="agent").allocation == "any"


def test_for_one_backlogged_item_no_time_goes_to_shorter_lead_times(monkeypatch):
    monkeypatch.setattr("ato_gym.baselines.bounds.decomposition.bound.solve", None)
    assert decomposition_bound("fixed-cost:mean=8,ordering=50,lead_time=3").kind == "decomposition"


@pytest.mark.parametrize("changes", [{"vary.level": [0.5, 1.5]}, {"costs.shortage": 0}])
def test_where_it_does_not_hold_there_is_none(changes):
    bound = decomposition_bound(edited(load_instance("fixed-cost"), changes))
    assert bound.value == math.inf and bound.reason
