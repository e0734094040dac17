"""The environment on tensors plays the compiled one's episodes, and its slopes are those of the simulated mean."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from moving import any_instance, stocked

from ato_gym import InputError, load_instance
from ato_gym.adapters.actors import each
from ato_gym.envs.torch import make
from ato_gym.instances.loading import edited


def assert_same_episodes(instance, steps, seed, **arguments):
    ours, theirs = make(instance, 3, **arguments), gym.make_vec("ato_gym:ATO-v0", 3, instance=instance, **arguments)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)

    def assert_same(tensor, array):
        np.testing.assert_allclose(tensor.detach(), array, rtol=1e-5, atol=1e-5)

    each(assert_same, ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0])
    rng, total = np.random.default_rng(seed), torch.zeros((), dtype=torch.float64)
    actions = torch.tensor(rng.uniform(-0.9, 0.9, (steps, *ours.action_space.shape)), requires_grad=True)
    for action in actions:
        *found, info = ours.step(action)
        *expected, their_info = theirs.step(action.detach().numpy())
        for part, wanted in zip(found, expected, strict=True):
            each(assert_same, part, wanted)
        for name in info.keys() - {"final_obs", "final_info"}:
            assert_same(info[name], their_info[name])
        total = total + found[1].sum()
    total.backward()
    assert actions.grad.isfinite().all()
    return actions.grad


@pytest.mark.parametrize("seed", range(48))
def test_it_plays_the_compiled_episodes_with_any_mix_of_options(seed):
    instance, rng = any_instance(seed), np.random.default_rng(seed + 1)
    arguments = {
        "reward": ["profit", "shaped"],
        "allocation": ["rule", "agent"],
        "observation": ["state", "graph"],
        "market": ["shown", "hidden"],
        "autoreset_mode": ["next_step", "same_step"],
        "max_episode_steps": [None, None, 3],
    }
    chosen = {name: values[rng.integers(len(values))] for name, values in arguments.items()}
    assert_same_episodes(instance, 2 * instance.periods + 4, seed, **chosen)


@pytest.mark.parametrize("name", ["chain-10", "chain-7:hard=true", "chain-19:history=grocery", "workshop", "circulant"])
def test_it_plays_the_real_systems_and_has_a_gradient_there(name):
    assert assert_same_episodes(name, 25, 0, observation="graph").abs().max() > 0


def mean_profit(instance, action, count, periods):
    """A period's, after a start that is left out, if every system always takes `action`."""
    env, total = make(instance, count, reward="shaped"), 0
    env.reset(seed=0)
    for t in range(periods):
        total = total + env.step(action.expand(count, -1))[1].mean() * (t >= 6)
    return total / (periods - 6)


def slope_and_difference(instance, action, entry, step, count=3_000, periods=20):
    action = torch.tensor(action, dtype=torch.float64, requires_grad=True)
    mean_profit(instance, action, count, periods).backward()
    with torch.no_grad():
        change = step * torch.eye(len(action))[entry]
        ahead, behind = (mean_profit(instance, action + move, count, periods) for move in (change, -change))
    return float(action.grad[entry]), float(ahead - behind) / (2 * step)


COUNTS = {"counts": {"distribution": "poisson"}}
PRICED = {"model": "linear", "mean": None, "price": None, "intercept": 60, "slope": 10, "lower": 5, "upper": 35}
SHARED = {"components": ["shared", "own"], "bom": [[1, 1], [0, 1]], "supply": {"lead_time": [2, 1]}}


def system(demand, products=("a",), **others):
    plain = stocked({}, products, periods=30, **others)
    return edited(plain, {f"demand.{key}": value for key, value in demand.items()})


@pytest.mark.parametrize(
    ("instance", "action", "entry"),
    [
        (system(COUNTS, supply={"lead_time": 2}), [0.0], 0),
        (system(COUNTS | {"unmet": "lost"}, supply={"lead_time": 2}), [-0.2], 0),
        (system(COUNTS, supply={"lead_time": 1, "batch": 3}), [0.0], 0),
        (system(COUNTS | PRICED), [0.1, -0.6], 1),
        (system({"counts": {"distribution": "geometric"}} | PRICED | {"unmet": "lost"}), [0.1, -0.6], 1),
        (system(COUNTS, "ab", **SHARED), [-0.1, 0.1], 0),
        (system(COUNTS, "ab", **SHARED, allocation="priority"), [-0.1, 0.1], 0),
        (system(COUNTS, "ab", **SHARED, allocation="fcfs"), [-0.1, 0.1], 0),
    ],
    ids=["backlog", "lost", "batch", "poisson price", "geometric price", "program", "priority", "fcfs"],
)
def test_a_relaxed_slope_is_near_the_difference_of_the_simulated_mean(instance, action, entry):
    slope, difference = slope_and_difference(instance, action, entry, step=0.125)
    assert slope == pytest.approx(difference, rel=0.15) and abs(difference) > 0.5


def test_under_a_fixed_cost_the_slope_leaves_out_the_timing():
    """A constant level orders in every period. Its slope is right, and knows nothing of what waiting would save."""
    free = system(COUNTS)
    slopes = [slope_and_difference(one, [0.0], 0, 0.1, 500)[0] for one in (free, edited(free, {"costs.ordering": 500}))]
    assert np.sign(slopes[0]) == np.sign(slopes[1]) == 1
    env, action = make(edited(free, {"costs.ordering": 500}), 1), torch.full((1, 1), -1.0, requires_grad=True)
    env.reset(seed=0)
    env.step(action)[1].sum().backward()
    assert action.grad == 0


def test_without_steps_the_slope_is_exact():
    slope, difference = slope_and_difference(load_instance("lead-time"), [0.1, 0, 0.2, -0.1, 0], 1, 1e-6, 50, 10)
    assert slope == pytest.approx(difference, rel=1e-4)


def test_detach_cuts_the_gradient_and_the_episode_goes_on():
    env, actions = make("lost-sales", 2), torch.zeros((8, 2, 1), requires_grad=True)
    env.reset(seed=0)
    for action in actions[:2]:
        before = env.step(action)[0]
    assert torch.equal(env.detach(), before) and env.state.period == 2
    sum(env.step(action)[1].sum() for action in actions[2:]).backward()
    assert not actions.grad[:2].any() and actions.grad[2:].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make("paper", 2, units="natural"), "units='natural'"),
        (lambda: make("paper", 2, observation="items"), "observation='items'"),
        (lambda: make("lost-sales", 2, actions="discrete"), "actions='discrete'"),
        (lambda: make(["paper", "paper-hard"], 2), "list of instances"),
        (lambda: make("paper", 2).reset(options={"shocks": 0}), "'shocks'"),
        (lambda: setattr(make("paper", 2), "np_random", np.random.default_rng()), "np_random"),
    ],
)
def test_what_it_lacks_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_bad_action_changes_nothing_and_an_ended_episode_needs_a_reset():
    env = make("w-model", 2, autoreset_mode="disabled", max_episode_steps=1)
    env.reset(seed=0)
    for action in (torch.zeros(2, 4), torch.full((2, 5), torch.nan)):
        with pytest.raises(InputError, match="the action"):
            env.step(action)
    assert env.state.period == 0 and env.step(torch.zeros(2, 5))[3].all()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(torch.zeros(2, 5))
