from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from moving import dated_history, moving_instance, stocked

from ato_gym import InputError, State, benchmark, load_instance
from ato_gym._kernels.simulator import Simulator
from ato_gym.baselines import DecouplingHeuristic
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.policies.forecasting import ForecastingPolicy, policy, rule
from ato_gym.baselines.policies.forecasting.smoothing import Smoother, ToldSmoother
from ato_gym.instances.loading import edited
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.evaluator import MonteCarloEvaluator

NOISE = {"additive": {"distribution": "normal", "std": 2}}
DRIFT = {"drift": {"persistence": 0.9, "std": 0.3}}


def quick(instance):
    return ForecastingPolicy(instance, tuned=False)


def after(instance, sales, **fields):
    """The first state, with these sales in each period of its past."""
    past = np.broadcast_to(np.asarray(sales, float), (instance.window, len(instance.products)))
    return replace(instance.initial_state(), past_sales=past, **fields)


def advantage(instance, one, other, episodes=100):
    """The lower end of the interval of the paired difference."""
    evaluator = MonteCarloEvaluator(instance, episodes, 0)
    return np.subtract(*evaluator.difference(evaluator.play(one), evaluator.play(other)))


def test_forecasts_and_their_spread_match_the_simulated_demand():
    instance = stocked(NOISE | DRIFT, ["a"])
    episodes = Episodes(Simulator(instance), 0, 4_000)
    forecast = Smoother(instance).forecast(episodes.first_state(), 4, np.ones(1), np.ones(1), np.full(1, 8.0))
    demand = np.array([step.demand[:, 0] for step in episodes.run(quick(instance), 4)])
    predicted, error = 20 * forecast.factor.sum(axis=0)[0], demand.sum(axis=0) - 20 * forecast.factor.sum(axis=0)[0]
    assert abs(error.mean()) < 0.7 and abs(np.polyfit(predicted, error, 1)[0]) < 0.06
    assert 400 * forecast.variance.sum(axis=0).mean() == pytest.approx(np.mean(error**2), rel=0.1)


def test_with_a_steady_level_it_is_the_newsvendor():
    instance = stocked(NOISE | {"drift": {"persistence": 0, "std": 0}}, supply={"lead_time": 3})
    level = quick(instance).decide(after(instance, 20 + 2 * (-1) ** np.arange(16)[:, None])).order_up_to
    assert level == pytest.approx(80 + NormalDist().inv_cdf(1 / 1.1) * 2 * 2, abs=0.2)


@pytest.mark.parametrize("std", [0, 0.1, 0.5])
def test_it_follows_a_level_that_doubles_whatever_the_instance_expected(std):
    instance = stocked(NOISE | {"drift": {"persistence": 0.9, "std": std}}, supply={"lead_time": 3})
    usual, doubled = (quick(instance).decide(after(instance, sales)).order_up_to for sales in (20, 40))
    assert (doubled > 4 * 40 * 0.97).all() and (doubled < 2.1 * usual).all()


def test_safety_stock_grows_with_its_own_errors():
    instance = stocked(NOISE | DRIFT, supply={"lead_time": 3})
    swings = np.r_[15 * (-1) ** np.arange(12), np.zeros(4)]
    calm, wild = quick(instance).decide(after(instance, 20 + np.c_[0 * swings, swings])).order_up_to
    assert wild > calm + 20


def test_sales_that_sold_out_count_as_more():
    instance = stocked(NOISE | DRIFT | {"unmet": "lost"})
    served, short = quick(instance).decide(after(instance, 12, past_stockouts=np.tile([0.0, 1], (16, 1)))).order_up_to
    assert served < 17 and short > 24


def test_a_quick_part_is_held_back_when_the_slow_one_will_be_short():
    changes = {"components": ["slow", "quick"], "bom": [[1], [1]], "supply": {"lead_time": [4, 0]}}
    instance = stocked(NOISE | DRIFT, ["a"], **changes)
    ample, scarce = (quick(instance).decide(after(instance, 20, inventory=[x, 0.0])).order_up_to[1] for x in (60, 5))
    assert ample > 22 and scarce < 17


def test_prices_answer_a_coming_shortage_and_overstock():
    instance = edited(load_instance("lead-time"), {"demand.drift": DRIFT["drift"]})
    first = instance.initial_state()
    empty, full = (
        quick(instance).decide(replace(first, inventory=np.full(3, x), pipeline=0 * first.pipeline)) for x in (0.0, 900)
    )
    assert (empty.expected_demand < instance.riskless_demand[0]).all()
    assert (full.expected_demand > instance.riskless_demand[0]).all()


@pytest.mark.parametrize("cycle", [0.01, 3, 400])
def test_a_range_of_positions_is_short_as_often_as_the_newsvendor(cycle):
    shift = rule._shift_for_cycles(np.array(cycle), np.array(1 / rule._LOGISTIC), np.array(0.1))
    positions = np.log(9) - shift + np.linspace(0, cycle, 20_001)
    assert np.mean(1 / (1 + np.exp(positions))) == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_it_plays_any_mix_of_options_from_what_a_policy_may_see(seed):
    instance = moving_instance(seed)
    player, episodes = quick(instance), Episodes(Simulator(instance), seed, 3)
    state = episodes.first_state()
    for step in episodes.transitions(player):
        decision = player.decide(state.visible())
        arrays = {name: part[0] for name, part in vars(state.visible()).items() if isinstance(part, np.ndarray)}
        np.testing.assert_allclose(player.decide(State(state.period, **arrays)).order_up_to, decision.order_up_to[0])
        is_up = 1 if state.supplier_up is None else state.supplier_up
        np.testing.assert_allclose(step.order, (decision.order_up_to - state.position) * is_up, atol=1e-3)
        state = step.state


def test_tuning_helps_and_meets_no_test_date(monkeypatch):
    monkeypatch.setattr(policy, "_MOST_PERIODS", 1_000)
    history = dated_history(200)
    other = history | {"sales": history["sales"] * np.where(np.arange(200) < 120, 1, 9)[:, None], "split": "test"}
    instance = stocked({"history": history}, periods=30, supply={"lead_time": 2})
    tuned = ForecastingPolicy(instance)
    assert (
        ForecastingPolicy(stocked({"history": other}, periods=30, supply={"lead_time": 2})).settings == tuned.settings
    )
    assert advantage(instance, tuned, quick(instance)) > 0


def test_where_demand_does_not_move_it_plays_the_heuristic_and_says_so():
    player, heuristic = ForecastingPolicy("w-model"), DecouplingHeuristic("w-model")
    state = player.instance.initial_state()
    assert player.decide(state).order_up_to.tolist() == heuristic.decide(state).order_up_to.tolist()
    assert "plays the heuristic" in player.note


def test_told_forecasts_and_their_spread_match_the_simulated_demand():
    instance = stocked(NOISE | DRIFT, ["a"])
    episodes = Episodes(Simulator(instance), 0, 4_000)
    forecast = ToldSmoother(instance).forecast(episodes.first_state(), 4, *np.ones((3, 1)))
    demand = np.array([step.demand[:, 0] for step in episodes.run(quick(instance), 4)])
    predicted = 20 * forecast.factor.sum(axis=0)[0]
    error = demand.sum(axis=0) - predicted
    assert abs(error.mean()) < 0.5 and abs(np.polyfit(predicted, error, 1)[0]) < 0.03
    assert 400 * forecast.variance.sum(axis=0).mean() == pytest.approx(np.mean(error**2), rel=0.1)


@pytest.mark.parametrize("demand", [NOISE | DRIFT, {"history": dated_history()}], ids=["drift", "history"])
def test_told_is_a_reference_that_gains_from_the_level_and_cannot_decide_for_a_planner(demand, monkeypatch):
    monkeypatch.setattr(policy, "_MOST_PERIODS", 300)
    instance = stocked(demand)
    report = benchmark(instance, ["forecasting", "told"], episodes=200)
    evaluator = MonteCarloEvaluator(report.system, 200, 0)
    gain, ci95 = evaluator.difference(*(evaluator.play(report.players[name]) for name in ("told", "forecasting")))
    assert gain > 3 * ci95
    assert "reference" in report["told"].note and report["forecasting"].gap_to_best == 0
    with pytest.raises(InputError, match="only a simulation knows"):
        BUILT_IN["told"].build(instance).decide(after(instance, 20))
