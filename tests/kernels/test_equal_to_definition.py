"""The compiled step against the definition, on random instances with every mix of options."""

import gymnasium as gym
import numpy as np
import pytest
from moving import moving_instance

from ato_gym import load_instance
from ato_gym._kernels.simulator import Simulator
from ato_gym._kernels.tables import pack_tables
from ato_gym.envs.control_variate import NewsvendorControlVariate
from ato_gym.envs.scaling import Scaling
from ato_gym.model import assembly, dynamics
from support import OPTIONS, SUPPLY_OPTIONS, mixed_instance, random_state, wild_decision


def assert_same(actual, expected):
    for name, value in vars(expected).items():
        if name == "state":
            assert_same(actual.state, value)
        elif value is None:
            assert getattr(actual, name) is None
        else:
            np.testing.assert_allclose(getattr(actual, name), value, rtol=1e-9, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("seed", range(150))
def test_a_step_equals_the_definition(seed):
    rng = np.random.default_rng(seed)
    instance = mixed_instance(rng)
    simulator, count = Simulator(instance), 12 if instance.whole_units else 150  # 150 takes two rounds of lanes.
    state = random_state(rng, instance, count, period=0)
    for t in range(instance.periods):
        decision, shocks = wild_decision(rng, instance, state), simulator.shocks(seed, count, t)
        step = simulator.step(state, decision, shocks)
        assert_same(step, dynamics.step(instance, state, decision, shocks))
        state = (
            random_state(rng, instance, count, min(t + 1, instance.periods - 1)) if instance.whole_units else step.state
        )


@pytest.mark.parametrize("name", ["paper", "w-model", "m-model", "circulant", "circulant:J=4,n=2", "twin"])
def test_the_built_ins_equal_the_definition_even_among_ties(name):
    instance, rng = load_instance(name), np.random.default_rng(0)
    simulator, state = Simulator(instance), random_state(rng, instance, 300)
    decision, shocks = wild_decision(rng, instance, state), simulator.shocks(0, 300, state.period)
    assert_same(simulator.step(state, decision, shocks), dynamics.step(instance, state, decision, shocks))


@pytest.mark.parametrize(
    ("name", "bases"), [("paper", 54), ("w-model", 7), ("circulant", 0), ("circulant:J=4,n=2", 0), ("twin", 0)]
)
def test_bases_are_listed_only_where_the_allocation_is_unique(name, bases):
    rules = pack_tables(load_instance(name)).allocation.period
    assert set(rules["end_of_bases"] - rules["first_basis"]) == {bases}


@pytest.mark.parametrize("seed", range(60))
def test_an_environment_equals_the_array_code_around_the_definition(seed):
    rng = np.random.default_rng(1000 + seed)
    discrete = seed % 4 == 0
    instance = mixed_instance(rng, {"counts", "menu", *rng.choice(OPTIONS, 2)} if discrete else None, products=2)
    options = {"market": ("shown", "hidden")[seed % 3 == 0], "actions": "discrete" if discrete else "continuous"}
    envs, scaling, simulator = (
        gym.make_vec("ato_gym:ATO-v0", 5, instance=instance, **options),
        Scaling(instance, **options),
        Simulator(instance),
    )
    envs.action_space.seed(seed)
    observation, state = envs.reset(seed=seed)[0], simulator.start(5, market=simulator.markets(seed, 5))
    for t in range(instance.periods):
        np.testing.assert_allclose(observation, scaling.observe(state), atol=1e-6)
        action = envs.action_space.sample() * 1.2 - 0.1
        step = dynamics.step(instance, state, scaling.decode(state, action), simulator.shocks(seed, 5, t))
        observation, reward, terminated, truncated, info = envs.step(action)
        state, last = step.state, t + 1 == instance.periods
        np.testing.assert_allclose(reward, step.profit, rtol=1e-9, atol=1e-7)
        np.testing.assert_allclose(info["order"], step.order, rtol=1e-9, atol=1e-7)
        assert (terminated == (last and not instance.endless)).all() and (
            truncated == (last and instance.endless)
        ).all()
    np.testing.assert_allclose(observation, scaling.observe(state), atol=1e-6)


def with_supply_options(rng, *always):
    return mixed_instance(rng, {*always, *(one for one in OPTIONS + SUPPLY_OPTIONS if rng.random() < 0.4)})


@pytest.mark.parametrize("seed", range(80))
def test_a_step_with_rules_late_supply_and_order_sizes_equals_the_definition(seed):
    rng = np.random.default_rng(2000 + seed)
    instance = with_supply_options(rng)
    simulator, count = Simulator(instance), 12 if instance.whole_units else 140
    for t in range(instance.periods):
        state = random_state(rng, instance, count, t)
        decision, luck = wild_decision(rng, instance, state), simulator.luck(seed, count, t)
        assert_same(simulator.step(state, decision, luck), dynamics.step(instance, state, decision, luck))

        halfway, share = (
            dynamics.before_allocation(instance, state, decision, luck),
            rng.uniform(-0.2, 1.5, state.backlog.shape),
        )

        def allocate(seen, demand, halfway=halfway, share=share):
            assert_same(seen, halfway.state)
            return share * (demand + seen.backlog)

        assembled = assembly.cut(instance, share * halfway.state.owed, halfway.state.inventory, halfway.state.owed)
        expected = dynamics.after_allocation(instance, halfway, assembled, luck)
        assert_same(simulator.step(state, decision, luck, allocate), expected)


@pytest.mark.parametrize("seed", range(40))
def test_an_environment_with_those_options_equals_the_array_code_in_one_step_or_two(seed):
    rng = np.random.default_rng(3000 + seed)
    discrete, two_steps = seed % 4 < 1 + seed % 3 // 2, seed % 2 == 0
    instance = with_supply_options(rng, *("counts", "menu") * discrete)
    options = {"market": ("shown", "hidden")[seed % 5 == 0], "actions": "discrete" if discrete else "continuous"}
    options["allocation"] = "agent" if two_steps else "rule"
    envs, scaling = gym.make_vec("ato_gym:ATO-v0", 5, instance=instance, **options), Scaling(instance, **options)
    envs.action_space.seed(seed)
    simulator, observation = Simulator(instance), envs.reset(seed=seed)[0]
    state = simulator.begin(seed, 5)
    for t in range(instance.periods):
        np.testing.assert_allclose(observation, scaling.observe(state), atol=1e-6)
        action, luck = envs.action_space.sample(), simulator.luck(seed, 5, t)
        halfway = dynamics.before_allocation(instance, state, scaling.decode(state, action), luck)
        seen = halfway.state
        if two_steps:
            observation, reward, terminated, truncated, info = envs.step(action)
            assert not (reward.any() or terminated.any() or truncated.any() or info.get("cost", reward).any())
            np.testing.assert_allclose(observation, scaling.observe(seen), atol=1e-6)
            np.testing.assert_allclose(scaling.state_of(t, observation).owed, seen.owed, rtol=1e-3, atol=1e-4)
            action = envs.action_space.sample()
            assembled = assembly.cut(instance, scaling.decode_request(seen, action), seen.inventory, seen.owed)
        else:
            assembled = assembly.by_rule(instance, seen)
        step = dynamics.after_allocation(instance, halfway, assembled, luck)
        observation, reward, terminated, truncated, info = envs.step(action)
        state = step.state
        np.testing.assert_allclose(reward, step.profit, rtol=1e-9, atol=1e-7)
        assert ((terminated | truncated) == (t + 1 == instance.periods)).all()
        assert ("cost" in info) == (instance.fill_rate is not None)
        np.testing.assert_allclose(info.get("cost", 0), instance.service_cost(step.demand, step.served), atol=1e-8)
    np.testing.assert_allclose(observation, scaling.observe(state), atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_demand_that_moves_equals_the_definition_in_the_simulator_and_in_an_environment(seed):
    two_steps, shaped = seed % 8 < 3, seed % 3 == 0
    instance = moving_instance(4000 + seed)
    options = {"market": ("shown", "hidden")[seed % 5 == 0], "allocation": "agent" if two_steps else "rule"}
    envs = gym.make_vec("ato_gym:ATO-v0", 5, instance=instance, reward="shaped" if shaped else "profit", **options)
    envs.action_space.seed(seed)
    scaling, simulator, control = Scaling(instance, **options), Simulator(instance), NewsvendorControlVariate(instance)
    observation, state = envs.reset(seed=seed)[0], simulator.begin(seed, 5)
    for t in range(instance.periods):
        np.testing.assert_allclose(observation, scaling.observe(state.visible()), atol=1e-6)
        action, luck = envs.action_space.sample(), simulator.luck(seed, 5, t)
        decision = scaling.decode(state, action)
        step = dynamics.step(instance, state, decision, luck)
        assert_same(simulator.step(state, decision, luck), step)
        if two_steps:
            halfway = dynamics.before_allocation(instance, state, decision, luck)
            seen = halfway.state
            np.testing.assert_allclose(envs.step(action)[0], scaling.observe(seen.visible()), atol=1e-6)
            assembled = assembly.cut(instance, scaling.decode_request(seen, action), seen.inventory, seen.owed)
            step = dynamics.after_allocation(instance, halfway, assembled, luck)
        observation, reward, *_ = envs.step(action)
        expected = step.gain - control.gain(t, luck.shocks, state.market, state.factor) if shaped else step.profit
        np.testing.assert_allclose(reward, expected, rtol=1e-9, atol=1e-7)
        state = step.state
    np.testing.assert_allclose(observation, scaling.observe(state.visible()), atol=1e-6)
