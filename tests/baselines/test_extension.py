"""The heuristic's extension to lost sales, whole units, fixed order costs, menus and endless instances."""

import json
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import stats

from ato_gym import Decision, SolverError, State, load_instance
from ato_gym.baselines import DecouplingHeuristic, NoSafetyStockPolicy, two_stage
from ato_gym.baselines.policies.markets import ToldHeuristic
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.scenarios import scenarios
from support import REFERENCE_FOLDER, mixed_instance, small_mapping


def one_item(mean=5, shortage=4, lead=0, ordering=0, unmet="lost", counts="poisson", periods=300):
    costs = {"procurement": 0, "assembly": 0, "holding": 1, "shortage": shortage, "ordering": ordering}
    demand = {"model": "fixed", "mean": mean, "price": 0, "unmet": unmet, "counts": {"distribution": counts}}
    items = {"components": ["item"], "products": ["item"], "bom": [[1]], "supply": {"lead_time": lead}}
    return load_instance({"periods": periods, "endless": True, "costs": costs, "demand": demand, **items})


def profit(instance, policy=None, episodes=400):
    return MonteCarloEvaluator(instance, episodes, 0).play(policy or DecouplingHeuristic(instance)).scores.mean()


@pytest.mark.parametrize(("unmet", "lead"), [("lost", 0), ("backlog", 0), ("backlog", 3)])
def test_one_item_gets_the_newsvendors_whole_quantile(unmet, lead):
    heuristic = DecouplingHeuristic(one_item(shortage=7, lead=lead, unmet=unmet, periods=2))
    assert (heuristic.base_stock == stats.poisson.ppf(7 / 8, 5 * (lead + 1))).all()
    assert "own extension" in heuristic.note and "whole units" in heuristic.note


@pytest.mark.parametrize(
    ("system", "optimum", "excess"),
    [
        ({"lead": 1}, 4.04, 0.06),
        ({"lead": 4}, 4.73, 0.12),
        ({"lead": 4, "shortage": 39}, 10.79, 0.04),
        ({"lead": 4, "shortage": 19, "counts": "geometric"}, 22.95, 0.06),
        ({"lead": 2, "shortage": 14, "ordering": 5}, 11.46, 0.07),
        ({"mean": 10, "shortage": 9, "ordering": 64, "unmet": "backlog"}, 35.022, 0.02),
        ({"mean": 25, "shortage": 9, "ordering": 64, "unmet": "backlog"}, 54.262, 0.02),
        ({"mean": 64, "shortage": 9, "ordering": 64, "unmet": "backlog"}, 78.402, 0.02),
    ],
)
def test_it_is_near_the_optimal_cost_on_the_published_test_beds(system, optimum, excess):
    assert -0.01 < -profit(one_item(**system)) / optimum - 1 < excess


@pytest.mark.parametrize(("name", "gap"), [("w-lost", 0.08), ("priced-batches", 0.03)])
def test_it_is_near_the_optimum_with_a_price_menu(name, gap):
    path = REFERENCE_FOLDER / "whole-units" / f"{name}.toml"
    optimum = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))["optimal_profit"]
    assert -0.01 < 1 - profit(load_instance(path), episodes=20_000) / optimum < gap


def test_a_lost_sale_forfeits_its_price():
    """With 4 more or less demand, at even chances, stock pays if the margin exceeds the holding cost of 1."""
    noise = {"distribution": "discrete", "values": [-4, 4], "probabilities": [0.5, 0.5]}
    changes = {"demand.counts": None, "demand.additive": noise, "costs.procurement": 10}
    for price, level in ((10.9, 16), (11.1, 24)):
        instance = edited(one_item(mean=20, shortage=0), changes | {"demand.price": price})
        assert DecouplingHeuristic(instance).base_stock[0, 0] == pytest.approx(level)


def test_nothing_is_ordered_where_no_order_can_pay():
    instance = one_item(ordering=10_000)
    assert DecouplingHeuristic(instance).decide(State(0, [0], [0])).order_up_to == 0
    nothing = {"model": "fixed", "mean": [[5, 5], [0, 0], [5, 5]], "price": 50, "unmet": "lost"}
    assert not DecouplingHeuristic(small_mapping({"demand": nothing})).base_stock[1].round(4).any()


def test_an_endless_backlog_stays_short_under_a_capacity():
    """The best price would sell 15 a period, and 10 can be made. With no noise that would earn 200 a period."""
    demand = {"model": "linear", "intercept": 40, "slope": 1, "counts": {"distribution": "poisson"}, "lower": 2}
    instance = edited(one_item(shortage=9, lead=1), {"demand": demand, "costs.procurement": 10, "supply.capacity": 10})
    assert 168 < profit(instance, episodes=100) < 200
    family = edited(instance, {"vary.level": [0.95, 1.05]})
    assert 168 < profit(family, ToldHeuristic(family), episodes=100) < 200


class Idle:
    def __init__(self, instance):
        self.instance = instance

    def decide(self, state):
        return Decision(state.position, 0 * state.backlog + self.instance.riskless_demand[state.period])


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_features_gets_allowed_decisions_that_beat_doing_nothing(seed):
    instance = mixed_instance(seed, periods=8)
    heuristic, evaluator = DecouplingHeuristic(instance, 64), MonteCarloEvaluator(instance, 300, 0)
    state = next(evaluator.transitions(heuristic, slice(0, 300))).state
    decision = heuristic.decide(state)
    order = decision.order_up_to - state.position
    assert (order >= 0).all() and (order <= instance.capacity[1] + 1e-9).all()
    assert not instance.whole_units or (order == np.rint(order)).all()
    assert not instance.levels or np.isclose(decision.expected_demand[:, None], instance.menu(1)).any(axis=1).all()
    gains = [
        sum(
            instance.discount**t * step.gain.mean()
            for t, step in enumerate(evaluator.transitions(policy, slice(0, 300)))
        )
        for policy in (heuristic, Idle(instance))
    ]
    assert gains[0] >= gains[1]


def test_newtons_method_gives_the_same_where_the_cones_of_logit_demand_stall(monkeypatch):
    stage = two_stage.single_period(edited(load_instance("m-model"), {"supply.capacity": 12}), 0)[0]
    solve = partial(two_stage.solve_stage, stage, scenarios(stage, 0, 64), two_stage.Earlier())
    expected = solve()
    monkeypatch.setattr(two_stage, "mean_revenue", Mock(side_effect=SolverError))
    found = solve()
    assert found.value == pytest.approx(expected.value, rel=1e-6) and not np.allclose(
        found.demand, stage.riskless_demand
    )
    np.testing.assert_allclose(np.r_[found.level, found.demand], np.r_[expected.level, expected.demand], rtol=1e-3)


def test_its_variant_keeps_whole_orders():
    instance = load_instance(REFERENCE_FOLDER / "whole-units" / "w-lost.toml")
    level = NoSafetyStockPolicy(instance).decide(instance.initial_state()).order_up_to
    assert (level == np.rint(level)).all() and level.any()


@pytest.mark.slow
def test_it_earns_on_workshop_no_less_than_was_released():
    assert profit(load_instance("workshop"), episodes=2_000) > 79.76
