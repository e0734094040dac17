"""Drift and histories against their closed forms and their dates."""

from dataclasses import replace

import numpy as np
import pytest
from moving import dated_history, moving_instance, stocked

from ato_gym import Decision, load_instance
from ato_gym._kernels.simulator import Simulator
from ato_gym.instances.loading import edited, with_split
from ato_gym.model.past import demand_at, level_given_past, smoothed_factor
from support import wild_decision

RHO, SIGMA, COMMON = 0.8, 0.5, 0.3
DRIFT = {"persistence": RHO, "std": SIGMA, "common": COMMON}
COUNTS = {"distribution": "negative-binomial", "dispersion": 3}


def play(instance, count, periods=None, level=0.0, **beginning):
    """The first state, and each period's transition. Episodes are strung together for as long as it takes."""
    simulator, steps = Simulator(instance), []
    first = state = simulator.begin(0, count, **beginning)
    decision = Decision(np.full(len(instance.bom), level), instance.riskless_demand[0])
    for t in range(periods or instance.periods):
        episode, period = divmod(t, instance.periods)
        steps.append(simulator.step(replace(state, period=period), decision, simulator.luck(0, count, period, episode)))
        state = steps[-1].state
    return first, steps


def assert_mean(values, expected):
    """Within four standard errors, over independent rows."""
    assert (np.abs(values.mean(axis=0) - expected) <= 4 * values.std(axis=0) / np.sqrt(len(values))).all()


def test_drifting_counts_have_their_moments_in_the_past_in_the_episode_and_across_a_join():
    first, steps = play(stocked({"drift": DRIFT, "counts": COUNTS, "window": 4}, periods=3), 60_000, periods=6)
    excess = np.concatenate([first.past_sales, np.stack([step.demand for step in steps], axis=1)], axis=1) - 20
    assert_mean(excess, 0)
    assert_mean(excess**2, 3 * 20 + 400 * np.expm1(SIGMA**2))
    for lag in (1, 2, 5):
        assert_mean(excess[:, lag:] * excess[:, :-lag], 400 * np.expm1(SIGMA**2 * RHO**lag))
    assert_mean(excess[..., 0] * excess[..., 1], 400 * np.expm1(COMMON * SIGMA**2))


def test_the_factor_multiplies_continuous_noise_too():
    noise = {"distribution": "discrete", "values": [[-4, -4], [4, 4]], "probabilities": [0.5, 0.5]}
    first, (step,) = play(stocked({"drift": DRIFT, "additive": noise}, periods=1), 50)
    assert set((step.demand / first.factor).round(9).ravel()) == {16, 24}


@pytest.mark.parametrize("noise", [{"counts": COUNTS}, {"additive": {"distribution": "normal", "std": 5}}])
def test_the_luck_that_the_gain_leaves_out_has_mean_zero_even_when_the_past_was_busy(noise):
    instance = stocked({"drift": DRIFT} | noise, periods=1)
    first, (step,) = play(instance, 40_000)
    luck = step.profit + instance.state_value(step.state) - instance.state_value(first) - step.gain
    np.testing.assert_allclose(luck, 3 * (step.demand - 20 * first.factor).sum(axis=1), atol=1e-9)
    busy = first.past_sales[:, -1].sum(axis=1) > 50
    assert_mean(luck[busy], 0)
    assert step.demand[busy].mean() > 25


def test_a_history_s_demand_is_its_factor_times_the_mean_rounded_and_has_no_luck():
    instance = stocked({"history": dated_history(), "counts": COUNTS})
    first, steps = play(instance, 200)
    dates = first.date + np.arange(-16, 10)
    sales = np.concatenate([first.past_sales, np.stack([step.demand for step in steps], axis=1)], axis=1)
    assert np.array_equal(sales[..., 0], np.rint(20 * (dates + 1) / 30.5)) and (sales[..., 1] == 20).all()
    change = instance.state_value(steps[0].state) - instance.state_value(first)
    np.testing.assert_allclose(steps[0].gain, steps[0].profit + change)


@pytest.mark.parametrize(("split", "firsts"), [("train", range(20, 55)), ("test", range(60, 95))])
def test_counted_periods_start_on_every_date_that_keeps_them_in_the_split_whatever_the_warm_up(split, firsts):
    simulator = Simulator(stocked({"history": dated_history(split=split, warm_up=4)}))
    counted = simulator.begin(0, 2_000).date + 4
    assert set(counted.ravel()) == set(firsts)
    assert np.array_equal(simulator.begin(0, 2_000, warm_up=150).date + 150, counted)


@pytest.mark.parametrize("split", ["train", "test"])
def test_no_warm_up_looks_ahead_and_training_never_meets_a_test_date_however_long_it_plays(split):
    first, steps = play(stocked({"history": dated_history(split=split)}), 100, periods=250, warm_up=130)
    met = np.c_[first.past_sales[..., 0], np.transpose([step.demand[:, 0] for step in steps])]
    dates = np.rint(met / 20 * 30.5 - 1)
    before, counted = dates[:, : 16 + 130], dates[:, 16 + 130 :][:, :10]
    assert (before.max(axis=1) < counted[:, 0]).all() and (np.diff(counted) == 1).all()
    assert dates.max() == (59 if split == "train" else 99)


def test_each_product_draws_its_own_series_and_all_share_the_date():
    instance = load_instance("chain-19:history=grocery")
    first = Simulator(instance).begin(0, 2_000)
    assert set(first.series.ravel()) == set(range(154)) and first.date.shape == (2_000, 1)
    assert abs(np.corrcoef(first.series.T)[0, 1]) < 0.1
    assert np.array_equal(first.factor, instance.history.factors[first.date.astype(int), first.series.astype(int)])
    assert np.array_equal(Simulator(with_split(instance, "test")).begin(0, 2_000).series, first.series)


@pytest.mark.parametrize("seed", range(16))
def test_nothing_seen_before_a_decision_depends_on_this_or_a_later_period_s_luck(seed):
    """Two worlds share all that happened before a period, and differ in its factors, its luck and all that follows."""
    instance, rng = moving_instance(seed), np.random.default_rng(seed)
    simulator = Simulator(instance)
    state = simulator.begin(0, 20)
    for t in range(instance.periods):
        decision, luck = wild_decision(rng, instance, state), simulator.luck(0, 20, t)
        step = simulator.step(state, decision, luck)
        if instance.drift:
            other = simulator.step(state, decision, luck._replace(drift=luck.drift + 1))
        else:
            other = simulator.step(replace(state, date=state.date - 1), decision, luck)
        assert (other.state.factor != step.state.factor).any()
        for name, seen in vars(step.state.visible()).items():
            assert np.array_equal(seen, getattr(other.state.visible(), name)), name
        state = step.state


def test_under_lost_sales_the_past_holds_sales_and_says_which_periods_sold_out():
    instance = stocked({"drift": DRIFT, "counts": COUNTS, "unmet": "lost", "window": 10})
    first, steps = play(instance, 30, level=18)
    demand, last = np.stack([step.demand for step in steps], axis=1), steps[-1].state
    assert first.past_prices is None and not first.past_stockouts.any()
    assert np.array_equal(last.past_sales, np.minimum(demand, 18)) and np.array_equal(last.past_stockouts, demand > 18)


def test_the_past_s_prices_tell_the_demand_that_was_expected():
    instance = edited(load_instance("w-model"), {"demand.drift": DRIFT | {"std": 0}, "demand.additive": None})
    instance = edited(instance, {"demand.multiplicative": None, "demand.window": 5})
    simulator, rng = Simulator(instance), np.random.default_rng(0)
    state = simulator.begin(0, 3)
    for t in range(instance.periods):
        np.testing.assert_allclose(demand_at(instance, state), state.past_sales)
        np.testing.assert_allclose(smoothed_factor(instance, replace(state, past_sales=2 * state.past_sales)), 2)
        state = simulator.step(state, wild_decision(rng, instance, state), simulator.luck(0, 3, t)).state


@pytest.mark.parametrize(
    "noise", [{"counts": COUNTS}, {"counts": COUNTS, "mean": 2}, {"additive": {"distribution": "normal", "std": 3}}]
)
def test_the_level_given_the_past_is_about_calibrated(noise):
    instance = stocked({"drift": DRIFT | {"persistence": 0.95}} | noise)
    state = Simulator(instance).begin(0, 5_000)
    level, variance = level_given_past(instance, state.visible())
    errors = (instance.drift.level(state.factor) - level) / np.sqrt(variance)
    assert abs(errors.mean()) < 0.1 and errors.std() == pytest.approx(1, abs=0.1)
    assert variance.mean() < 0.6 * SIGMA**2


def test_an_instance_s_own_past_starts_every_episode_and_its_level_goes_on():
    demand = {"drift": DRIFT | {"persistence": 0.99}, "counts": {"distribution": "poisson"}, "window": 8}
    first, steps = play(stocked(demand, initial={"past_sales": [[40, 10]] * 8}), 2_000)
    assert (first.past_sales == [40, 10]).all()
    np.testing.assert_allclose(steps[0].demand.mean(axis=0), [40, 10], rtol=0.1)


def test_a_period_that_sold_out_does_not_lower_the_level():
    demand = {"drift": DRIFT, "counts": COUNTS, "unmet": "lost", "window": 3}
    instance = stocked(demand, initial={"past_sales": 2, "past_stockouts": {"a": [1, 1, 1], "b": [0, 0, 0]}})
    level, variance = level_given_past(instance, instance.initial_state())
    assert (level[0], variance[0]) == pytest.approx((0, SIGMA**2)) and level[1] < -0.5
