"""Agents that do not read raw observations, each against its own library's loop on the benchmark's episodes."""

from inspect import signature

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import stable_baselines3
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ato_gym import InputError, benchmark, load_instance
from ato_gym.adapters.policies import as_policy
from ato_gym.adapters.sb3 import AtoVecEnv
from ato_gym.adapters.wrapping import wrapped
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import reference_instance

ID, EPISODES = "ato_gym:ATO-v0", 6
INSTANCE = load_instance("w-model")


@pytest.fixture(scope="module")
def evaluator():
    return MonteCarloEvaluator(INSTANCE, EPISODES, 0)


def envs(count=2, seed=1, wrap=None, **arguments):
    return make_vec_env(ID, count, seed, wrapper_class=wrap, env_kwargs={"instance": INSTANCE, **arguments})


def trained(env, algorithm=PPO, policy="MlpPolicy", **network):
    """Barely trained, with weights large enough that what it observes moves its actions."""
    options = (
        {"learning_starts": 60, "buffer_size": 100} if algorithm in (SAC, DQN) else {"n_steps": 30, "batch_size": 60}
    )
    model = algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [8], **network}, **options).learn(60)
    for weight in model.policy.parameters():
        weight.data += 0.2 * torch.randn(weight.shape)
    return model


def ours(evaluator, player):
    return evaluator.play(as_policy(player, evaluator.instance)).estimates[-1]


def theirs(model, env):
    totals = evaluate_policy(model, env, EPISODES, return_episode_rewards=True)[0]
    return pytest.approx(totals, abs=0.1)


def frozen(statistics, env):
    env = VecNormalize(env, training=False)
    env.obs_rms = statistics
    return env


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_brings_its_statistics_and_is_refused_without_them(evaluator, algorithm, tmp_path):
    model = trained(VecNormalize(envs()), algorithm)
    normaliser, test_envs = model.get_env(), lambda: envs(EPISODES, evaluator.first_seed)
    count, right = normaliser.obs_rms.count, theirs(model, frozen(normaliser.obs_rms, test_envs()))
    assert ours(evaluator, model) == right != ours(evaluator, model.policy)
    assert normaliser.obs_rms.count == count and normaliser.training

    model.save(tmp_path / "model")
    normaliser.save(tmp_path / "statistics")
    assert (
        ours(evaluator, algorithm.load(tmp_path / "model", VecNormalize.load(tmp_path / "statistics", envs()))) == right
    )
    loaded = algorithm.load(tmp_path / "model")
    wrap = lambda env: VecNormalize.load(tmp_path / "statistics", DummyVecEnv([lambda: env]))  # noqa: E731
    assert ours(evaluator, wrapped(loaded, wrap)) == right
    for bare in (loaded, wrapped(loaded, lambda env: env), algorithm.load(tmp_path / "model", VecNormalize(envs()))):
        with pytest.raises(InputError, match=r"policy 'it': .*statistics.*VecNormalize\.load"):
            benchmark(INSTANCE, {"it": bare}, EPISODES)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("outer", [lambda env: env, lambda env: VecNormalize(env, norm_obs=False)])
def test_a_saved_model_that_read_raw_observations_is_not_refused(evaluator, algorithm, outer, tmp_path):
    model = trained(outer(envs()), algorithm)
    model.save(tmp_path / "model")
    assert ours(evaluator, algorithm.load(tmp_path / "model")) == theirs(model, envs(EPISODES, evaluator.first_seed))


@pytest.mark.parametrize("keys", [None, ["components"], ["components", "products", "edges", "quantities"]])
def test_a_model_from_random_systems_is_refused_only_if_it_was_normalised(keys):
    for seed in range(4):
        env = make_vec_env("ato_gym/Random-v0", 1, seed)
        env = VecNormalize(env, norm_obs_keys=keys) if keys else env
        model = SAC("MultiInputPolicy", env, buffer_size=20, policy_kwargs={"net_arch": [2]}).learn(10)
        model.env = None  # As after loading.
        if keys:
            with pytest.raises(InputError, match="statistics are lost"):
                as_policy(model, "workshop")
        else:
            assert as_policy(model, "workshop").note == ""


def any_algorithm(name, env):
    algorithm = getattr(stable_baselines3, name, None) or getattr(pytest.importorskip("sb3_contrib"), name)
    takes = signature(algorithm).parameters
    small = {"batch_size": 10, "learning_starts": 30, "buffer_size": 50, "n_delta": 2}
    small |= {} if "buffer_size" in takes else {"n_steps": 10}
    policy = {"RecurrentPPO": "MlpLstmPolicy"}.get(name, "MlpPolicy")
    options = {key: value for key, value in small.items() if key in takes}
    return algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [4]}, **options).learn(20)


@pytest.mark.parametrize("name", ["A2C", "TRPO", "RecurrentPPO", "ARS", "SAC", "TD3", "DDPG", "TQC", "CrossQ"])
def test_no_algorithm_loses_its_statistics_in_silence(name, tmp_path):
    model, raw = (any_algorithm(name, env) for env in (VecNormalize(envs(1)), envs(1)))
    model.save(tmp_path / "model")
    raw.save(tmp_path / "raw")
    assert as_policy(raw.load(tmp_path / "raw"), INSTANCE).note == ""
    with pytest.raises(InputError, match="statistics are lost"):
        as_policy(model.load(tmp_path / "model"), INSTANCE)
    model.set_env(envs(1))
    for moved in (model, model.load(tmp_path / "model", envs(1))):
        if hasattr(model, "replay_buffer"):  # Nothing is left to tell it from one that read raw observations.
            with pytest.warns(UserWarning, match="no longer shows"):
                assert "VecNormalize.load" in as_policy(moved, INSTANCE).note
            assert as_policy(wrapped(moved), INSTANCE).note == ""
        else:
            with pytest.raises(InputError, match="statistics are lost"):
                as_policy(moved, INSTANCE)


def test_a_normaliser_made_in_wrap_clips_as_the_model_s_own(evaluator):
    model = trained(VecNormalize(envs(), clip_obs=0.3, epsilon=0.5))
    player = wrapped(model, lambda env: VecNormalize(DummyVecEnv([lambda: env])))
    assert ours(evaluator, player) == pytest.approx(ours(evaluator, model), abs=0.1)


def test_the_instance_of_running_systems_cannot_be_set():
    env = AtoVecEnv(2, INSTANCE)
    with pytest.raises(InputError, match="instance cannot be set"):
        env.set_attr("instance", load_instance("paper"))
    env.set_attr("mine", 3)
    assert env.get_attr("mine") == [3, 3] and env.get_attr("instance") == [INSTANCE] * 2


def test_a_recurrent_model_keeps_its_memory_for_one_episode(evaluator):
    model = trained(envs(), pytest.importorskip("sb3_contrib").RecurrentPPO, "MlpLstmPolicy", lstm_hidden_size=8)
    right, policy = theirs(model, envs(EPISODES, evaluator.first_seed)), as_policy(model, INSTANCE)
    assert ours(evaluator, policy) == right and ours(evaluator, policy) == right
    assert ours(evaluator, wrapped(model, lambda env: env)) == right
    assert ours(evaluator, lambda observation: model.predict(observation, deterministic=True)[0]) != right


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.FrameStackObservation(env, 3),
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(4)),
    ],
    ids=["frames", "actions"],
)
def test_a_model_plays_behind_its_wrappers_and_its_own_normaliser(evaluator, wrap):
    model = trained(VecNormalize(envs(wrap=wrap)))
    test_envs = frozen(model.get_env().obs_rms, envs(EPISODES, evaluator.first_seed, wrap))
    assert ours(evaluator, wrapped(model, wrap)) == theirs(model, test_envs)
    with pytest.raises(InputError, match=r"space is Box.*ato_gym\.wrapped"):
        as_policy(model, INSTANCE)


def test_a_model_plays_behind_a_vector_wrapper(evaluator):
    model = trained(VecFrameStack(envs(), 2))
    player = wrapped(model, lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2))
    assert ours(evaluator, player) == theirs(model, VecFrameStack(envs(EPISODES, evaluator.first_seed), 2))
    with pytest.raises(InputError, match="DummyVecEnv"):
        as_policy(wrapped(model, lambda env: VecFrameStack(env, 2)), INSTANCE)


def test_gymnasium_s_normaliser_gets_the_model_s_statistics_frozen(evaluator, tmp_path):
    model = trained(envs(wrap=wrappers.NormalizeObservation))
    statistics = model.get_env().envs[0].obs_rms

    def wrap(env):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = statistics, False
        return env

    right, count = theirs(model, envs(EPISODES, evaluator.first_seed, wrap)), statistics.count
    assert ours(evaluator, wrapped(model, wrappers.NormalizeObservation)) == right and statistics.count == count
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    assert ours(evaluator, wrapped(loaded, wrap)) == right
    for player, remedy in (
        (loaded, "NormalizeObservation"),
        (wrapped(loaded, wrappers.NormalizeObservation), "obs_rms"),
    ):
        with pytest.raises(InputError, match=remedy):
            as_policy(player, INSTANCE)


def test_a_wrapper_that_keeps_the_space_is_not_dropped_in_silence():
    model = trained(envs(wrap=lambda env: wrappers.TransformObservation(env, np.negative, None)))
    with pytest.warns(UserWarning, match="without its TransformObservation"):
        as_policy(model, INSTANCE)


def test_a_torch_module_is_played_without_dropout_and_left_as_it_was(evaluator):
    torch.manual_seed(0)
    env = gym.make(ID, instance=INSTANCE)
    layer = torch.nn.Linear(env.observation_space.shape[0], 5).double()
    module = torch.nn.Sequential(torch.nn.Dropout(), layer, torch.nn.Tanh())
    weight, bias = layer.weight.detach().numpy(), layer.bias.detach().numpy()
    right = pytest.approx(ours(evaluator, lambda observation: np.tanh(observation @ weight.T + bias)))
    assert ours(evaluator, module) == right and module[0].training
    assert ours(evaluator, lambda observation: layer(torch.tensor(observation).double()).tanh()) == right


def test_a_dqn_is_scored_on_its_discrete_actions(tmp_path):
    instance = edited(reference_instance("whole-units/lost-sales"), {"periods": 30})
    evaluator, arguments = (
        MonteCarloEvaluator(instance, EPISODES, 0, warm_up=0),
        {"instance": instance, "actions": "discrete"},
    )
    model = trained(envs(**arguments), DQN)
    model.save(tmp_path / "model")
    right = theirs(model, envs(EPISODES, evaluator.first_seed, **arguments))
    for player in (model, DQN.load(tmp_path / "model")):
        steps = evaluator.transitions(as_policy(player, instance), slice(0, EPISODES))
        assert sum(step.profit for step in steps) == right
    trained(VecNormalize(envs(**arguments)), DQN).save(tmp_path / "normalised")
    with pytest.raises(InputError, match="statistics are lost"):
        as_policy(DQN.load(tmp_path / "normalised"), instance)


def test_a_model_that_still_has_its_environment_keeps_the_market_hidden(tmp_path):
    instance = edited(INSTANCE, {"vary.level": [0.9, 1.1]})
    evaluator, arguments = MonteCarloEvaluator(instance, EPISODES, 0), {"instance": instance, "market": "hidden"}
    model = trained(envs(**arguments))
    assert ours(evaluator, model) == theirs(model, envs(EPISODES, evaluator.first_seed, **arguments))
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="cannot show if it was trained with market='shown'"):
        as_policy(PPO.load(tmp_path / "model"), instance)
