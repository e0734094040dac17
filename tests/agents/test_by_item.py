"""PPO with the network that items share."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ato_gym import InputError, load_instance, wrapped
from ato_gym.adapters.policies import as_policy
from ato_gym.adapters.sb3 import AtoVecEnv
from ato_gym.agents import load_agent, shipped_agent, train
from ato_gym.agents.config import settings_for
from ato_gym.agents.item_policy import ItemPolicy
from ato_gym.agents.learner import linear_layers
from ato_gym.agents.shared_network import SharedNetwork
from ato_gym.baselines.registry import find
from ato_gym.envs.item_spaces import GraphSize
from ato_gym.evaluation.suite import SUITES
from ato_gym.simulation.evaluator import MonteCarloEvaluator

TINY = {"steps": 128, "environments": 16, "rollout_steps": 8, "batch_size": 64}


@pytest.fixture(scope="module")
def model():
    """With random weights and two rounds of messages, on padded systems."""
    model = PPO(
        ItemPolicy,
        gym.make("ato_gym/Random-v0"),
        n_steps=8,
        batch_size=8,
        seed=0,
        policy_kwargs={"net_arch": [8, 6, 4]},
    )
    for weight in model.learn(8).policy.parameters():
        weight.data += 0.15 * torch.randn(weight.shape)
    return model


@pytest.fixture(scope="module")
def network(model):
    return SharedNetwork(linear_layers(model.policy.mlp_extractor.actor), "relu")


def test_numpy_and_torch_agree_on_a_batch_of_different_systems(model, network):
    observations = gym.make_vec("ato_gym/Random-v0", 4).reset(seed=0)[0]
    actions = model.predict(observations, deterministic=True)[0]
    assert actions.std() > 0.05
    for n, action in enumerate(actions):
        np.testing.assert_allclose(network({name: part[n] for name, part in observations.items()}), action, atol=1e-5)


def test_padding_changes_no_decision(model, network):
    evaluator = MonteCarloEvaluator(instance := load_instance("paper-hard"), 4, 0)
    padded, plain = (evaluator.play(as_policy(one, instance)) for one in (model, wrapped(network, observation="items")))
    assert padded.profits == pytest.approx(plain.profits, rel=1e-4)
    with pytest.raises(InputError, match="13 components, and the padded spaces have room for 12"):
        as_policy(model, "chain-7")


def test_messages_follow_the_edges_in_any_order_of_the_items(network):
    env = gym.make("ATO-v0", instance="w-model", observation="items")
    seen, size = env.reset(seed=0)[0], GraphSize.of(env.unwrapped.instance)
    components, _ = size.split(network(seen), ())
    turned = seen | {
        "components": seen["components"][::-1],
        "edges": np.array([2 - seen["edges"][0], seen["edges"][1]]),
    }
    np.testing.assert_allclose(size.split(network(turned), ())[0], components[::-1], atol=1e-6)
    cut = seen | {"quantities": seen["quantities"] * (seen["edges"][0] != 2)}  # The products then share no part.
    moved = cut | {"components": seen["components"] + np.float32([[1], [0], [0]])}
    changes = size.split(network(moved) - network(cut), ())[1].any(axis=1)
    assert changes.tolist() == [True, False]


def test_it_is_the_default_for_large_systems_only():
    by_item = [name for name in SUITES["v3"] if settings_for("ppo", load_instance(name)).get("observation") == "items"]
    assert by_item == ["workshop"] and settings_for("ppo", load_instance("chain-7"))["observation"] == "items"
    workshop, released = load_instance("workshop"), shipped_agent("ppo", "workshop", "v3").settings
    assert settings_for("ppo", workshop, observation="state") == released | {"observation": "state"}
    assert settings_for("ppo", workshop, allocation="agent")["observation"] == "state"


def test_a_saved_agent_plays_any_system_and_says_what_it_is(tmp_path):
    train("w-model", out=tmp_path, settings=TINY, observation="items")
    agent = load_agent(tmp_path).for_instance("rationing")
    env = gym.make("ATO-v0", instance="rationing", **agent.env_arguments)
    action = agent.predict(env.reset(seed=0)[0])[0]
    assert action in env.action_space and action.any()
    assert "closed-form rule" in agent.note and "another instance" in agent.note
    with pytest.raises(InputError, match=r"an observation has \d+ entries"):
        agent.predict(np.zeros(4))
    flat = gym.make("ato_gym:ATO-v0", instance=agent.instance)  # as a program for an agent of fixed shape has it
    seen = [one.reset(seed=0)[0] for one in (env, flat)]
    for _ in range(5):
        steps = [one.step(agent.predict(observation)[0]) for one, observation in zip((env, flat), seen, strict=True)]
        assert steps[0][4]["order"] == pytest.approx(steps[1][4]["order"], rel=1e-3, abs=1e-3)
        seen = [step[0] for step in steps]


@pytest.mark.parametrize(
    "env", [lambda: AtoVecEnv(2, "w-model"), lambda: VecNormalize(AtoVecEnv(2, "paper", observation="items"))]
)
def test_the_policy_refuses_other_observations(env):
    with pytest.raises(InputError, match="ItemPolicy needs"):
        PPO(ItemPolicy, env(), n_steps=4, batch_size=8).learn(8)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rival"), [("workshop", "s-S"), ("chain-10:priced=true", "heuristic")])
def test_the_defaults_beat_a_classical_policy_on_a_large_system(name, rival):
    instance = load_instance(name)
    evaluator, players = (
        MonteCarloEvaluator(instance, 1_000, 0),
        (train(instance), find("policy", rival).build(instance)),
    )
    difference, ci95 = evaluator.difference(*(evaluator.play(as_policy(player, instance)) for player in players))
    assert difference > ci95


@pytest.mark.slow
def test_long_lead_times_do_not_lead_it_to_pile_up_stock():
    instance = load_instance("chain-7")
    evaluator = MonteCarloEvaluator(instance, 200, 0)
    rule = evaluator.play(find("policy", "items-rule").build(instance))
    gain, _ = evaluator.difference(evaluator.play(as_policy(train(instance, steps=600_000), instance)), rule)
    assert gain > 0.03 * rule.scores.mean()  # The profit is minus the cost.
