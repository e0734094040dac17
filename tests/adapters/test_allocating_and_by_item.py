"""Agents that allocate or observe by item, against the policies that they stand for and against their own loops."""

from itertools import islice

import gymnasium as gym
import numpy as np
import pytest

from ato_gym import Decision, InputError, as_agent, benchmark, load_instance, wrapped
from ato_gym.adapters.policies import as_policy
from ato_gym.instances.loading import edited
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import MonteCarloEvaluator

ID, EPISODES = "ato_gym:ATO-v0", 3
RATIONING = load_instance("rationing:periods=12")
LATE = edited(
    RATIONING,
    {
        "allocation": "fcfs",
        "demand.unmet": "backlog",
        "supply": {
            "lead_time": [{"values": [1, 3], "probabilities": [0.5, 0.5]}],
            "failure": 0.1,
            "recovery": 0.9,
            "batch": 3,
        },
    },
)
# Only its price makes the second product the one to serve first.
DEAR_ROUTINE = edited(RATIONING, {"demand.price": [1, 100]})


class BaseStock:
    def decide(self, state):
        return Decision(
            np.maximum(state.position, 12 + state.backlog.sum(-1, keepdims=True)), 0 * state.backlog + [3, 2]
        )


class Reserving(BaseStock):
    def allocate(self, state, demand):
        owed = demand + state.backlog
        return np.column_stack([owed[:, 0], np.clip(state.inventory[:, 0] - owed[:, 0] - 3, 0, owed[:, 1])])


def scored(player, instance):
    evaluator = MonteCarloEvaluator(instance, EPISODES, 0, warm_up=0)
    steps = evaluator.transitions(as_policy(player, instance), slice(0, EPISODES))
    return pytest.approx(sum(step.profit for step in islice(steps, instance.periods)), rel=1e-5)


def played(make_agent, instance, **arguments):
    envs = gym.make_vec(ID, EPISODES, instance=instance, **arguments)
    agent, totals, ended = make_agent(envs), 0, [False]
    observation, _ = envs.reset(seed=MonteCarloEvaluator(instance, EPISODES, 0).first_seed)
    while not ended[0]:
        observation, reward, _, ended, _ = envs.step(agent.predict(observation)[0])
        totals += reward
    return totals


@pytest.mark.parametrize("instance", [RATIONING, LATE, DEAR_ROUTINE], ids=["rationing", "late", "dear"])
@pytest.mark.parametrize("units", ["scaled", "natural"])
@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_a_policy_earns_the_same_as_an_agent_with_two_steps_a_period(instance, units, actions):
    arguments = {"allocation": "agent", "units": units, "actions": actions}
    arguments |= {"max_order": 60} if actions == "discrete" else {}
    totals = []
    for policy in (BaseStock(), Reserving()):
        totals.append(played(lambda envs, policy=policy: as_agent(policy, envs), instance, **arguments))
        agent = as_agent(policy, gym.make(ID, instance=instance, **arguments))
        assert totals[-1] == scored(policy, instance) and totals[-1] == scored(wrapped(agent, **arguments), instance)
    assert not np.allclose(*totals)


def test_a_wrapped_agent_allocates_and_the_report_says_so():
    agent = as_agent(Reserving(), gym.make(ID, instance=LATE, allocation="agent"))
    player = wrapped(agent, lambda env: env, allocation="agent")
    assert played(lambda _: agent, LATE, allocation="agent") == scored(player, LATE)
    assert allocates(as_policy(player, LATE)) and not allocates(as_policy(wrapped(len, lambda env: env), LATE))
    assert benchmark(LATE, {"mine": player}, 4).to_dict()["allocation"] == "agent"


@pytest.mark.parametrize("instance", [RATIONING, LATE], ids=["rationing", "late"])
def test_a_policy_earns_the_same_as_an_agent_by_item(instance):
    totals = played(lambda envs: as_agent(BaseStock(), envs), instance, observation="items")
    assert totals == scored(BaseStock(), instance)


def test_an_agent_by_item_answers_only_what_it_can():
    env = gym.make(ID, instance=RATIONING, observation="items")
    agent, old = as_agent(BaseStock(), env), env.reset(seed=0)[0]
    new = env.step(agent.predict(old)[0])[0]
    with pytest.raises(InputError, match="latest observation"):
        agent.predict(old)
    hoarder = type("Hoarder", (), {"decide": lambda _, state: Decision(state.position + 500, state.backlog)})()
    with pytest.warns(UserWarning, match="beyond the range"):
        as_agent(hoarder, env).predict(new)
    with pytest.raises(InputError, match="holds several"):
        as_agent(BaseStock(), gym.make_vec(ID, 2, instance=[RATIONING, DEAR_ROUTINE]))
    with pytest.raises(InputError, match="of one instance"):
        as_agent(BaseStock(), gym.make("ato_gym/Random-v0"))


@pytest.mark.parametrize("wrap", [None, lambda env: env])
def test_a_function_of_items_is_scored_as_it_plays(wrap):
    size = gym.make(ID, instance=LATE, observation="items").action_space.shape[0]

    class Agent:
        def predict(self, observation):
            return 0.2 * observation["components"][:, 0, :size], None

    assert played(lambda _: Agent(), LATE, observation="items") == scored(
        wrapped(Agent(), wrap, observation="items"), LATE
    )


@pytest.mark.parametrize(
    "arguments", [{"allocation": "agent"}, {"allocation": "agent", "actions": "discrete"}, {"observation": "items"}]
)
def test_a_saved_model_shows_its_setting_and_the_native_vec_env_is_the_plain_one(arguments, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env

    from ato_gym.adapters.sb3 import AtoVecEnv

    native, plain = AtoVecEnv(2, LATE, **arguments), make_vec_env(ID, 2, env_kwargs={"instance": LATE, **arguments})
    policy = "MultiInputPolicy" if "observation" in arguments else "MlpPolicy"
    models = [sb3.PPO(policy, env, n_steps=30, batch_size=60, n_epochs=1, seed=0).learn(60) for env in (native, plain)]
    for name in ("rewards", "episode_starts", "returns"):
        np.testing.assert_allclose(*(vars(model.rollout_buffer)[name] for model in models), rtol=1e-4)
    models[0].save(tmp_path / "model")
    agent = type("Agent", (), {"predict": lambda _, seen: models[0].predict(seen, deterministic=True)})()
    assert played(lambda _: agent, LATE, **arguments) == scored(sb3.PPO.load(tmp_path / "model"), LATE)
