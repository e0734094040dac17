"""Both rewards, summed exactly over small scenario trees that are walked with the environment itself."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import ato_gym
from ato_gym.baselines import DecouplingHeuristic
from support import REFERENCES, reference_answers, reference_instance, small_mapping

ID = "ato_gym:ATO-v0"
FACTOR = {"distribution": "discrete", "values": [0.9, 1.15], "probabilities": [0.6, 0.4]}
RISING = [[5, 8, 20], [5.2, 7, 19], [5.3, 7, 17], [4, 6, 17]]


def play(instance, agent, reward, seeds):
    """Discounted returns (N,) and demands (T, N, J) of N seeds."""
    envs = gym.make_vec(ID, len(seeds), instance=instance, reward=reward)
    observation, returns, demands = envs.reset(seed=list(seeds))[0], 0.0, []
    for t in range(instance.periods):
        observation, rewards, *_, info = envs.step(agent(observation))
        returns = returns + instance.discount**t * rewards
        demands.append(info["demand"])
    return returns, np.array(demands)


def leaves(instance, count=20_000):
    """For each leaf of the tree, a seed whose episode ends in it, and its probability."""
    size, eps, xi = sum(instance.bom.shape), instance.multiplicative, instance.additive
    _, demands = play(instance, lambda _: -np.ones((count, size)), "profit", range(count))
    chances = np.outer(eps.probabilities, xi.probabilities).ravel()
    paths = []
    for t, seen in enumerate(demands):
        outcomes = np.array([(1 + e) * instance.lower[t] + x for e, x in product(eps.values[t], xi.values[t])])
        distance = np.abs(seen[:, None] - outcomes).max(axis=2)
        assert distance.min(axis=1).max() < 1e-9
        paths.append(distance.argmin(axis=1))
    paths, seeds = np.unique(np.transpose(paths), axis=0, return_index=True)
    probabilities = chances[paths].prod(axis=1)
    assert probabilities.sum() == pytest.approx(1, abs=1e-12), "a leaf was never drawn"
    return seeds, probabilities


def random_network(seed, env):
    weights = np.random.default_rng(seed).normal(0, 0.7, (*env.observation_space.shape, *env.action_space.shape))
    return lambda observation: np.tanh(observation @ weights)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"demand.multiplicative": FACTOR},
        {"discount": 0.9, "costs.procurement": RISING, "initial.inventory": [40, 0, 9], "initial.backlog": [3, 0]},
        {"discount": 0.95, "demand.multiplicative": FACTOR, "supply": {"lead_time": [0, 1, 2], "capacity": 45}},
    ],
)
def test_the_shaped_return_differs_from_the_profit_by_a_constant(changes):
    instance = ato_gym.load_instance(small_mapping(changes))
    seeds, probabilities = leaves(instance)
    env = gym.make(ID, instance=instance)
    profit, shaped = (
        np.array([play(instance, random_network(k, env), reward, seeds)[0] @ probabilities for k in range(5)])
        for reward in ("profit", "shaped")
    )
    assert np.ptp(profit) > 100
    assert np.ptp(profit - shaped) < 1e-8


@pytest.mark.parametrize("name", REFERENCES)
def test_the_heuristics_discounted_return_is_the_reference_total(name):
    instance = reference_instance(name)
    agent = ato_gym.as_agent(DecouplingHeuristic(instance), gym.make(ID, instance=instance))
    seeds, probabilities = leaves(instance)
    returns, _ = play(instance, lambda observation: agent.predict(observation)[0], "profit", seeds)
    assert returns @ probabilities == pytest.approx(reference_answers(name)["heuristic_profit"], rel=1e-3)


def test_the_shaped_return_is_less_noisy():
    instance = ato_gym.load_instance("paper")
    agent = ato_gym.as_agent(DecouplingHeuristic(instance), gym.make(ID))
    profit, shaped = (play(instance, lambda o: agent.predict(o)[0], r, range(1000))[0] for r in ("profit", "shaped"))
    assert shaped.std() < profit.std() / 2


def test_shaping_changes_nothing_but_the_reward():
    plain, shaped = gym.make(ID), gym.make(ID, reward="shaped")
    plain.reset(seed=0)
    shaped.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (10, 9)):
        (observation, profit, *_), (seen, reward, *_, info) = plain.step(action), shaped.step(action)
        assert np.array_equal(seen, observation) and info["profit"] == profit != reward
