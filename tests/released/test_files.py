"""A sample of each file that releases 0.2.0 and 0.3.0 wrote still opens, and means what it did."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from released.record import HERE, recordings

from ato_gym import InputError, State
from ato_gym.agents import Leaderboard, load_agent, train
from ato_gym.agents.generalist import Generalist, tune
from ato_gym.baselines import SddpPolicy
from ato_gym.data.fitting import copy_sample, read_history
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import reference_instance

SAMPLES = HERE / "0.2.0"
AGENTS = {f"{release}/{name}": case for release, cases in recordings("agents").items() for name, case in cases.items()}


def test_cuts_of_format_2():
    policy = SddpPolicy.load(SAMPLES / "cuts.npz", reference_instance("w-falling"))
    assert (policy.bound.value, policy.bracket.profit) == pytest.approx((3137.443, 3137.392), abs=1e-3)
    decision = policy.decide(State(1, [30.0, 2, 9], [1.0, 4]))
    assert decision.order_up_to == pytest.approx([30.0, 8.571, 25.164], abs=0.01)
    assert decision.expected_demand == pytest.approx([11.195, 5.935], abs=0.01)


@pytest.mark.parametrize("name", AGENTS)
def test_an_agent_plays_as_it_did_and_trains_on(name, tmp_path):
    agent, episode = load_agent(HERE / name), AGENTS[name]
    env, total = gym.make("ATO-v0", instance=agent.instance, **episode["arguments"]), 0.0
    observation, memory = env.reset(seed=3)[0], None
    for expected in episode["actions"]:
        action, memory = agent.predict(observation, memory)
        np.testing.assert_allclose(action, expected, atol=1e-5)
        observation, reward, *_ = env.step(action)
        total += reward
    assert total == pytest.approx(episode["profit"], rel=1e-5)
    folder = shutil.copytree(HERE / name, tmp_path / name)
    assert train(agent.instance, agent.kind, folder, resume=True, steps=agent.steps + 1).steps > agent.steps


def test_a_stopped_generalist_decides_as_it_did_and_its_run_can_be_finished(tmp_path):
    state, folder = State(1, [30.0, 2, 9], [1.0, 4]), shutil.copytree(HERE / "0.3.0/generalist", tmp_path / "tuned")
    stopped = Generalist("w-model", folder).decide(state)
    assert stopped.order_up_to == pytest.approx([42.0048, 44.3173, 80.6543], abs=1e-3)
    assert stopped.expected_demand == pytest.approx([34.3619, 32.6812], abs=1e-3)
    with pytest.raises(InputError, match="other settings"):
        tune("w-model", folder, steps=24_576, seed=1)
    with pytest.warns(UserWarning, match="starts again"):
        finished = tune("w-model", folder, steps=24_576)
    evaluator = MonteCarloEvaluator(finished.instance, 200, 0)
    gain, ci95 = evaluator.difference(
        *map(evaluator.play, (finished, Generalist("w-model", HERE / "0.3.0/generalist")))
    )
    assert finished.note == "" and gain > -ci95


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_leaderboard(release):
    stored = json.loads((HERE / release / "leaderboard.json").read_text(encoding="utf-8"))
    now = Leaderboard.load(HERE / release / "leaderboard.json").to_dict()
    assert now["runs"] == stored["runs"]
    assert all(old.items() <= new.items() for old, new in zip(stored["rows"], now["rows"], strict=True))


def test_a_fitted_instance_remembers_its_history(ato):
    notes = ato("decide", SAMPLES / "fitted-lamps.toml", "--json")["notes"]
    assert "The safety stock rests on assumed holding and shortage costs." in notes
    assert read_history(copy_sample()[0], SAMPLES / "fitted-lamps.toml").periods[0] == "2025-11-03"


def test_a_generalist_of_format_2_decides_as_it_did():
    decision = Generalist("w-model", HERE / "0.4.0/generalist").decide(State(1, [30.0, 2, 9], [1.0, 4]))
    assert decision.order_up_to == pytest.approx([42.1896, 43.1225, 78.1885], abs=1e-3)
    assert decision.expected_demand == pytest.approx([34.0274, 32.7083], abs=1e-3)
