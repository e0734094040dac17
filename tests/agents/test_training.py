import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import ato_gym
from ato_gym import InputError
from ato_gym._utils.files import read_arrays, write_arrays
from ato_gym.adapters.policies import as_policy
from ato_gym.agents import load_agent, train
from ato_gym.agents.config import settings_for
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import small_mapping

PPO = {"steps": 1024, "environments": 16, "rollout_steps": 16, "batch_size": 64}
TINY = {
    "ppo": PPO,
    "residual-ppo": PPO,
    "sac": {"steps": 400, "environments": 16, "learning_starts": 64, "batch_size": 32},
    "hdpo": {"steps": 960, "environments": 16},
}
OBSERVATIONS = np.stack(
    [gym.make("ATO-v0", instance=small_mapping()).reset(options={"period": t})[0] for t in range(3)]
)


def tiny(kind, out=None, **options):
    return train(small_mapping(), kind, out, **({"settings": TINY[kind]} | options))


@pytest.mark.parametrize("kind", TINY)
def test_one_seed_gives_one_agent_and_saving_loses_nothing(kind, tmp_path):
    first, again, other = tiny(kind, tmp_path), tiny(kind), tiny(kind, seed=1)
    actions, loaded = first.predict(OBSERVATIONS)[0], load_agent(tmp_path)
    np.testing.assert_array_equal(again.predict(OBSERVATIONS)[0], actions)
    np.testing.assert_array_equal(loaded.predict(OBSERVATIONS)[0], actions)
    assert not np.array_equal(other.predict(OBSERVATIONS)[0], actions)
    outcome = MonteCarloEvaluator(loaded.instance, 32, 0, "validate").play(as_policy(loaded, loaded.instance))
    assert outcome.scores.mean() == pytest.approx(first.curve[-1]["profit"])
    assert ("correction to the heuristic" in loaded.note) == (kind == "residual-ppo")


@pytest.mark.parametrize("kind", TINY)
def test_a_checkpoint_restores_everything_that_was_learned(kind, tmp_path):
    first = tiny(kind, tmp_path)
    before = dict(np.load(tmp_path / "checkpoint.npz"))
    tiny(kind, tmp_path, resume=True)
    after = dict(np.load(tmp_path / "checkpoint.npz"))
    assert any(name.startswith("optimiser") for name in before)
    for name in before.keys() - {"header"}:
        np.testing.assert_array_equal(after[name], before[name])
    longer = tiny(kind, tmp_path, resume=True, steps=2 * first.steps)
    assert longer.steps >= 2 * first.steps
    assert longer.curve[: len(first.curve)] == first.curve


@pytest.mark.parametrize("kind", ["ppo", "sac"])
@pytest.mark.parametrize("activation", ["elu", "relu", "tanh"])
def test_the_numpy_network_equals_stable_baselines3s(kind, activation):
    from ato_gym.agents.training import _learner_class

    instance = ato_gym.load_instance(small_mapping())
    learner = _learner_class(kind)(
        instance, settings_for(kind, instance, TINY[kind] | {"activation": activation}), 7, 0
    )
    learner.learn(lambda: None)
    normalised = learner.model.get_vec_normalize_env().normalize_obs(OBSERVATIONS)
    expected = learner.model.predict(normalised, deterministic=True)[0]
    np.testing.assert_allclose(learner.network()(OBSERVATIONS), expected, atol=1e-5)


@pytest.mark.parametrize(("kind", "steps", "gap"), [("ppo", 150_000, 0.03), ("hdpo", 300_000, 0.005)])
def test_agents_learn_from_scratch_with_the_shipped_settings(kind, steps, gap, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ato_gym.baselines.BaseStockPolicy.__init__", lambda *_: pytest.fail("a baseline was used"))
        agent = train("w-model", kind, steps=steps, observation="state")
    report = ato_gym.benchmark("w-model", {kind: agent}, episodes=1000)
    assert agent.curve[0]["profit"] < 0.9 * report.bound.value
    assert report[kind].gap < gap


def test_tensorboard_gets_the_learning_curve(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    agent = tiny("ppo", tensorboard=tmp_path)
    logged = EventAccumulator(str(tmp_path)).Reload()
    assert logged.Scalars("validation/profit")[-1].value == pytest.approx(agent.curve[-1]["profit"], rel=1e-6)
    assert "train/value_loss" in logged.Tags()["scalars"]


def test_an_agent_is_protected_and_checked(tmp_path):
    agent = tiny("hdpo", tmp_path, observation="state")
    with pytest.raises(InputError, match="already exists"):
        tiny("hdpo", tmp_path)
    with pytest.raises(InputError, match="another agent or instance"):
        tiny("ppo", tmp_path, resume=True)
    with pytest.raises(InputError, match="other settings"):
        tiny("hdpo", tmp_path, resume=True, settings={"learning_rate": 0.5})
    with pytest.raises(InputError, match="another shape"):
        ato_gym.benchmark("paper", {"mine": agent})
    assert "another instance" in agent.for_instance(small_mapping({"costs.assembly": 3})).note

    record = json.loads((tmp_path / "agent.json").read_text())
    for change, message in (
        ({"format": 2}, "upgrade"),
        ({"activation": "eval"}, "damaged"),
        ({"instance": 3}, "damaged"),
    ):
        (tmp_path / "agent.json").write_text(json.dumps(record | change))
        with pytest.raises(InputError, match=message):
            load_agent(tmp_path)
    (tmp_path / "agent.json").write_text(json.dumps(record))
    np.savez(tmp_path / "weights.npz", **(dict(np.load(tmp_path / "weights.npz")) | {"bias_0": np.array([{}])}))
    with pytest.raises(InputError, match="allow_pickle"):
        load_agent(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learning_rat": 1}, "did you mean 'learning_rate'"),
        ({"learning_rate": -1}, "positive"),
        ({"learning_rate": "fast"}, "number"),
        ({"gae_lambda": 2}, "from 0 to 1"),
        ({"layers": []}, "layer sizes"),
        ({"steps": 0}, "whole number"),
        ({"instances": 3}, "one table per instance"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        train("paper", settings=settings)


def test_a_users_settings_file_overrides_the_shipped_ones(tmp_path):
    (tmp_path / "mine.toml").write_text("epochs = 7\nsteps = 50\n[instances.paper]\nepochs = 9\n", encoding="utf-16")
    paper, other = (settings_for("ppo", ato_gym.load_instance(n), tmp_path / "mine.toml") for n in ("paper", "w-model"))
    assert (paper["epochs"], paper["steps"], other["epochs"]) == (9, 50, 7)


def test_a_price_that_starts_far_beyond_its_range_comes_back():
    from ato_gym.agents.training import _learner_class

    instance = ato_gym.load_instance(small_mapping())
    learner = _learner_class("ppo")(instance, settings_for("ppo", instance, steps=80_000), 0, 0)
    learner.model.policy.action_net.bias.data[-1] = -2.5
    learner.learn(lambda: None)
    assert learner.network()(OBSERVATIONS)[:, -1].min() > -0.5


def test_an_agent_that_was_stopped_early_says_so():
    agent = tiny("hdpo")
    assert agent.note == "" and "stopped after 48 of 960 steps" in replace(agent, steps=48).note
    assert "stopped after 48" in str(ato_gym.benchmark(agent.instance, {"it": replace(agent, steps=48)}, 10))


def test_a_large_system_s_run_on_the_flat_network_resumes_on_it(tmp_path):
    """Released checkpoints do not name their observation."""
    train("workshop", out=tmp_path, settings=PPO | {"steps": 256}, observation="state")
    record, arrays = read_arrays(tmp_path / "checkpoint.npz", 1)
    del record["settings"]["observation"]
    write_arrays(tmp_path / "checkpoint.npz", record, arrays)
    assert train("workshop", out=tmp_path, resume=True, steps=512).env_arguments == {"observation": "state"}
