"""RLlib, RL Zoo, Minari and PyTorch Geometric, each through its script. They need their extras."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import ato_gym
from ato_gym.baselines import DecouplingHeuristic

pytestmark = pytest.mark.slow


def test_rllib_learns_on_a_local_ray(script):
    pytest.importorskip("ray.rllib")
    row = next(line for line in script("rllib_ppo.py", "--steps 20000").splitlines() if line.startswith("rllib-ppo"))
    assert float(row.split()[2].replace(",", "")) > 2500  # An untrained network earns about 1,600.


def test_rl_zoo_learns_with_our_hyperparameters(script, tmp_path):
    pytest.importorskip("rl_zoo3")
    from stable_baselines3 import PPO

    script("zoo_ppo.py", "--steps 70000 --out zoo --seed 0 --eval-freq 70000")
    folder = tmp_path / "zoo/ppo/ATO-v0_1"
    model = PPO.load(folder / "ATO-v0.zip")
    assert (model.gamma, model.gae_lambda, model.n_envs) == (1.0, 0.5, 50)
    profit = ato_gym.benchmark("paper", {"zoo": model}, episodes=2000).to_dict()["policies"][0]["profit"]
    assert profit > 3300  # An untrained network earns about 1,600.
    assert np.load(folder / "evaluations.npz")["results"].mean() == pytest.approx(profit, rel=0.1)


@pytest.mark.parametrize(("name", "units"), [("paper", "scaled"), ("lead-time", "natural")])
def test_minari_recovers_an_environment_that_replays_the_data_set(name, units, script, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    options = f"--instance {name} --units {units} --episodes 3 --seed 5"
    assert "3 episodes, 30 steps" in script("minari_dataset.py", options)
    assert "exists" in script("minari_dataset.py", options, status=2)

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    dataset = minari.load_dataset("ato/heuristic-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.instance == ato_gym.load_instance(name)
    agent = ato_gym.as_agent(DecouplingHeuristic(env.unwrapped.instance), env)

    def at(t, column):
        return {key: values[t] for key, values in column.items()} if units == "natural" else column[t]

    for seed, episode in enumerate(dataset, 5):
        observation, _ = env.reset(seed=seed)
        for t in range(10):
            assert data_equivalence(observation, at(t, episode.observations), exact=True)
            assert data_equivalence(agent.predict(observation)[0], at(t, episode.actions))
            observation, *outcome, _ = env.step(at(t, episode.actions))
            assert outcome == [episode.rewards[t], episode.terminations[t], episode.truncations[t]]


def test_minari_records_an_endless_instance(script):
    pytest.importorskip("minari")
    output = script("minari_dataset.py", "--instance lost-sales:periods=20 --episodes 2")
    assert "2 episodes, 40 steps" in output and re.search(r"recorded (\S+), replayed \1$", output)


def test_minaris_own_reset_option_is_let_through(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make("ato_gym:ATO-v0", units="natural"))
    assert env.reset(options={"minari_autoseed": False, "period": 3})[0]["period"] == 3
    env.close()


def test_a_graph_network_learns(script):
    pytest.importorskip("torch_geometric")
    rows = re.findall(r"^(\w*trained) +yours +(?:\S+ \+- \S+ +){2}(\S+)", script("graph_network.py"), re.MULTILINE)
    profit = {name: float(value) for name, value in rows}
    assert profit["trained"] > profit["untrained"] + 2  # On the same luck, which leaves an error of about 0.8.
