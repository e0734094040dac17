"""The three render modes."""

import pickle

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

from support import random_instance, small_mapping

ID = "ato_gym:ATO-v0"
matplotlib.use("agg")


def cells(text, label):
    """The numbers in every row of a label."""
    return [float(cell) for line in text.splitlines() if line.startswith(label) for cell in line[len(label) :].split()]


def test_the_text_holds_the_whole_episode():
    env = gym.make(ID, instance="lead-time", units="natural", render_mode="ansi")
    env.action_space.seed(0)
    env.reset(seed=1)
    env.step(env.action_space.sample())
    first, _ = env.reset(seed=0, options={"period": 1})
    steps = [env.step(env.action_space.sample()) for _ in range(9)]
    states, text = [first, *(step[0] for step in steps)], env.render()
    for label, values in {
        "period": range(1, 11),
        "stock shell": [state["inventory"][1] for state in states],
        "on order board": [state["pipeline"][:, 2].sum() for state in states],
        "backlog pro": [state["backlog"][1] for state in states],
        "price basic": [step[4]["price"][0] for step in steps],
        "profit": [step[1] for step in steps],
    }.items():
        assert cells(text, label) == pytest.approx(list(values), abs=0.0051), label


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "instance",
    [
        "lead-time",
        small_mapping({"name": r"$\frac$", "products": ["_hidden", r"$\nonsense{$ " + "long " * 8]}),
        random_instance(0, periods=1, components=30, products=16, lead_times=True),
    ],
)
def test_frames_have_one_size_and_follow_the_episode(instance):
    env = gym.make(ID, instance=instance, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape))
    after = env.render()
    assert before.shape == after.shape == (640, 640, 3) and after.dtype == np.uint8
    assert (before != after).any()
    assert not pyplot.get_fignums()


def test_with_no_screen_the_human_mode_prints_the_text(capsys):
    human, ansi = (gym.make(ID, render_mode=mode) for mode in ("human", "ansi"))
    for env in (human, ansi):
        env.reset(seed=0)
        env.step(np.zeros(9))
    assert capsys.readouterr().out.endswith(ansi.render() + "\n")
    assert not pyplot.get_fignums()


def test_with_a_screen_each_environment_draws_in_its_own_window_and_closes_it(monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    monkeypatch.setattr("matplotlib.cbook._get_running_interactive_framework", lambda: "headless")
    monkeypatch.setattr(pyplot, "pause", lambda seconds: None)
    envs = gym.make_vec(ID, 2, render_mode="human")
    envs.reset(seed=0)
    prices = envs.step(np.array([np.zeros(9), np.ones(9)]))[4]["price"]
    drawn = [[line.get_ydata()[0] for line in pyplot.figure(k).axes[-1].lines] for k in pyplot.get_fignums()]
    assert drawn == prices.tolist()
    pickle.loads(pickle.dumps(envs)).close()
    assert len(pyplot.get_fignums()) == 2
    envs.close()
    assert not pyplot.get_fignums()


def test_rendering_needs_a_mode_and_an_episode():
    with pytest.warns(UserWarning, match="needs a render_mode"):
        assert gym.make(ID).unwrapped.render() is None
    with pytest.raises(ResetNeeded):
        gym.make(ID, render_mode="ansi").unwrapped.render()
