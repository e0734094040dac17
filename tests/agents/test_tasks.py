"""Training with the model's options, discrete actions and a hidden market."""

from itertools import islice

import gymnasium as gym
import numpy as np
import pytest

import ato_gym
from ato_gym import InputError, load_instance
from ato_gym.adapters.policies import as_policy
from ato_gym.agents import TrainedAgent, load_agent, train
from ato_gym.agents.config import settings_for
from ato_gym.agents.training import _learner_class
from ato_gym.baselines.registry import find
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import OPTIONS, REFERENCE_FOLDER, mixed_instance

pytestmark = pytest.mark.filterwarnings("ignore:the range of prices")
PPO = {"steps": 128, "environments": 16, "rollout_steps": 8, "batch_size": 64}
REPLAY = {"steps": 96, "environments": 16, "learning_starts": 32, "batch_size": 16}
TINY = {"ppo": PPO, "residual-ppo": PPO, "sac": REPLAY, "dqn": REPLAY, "hdpo": {"steps": 96, "environments": 10}}
W_LOST = load_instance(REFERENCE_FOLDER / "whole-units" / "w-lost.toml")
ALL_BUT_FIXED = [option for option in OPTIONS if option != "fixed"]
SUPPLY = ["fcfs", "late", "failure", "minimum", "batch"]


def system(options):
    return mixed_instance(1, options, periods=3, components=2, products=1, lead_times=True, quirks=())


@pytest.mark.parametrize(
    ("kind", "options", "arguments"),
    [
        ("ppo", ALL_BUT_FIXED, {"market": "hidden"}),
        ("ppo", ALL_BUT_FIXED, {"actions": "discrete"}),
        ("ppo", ALL_BUT_FIXED, {"observation": "items", "market": "hidden"}),
        ("ppo", ALL_BUT_FIXED, {"allocation": "agent", "market": "hidden"}),
        ("ppo", ["fixed", "lost"], {"allocation": "agent"}),
        ("ppo", ["fixed", "counts", *SUPPLY], {"allocation": "agent", "actions": "discrete"}),
        ("ppo", SUPPLY, {"observation": "items"}),
        ("sac", SUPPLY, {"allocation": "agent"}),
        ("dqn", ["fixed", "counts", *SUPPLY], {"allocation": "agent", "max_order": 4}),
        ("residual-ppo", SUPPLY, {}),
        ("hdpo", ["fcfs", "late", "failure"], {}),
        ("residual-ppo", ALL_BUT_FIXED, {}),
        ("sac", ["fixed", "counts", "ordering", "endless", "vary"], {"market": "hidden"}),
        ("dqn", ALL_BUT_FIXED, {"market": "hidden", "max_order": 4}),
        ("hdpo", ["fixed", "lost", "endless", "vary"], {"observation": "state"}),
        ("hdpo", ALL_BUT_FIXED, {"allocation": "agent", "market": "hidden"}),
        ("ppo", ALL_BUT_FIXED, {"observation": "graph", "allocation": "agent"}),
    ],
)
def test_an_agent_trains_resumes_and_plays_in_its_own_environment(kind, options, arguments, tmp_path):
    instance = system(options)
    train(instance, kind, tmp_path, settings=TINY[kind], **arguments)
    trained, agent = train(instance, kind, tmp_path, resume=True, steps=200), load_agent(tmp_path)
    assert agent.steps >= 200 and agent.env_arguments.keys() >= arguments.keys()
    evaluator, policy = MonteCarloEvaluator(instance, 32, 0, "validate"), as_policy(agent, instance)
    assert evaluator.play(policy).scores.mean() == pytest.approx(trained.curve[-1]["profit"])

    evaluator = MonteCarloEvaluator(instance, 2, 0, warm_up=0 if instance.endless else None)
    env, state = gym.make("ATO-v0", instance=instance, **agent.env_arguments), None
    observation, _ = env.reset(seed=evaluator.first_seed)
    for step in islice(evaluator.transitions(policy, slice(0, 1)), instance.periods):
        for _ in range(1 + ("allocation" in arguments)):
            action, state = agent.predict(observation, state)
            assert env.action_space.contains(action)
            observation, reward, *_ = env.step(action)
        assert reward == pytest.approx(step.profit[0], rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "arguments"), [("ppo", {"actions": "discrete"}), ("dqn", {}), ("ppo", {"market": "hidden"})]
)
def test_a_saved_agent_acts_as_stable_baselines3s_model_does(kind, arguments):
    instance = edited(W_LOST, {"vary.level": [0.8, 1.2]})
    learner = _learner_class(kind)(instance, settings_for(kind, instance, TINY[kind], **arguments), 0, 0)
    learner.learn(lambda: None)
    agent = TrainedAgent(learner.network(), instance, kind, learner.settings, 0, 0, 0.0, [])
    env, state, start = learner.model.get_env(), None, np.ones(16, bool)
    env.training = False
    seen = env.reset()
    for _ in range(2 * instance.periods):  # The memory must start afresh in the second episode.
        action, state = agent.predict(env.venv._observation, state, start)
        seen, _, start, _ = env.step(learner.model.predict(seen, deterministic=True)[0])
        np.testing.assert_allclose(action, env.unwrapped._actions, atol=1e-5)


def test_an_agent_with_a_memory_is_not_played_without_it():
    instance = system(["vary"])
    agent = train(instance, settings=PPO, market="hidden")
    env = gym.make("ATO-v0", instance=instance, market="hidden")
    action, state = agent.predict(env.reset(seed=0)[0])
    observation = env.step(action)[0]
    with pytest.raises(InputError, match="has a memory"):
        agent.predict(observation)
    assert agent.predict(observation, state)[1][0, -1] == 1
    no_record = env.reset(options={"period": 2})[0]
    assert agent.predict(no_record, state)[1][0, -1] == 0
    assert "market hidden" in agent.note
    assert "another instance" in agent.for_instance(edited(instance, {"vary.level": [0.5, 1.5]})).note
    with pytest.raises(InputError, match="a varying market"):
        agent.for_instance(edited(instance, {"vary": None}))


@pytest.mark.parametrize(
    ("kind", "options", "arguments", "message"),
    [
        ("hdpo", ["counts", "fixed"], {"actions": "discrete"}, "discrete actions"),
        ("hdpo", ["vary"], {"market": "hidden", "observation": "state"}, "a hidden market from the flat state"),
        ("residual-ppo", ["vary"], {"market": "hidden"}, "a hidden market"),
        ("sac", ["counts", "fixed"], {"actions": "discrete"}, "discrete actions"),
        ("dqn", [], {}, "lacks whole units"),
        ("dqn", ["counts"], {}, "needs a price menu"),
        ("dqn", ["counts", "fixed"], {"actions": "continuous"}, "continuous actions"),
        ("residual-ppo", [], {"allocation": "agent"}, "allocation by the agent"),
        ("sac", [], {"observation": "items"}, "an observation by item"),
        ("ppo", [], {"observation": "items", "allocation": "agent"}, "does not work with allocation"),
        ("ppo", [], {"allocation": "agnet"}, "did you mean 'agent'"),
        ("ppo", [], {"market": "hidden"}, "no market to hide"),
        ("ppo", ["vary"], {"market": "hiden"}, "did you mean 'hidden'"),
    ],
)
def test_what_an_agent_cannot_learn_is_refused_by_name(kind, options, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(system(options), kind, tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_too_many_combinations_and_another_environment_are_refused(tmp_path):
    with pytest.raises(InputError, match="combinations of actions"):
        train("workshop", "dqn")
    train(W_LOST, "ppo", tmp_path, settings=PPO)
    with pytest.raises(InputError, match="other settings"):
        train(W_LOST, "ppo", tmp_path, resume=True, actions="discrete")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "options"), [("dqn", {}), ("ppo", {"actions": "discrete", "steps": 1_000_000})])
def test_discrete_agents_come_near_the_published_optimum(kind, options):
    instance = load_instance(REFERENCE_FOLDER / "whole-units" / "lost-sales.toml")
    agent = train(instance, kind, **options)
    assert MonteCarloEvaluator(instance, 1_000, 0).play(as_policy(agent, instance)).scores.mean() > -4.40 * 1.03


@pytest.mark.slow
def test_ppo_learns_a_hidden_market():
    agent = train("markets", market="hidden", steps=1_500_000)
    assert ato_gym.benchmark("markets", {"ppo": agent}, 1_000, market="hidden")["ppo"].vs_heuristic > 1_000


@pytest.mark.slow
def test_ppo_learns_to_ration():
    instance = load_instance("rationing")
    evaluator, optimum = (
        MonteCarloEvaluator(instance, 1_000, 0),
        find("policy", "dp").build(instance, allocation="agent"),
    )
    outcome = evaluator.play(as_policy(train(instance, allocation="agent"), instance))
    assert evaluator.difference(outcome, evaluator.play(optimum))[0] > -0.015 * 4.9938
