from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from ato_gym import Decision, InputError, State, load_instance
from ato_gym._kernels.simulator import Simulator
from ato_gym.envs.items import (
    COMPONENT_ACTIONS,
    COMPONENT_FEATURES,
    FEATURE_LIMIT,
    PRODUCT_ACTIONS,
    PRODUCT_FEATURES,
    ItemView,
)
from ato_gym.envs.items.moments import arrival_times, delay_moments, demand_moments
from ato_gym.instances.generated import MOST_COMPONENTS, MOST_PRODUCTS, random_system
from ato_gym.model.options import Option
from support import QUIRKS, random_instance, small_mapping


def actions(instance, count, draw=np.zeros):
    components, products = instance.bom.shape
    return draw((count, components, len(COMPONENT_ACTIONS))), draw((count, products, len(PRODUCT_ACTIONS)))


def visited(view, periods, count=4):
    """The state that random actions lead to."""
    simulator, rng = Simulator(view.instance), np.random.default_rng(0)
    state = simulator.begin(0, count)
    for t in range(periods):
        decision = view.decide(state, *actions(view.instance, count, lambda shape: rng.uniform(-0.3, 0.3, shape)))
        state = simulator.step(state, decision, simulator.luck(0, count, t)).state
    return state


def check_bounded(instance):
    view = ItemView(instance)
    state = visited(view, min(instance.periods, 3))  # the end of a short episode is observed too
    for seen in map(view.observe, (state, state.hidden(), replace(state, inventory=state.inventory + 1e9))):
        assert seen["components"].shape == (4, len(instance.components), len(COMPONENT_FEATURES))
        assert seen["products"].shape == (4, len(instance.products), len(PRODUCT_FEATURES))
        assert all(x.dtype == np.float32 and np.abs(x).max() <= FEATURE_LIMIT for x in seen.values())
    bom = np.zeros_like(instance.bom)
    bom[tuple(view.edges)] = view.quantities
    np.testing.assert_allclose(bom, instance.bom, rtol=1e-6)


def test_random_systems_have_every_option_and_bounded_features():
    systems = [random_system("train", index) for index in range(30)]
    assert set().union(*(system.options for system in systems)) == set(Option) - {Option.DRIFT, Option.HISTORY}
    for system in systems:
        assert len(system.components) <= MOST_COMPONENTS and len(system.products) <= MOST_PRODUCTS
        check_bounded(system)


def test_splits_are_fixed_and_apart():
    assert (
        random_system("test", 3).fingerprint
        == "fb643ebfa11795e9d1bea924f19291cb"
        != random_system("train", 3).fingerprint
    )
    with pytest.raises(InputError, match="split"):
        random_system("validation", 0)
    with pytest.raises(InputError, match="index"):
        random_system("test", 1_000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("quirk", QUIRKS)
def test_odd_systems(quirk):
    check_bounded(random_instance(np.random.default_rng(1), quirks=[quirk]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unmet", ["lost", "backlog"])
def test_zeros(unmet):
    demand = {"model": "fixed", "mean": [0, 4], "price": 0, "unmet": unmet}
    changes = {"demand": demand, "costs.holding": [0, 1, 0], "costs.shortage": 0, "costs.ordering": 1}
    check_bounded(load_instance(small_mapping(changes | {"supply": {"lead_time": [5, 0, 1], "capacity": [0, 1, 9]}})))


@pytest.mark.parametrize(("lead_time", "penalty"), [(0, 9), (3, 4), (6, 39)])
def test_zero_actions_are_the_newsvendor_where_demand_waits(lead_time, penalty):
    instance = load_instance(f"fixed-cost:ordering=0,lead_time={lead_time},penalty={penalty}")
    decision = ItemView(instance).decide(Simulator(instance).start(1), *actions(instance, 1))
    assert decision.order_up_to.item() == poisson.ppf(penalty / (penalty + 1), 10 * (lead_time + 1))


def test_zero_actions_are_near_the_published_s_and_S():
    instance, stock = load_instance("fixed-cost"), np.arange(20.0)[:, None]  # (6, 40)
    levels = ItemView(instance).decide(State(0, stock, 0 * stock), *actions(instance, 20)).order_up_to
    assert abs(stock[levels > stock].max() - 6) <= 1 and abs(levels[0, 0] - 40) <= 3


def test_a_quick_part_waits_for_a_slow_one():
    instance = load_instance("assembly")
    view, stock = ItemView(instance), np.array([[0.0, 30, 30, 30], [0, 30, 30, 0]])
    state = State(0, stock, np.zeros((2, 1)), np.zeros((2, 3, 4)))
    ample, short = view.decide(state, *actions(instance, 2)).order_up_to[:, 0]
    assert short < ample


def test_prices_answer_stock():
    instance = load_instance(small_mapping({"periods": 9, "supply": {"lead_time": 2}}))
    state = State(0, np.array([[0.0] * 3, [900] * 3]), np.zeros((2, 2)), np.zeros((2, 2, 3)))
    short, ample = ItemView(instance).decide(state, *actions(instance, 2)).expected_demand
    assert (short < instance.riskless_demand[0]).all() and (instance.riskless_demand[0] < ample).all()


@pytest.mark.parametrize("name", ["workshop", "long-lead"])
def test_nearest_inverts_decide(name):
    view, rng = ItemView(load_instance(name)), np.random.default_rng(2)
    state = visited(view, 9, 32)
    wanted = view.decide(state, *actions(view.instance, 32, lambda shape: rng.uniform(-0.2, 0.2, shape)))
    found = view.decide(state, *view.nearest(state, wanted))
    for part in vars(Decision(0, 0)):
        np.testing.assert_allclose(getattr(found, part), getattr(wanted, part), atol=1e-2)


def test_arrivals_and_delays_by_hand():
    late = {"values": [1, 3], "probabilities": [0.25, 0.75]}
    supply = {"lead_time": [late, 0, 2], "failure": [0, 0.1, 0], "recovery": 0.4}
    instance = load_instance(small_mapping({"supply": supply}))
    # The newest order comes now with a chance of a quarter. Older ones have missed that chance.
    np.testing.assert_allclose(
        arrival_times(instance, np.array([3, 0, 2]))[0].T, [[1, 0, 0, 0], [0, 1, 0, 0], [0.25, 0, 0.75, 0]]
    )
    waits = np.arange(200)
    chances = np.where(waits, 0.2 * 0.4 * 0.6 ** (waits - 1.0), 0.8)
    delay, mean = delay_moments(instance, np.full((1, 3), 9.0)), chances @ waits
    np.testing.assert_allclose(delay.mean, [2.5, mean, 2])
    np.testing.assert_allclose(delay.variance[0], [0.75, chances @ (waits - mean) ** 2, 0], atol=1e-12)
    np.testing.assert_allclose(delay.third[0], [-0.75, chances @ (waits - mean) ** 3, 0], atol=1e-12)


def test_variance_of_clipped_noise():
    instance = load_instance("paper")
    moments, _ = demand_moments(instance, instance.riskless_demand)
    drawn = Simulator(instance).shocks(0, 40_000, 2)[:, 1:]
    np.testing.assert_allclose(moments.variance[2], drawn.var(axis=0), rtol=0.02)


def test_bad_actions_are_refused():
    view = ItemView(instance := load_instance("workshop"))
    state, (components, products) = visited(view, 0), actions(instance, 4)
    with pytest.raises(InputError, match="components need the shape"):
        view.decide(state, components[:, :1], products)
    with pytest.raises(InputError, match="products hold NaN"):
        view.decide(state, components, products * np.nan)
