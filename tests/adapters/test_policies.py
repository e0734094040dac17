"""Policies as agents, and agents as policies."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from ato_gym import InputError, as_agent, load_instance
from ato_gym.adapters.policies import as_policy
from ato_gym.baselines import DecouplingHeuristic
from support import random_state

ID = "ato_gym:ATO-v0"


@pytest.fixture(scope="module", params=["w-model", "lead-time"])
def heuristic(request):
    return DecouplingHeuristic(load_instance(request.param))


@pytest.mark.parametrize("units", ["scaled", "natural"])
def test_the_agent_does_what_its_policy_decides(heuristic, units):
    env, direct = (gym.make(ID, instance=heuristic.instance, units=kind) for kind in (units, "natural"))
    agent, observation = as_agent(heuristic, env), env.reset(seed=4)[0]
    direct.reset(seed=4)
    for _ in range(heuristic.instance.periods):
        action, memory = agent.predict(observation)
        assert action in env.action_space and memory is None
        observation, reward, *_ = env.step(action)
        assert reward == pytest.approx(direct.step(vars(heuristic.decide(direct.unwrapped.state)))[1], abs=0.01)


@pytest.mark.parametrize("units", ["scaled", "natural"])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_a_batch_may_mix_periods_and_hold_finished_episodes(heuristic, units, kind):
    envs = wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, kind, instance=heuristic.instance, units=units))
    agent, observation = as_agent(heuristic, envs), envs.reset(seed=0)[0]
    observation, *_ = envs.step(agent.predict(observation)[0])
    observation, _ = envs.unwrapped.reset(seed=[None, 0], options={"reset_mask": np.array([False, True])})
    rewards = []
    for _ in range(2 * heuristic.instance.periods):
        observation, reward, *_ = envs.step(agent.predict(observation)[0])
        rewards.append(reward)
    ahead, behind = np.transpose(rewards)  # The second system repeats the first, one step later.
    assert ahead[:-1] == pytest.approx(behind[1:], abs=0.01) and ahead.any()


def test_an_agent_sees_in_a_benchmark_what_it_sees_in_the_environment(heuristic):
    instance, seen = heuristic.instance, []
    state, action = random_state(0, instance, period=2), np.linspace(-0.9, 0.9, 5)

    def agent(observation):
        seen.append(observation)
        return action[None]

    decision = as_policy(agent, instance).decide(state)
    scaled, natural = (gym.make(ID, instance=instance, units=units) for units in ("scaled", "natural"))
    assert np.array_equal(seen[0], [scaled.reset(seed=0, options=vars(state))[0]])
    natural.reset(seed=0, options=vars(state))
    assert natural.step(vars(decision))[1] == scaled.step(action)[1]


def test_an_agent_that_can_be_deterministic_is_asked_to_be():
    class Model:
        def predict(self, observation, deterministic=False):
            return np.full((len(observation), 5), 1.0 if deterministic else -1.0), None

    instance = load_instance("w-model")
    decision = as_policy(Model(), instance).decide(instance.initial_state())
    assert np.array_equal(decision.expected_demand, instance.upper[0])


@pytest.mark.parametrize(
    "wrap", [wrappers.NormalizeObservation, lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))]
)
def test_a_wrapper_that_changes_the_units_is_refused(heuristic, wrap):
    def make():
        return wrap(gym.make(ID, instance=heuristic.instance))

    for env in (make(), gym.vector.SyncVectorEnv([make])):
        with pytest.raises(InputError, match="wrapper"):
            as_agent(heuristic, env)


def test_a_wrapper_that_keeps_the_units_is_accepted(heuristic):
    env = gym.make(ID, instance=heuristic.instance)
    observation, wrapped = env.reset()[0], wrappers.NormalizeReward(wrappers.ClipAction(env))
    assert np.array_equal(*(as_agent(heuristic, one).predict(observation)[0] for one in (env, wrapped)))


def test_what_cannot_be_adapted_is_named(heuristic):
    scaled, natural = (gym.make(ID, instance=heuristic.instance, units=units) for units in ("scaled", "natural"))
    observation = scaled.reset()[0]
    for call, message in [
        (lambda: as_agent(len, scaled), "needs a policy"),
        (lambda: as_agent(heuristic, gym.make("CartPole-v1")), "needs an ATO environment"),
        (lambda: as_agent(heuristic, scaled).predict(observation[1:]), "got shape"),
        (lambda: as_agent(heuristic, scaled).predict(observation * np.nan), "NaN"),
        (lambda: as_agent(heuristic, natural).predict(observation), "is a dict"),
        (lambda: as_policy(3, "paper"), "neither a policy"),
        (lambda: as_policy(lambda o: o, heuristic.instance).decide(scaled.unwrapped.state), "action has shape"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
