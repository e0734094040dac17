"""`train` never loses work."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from ato_gym import InputError
from ato_gym.agents import folder, load_agent, run, shipped_agent, train
from ato_gym.agents.generalist import Generalist, is_tuned, training, tune
from ato_gym.agents.gradient_learner import GradientLearner
from ato_gym.baselines import Option, register_learner
from support import small_mapping


def tiny(out, **options):
    usual = {"steps": 480, "settings": {"environments": 16}, "observation": "state"}
    return train(small_mapping(), "hdpo", out, **(usual | options))


def content(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


class Killed(BaseException):
    """Nothing catches it, so it leaves the files as a kill would."""


def killed(monkeypatch, place, calls, action):
    """Call `action`, and kill it at the call of `place` that follows so many."""
    real, left = getattr(*place), iter(range(calls))

    def counted(*arguments):
        if next(left, None) is None:
            raise Killed
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(*place, counted)
        action()


PROGRESS = run.Run, "_on_progress"


def test_a_killed_run_advises_resuming_and_resumes(tmp_path, monkeypatch):
    killed(monkeypatch, PROGRESS, 4, lambda: tiny(tmp_path))
    with pytest.raises(InputError, match="--resume") as refusal:
        tiny(tmp_path)
    assert "--overwrite" not in str(refusal.value) and load_agent(tmp_path).steps == 144
    assert tiny(tmp_path, resume=True).steps == 480


@pytest.mark.parametrize("options", [{"overwrite": True, "seed": 1}, {"resume": True}])
def test_a_finished_agent_stays_until_its_successor_is_finished(options, tmp_path, monkeypatch):
    tiny(tmp_path)
    before = content(tmp_path)
    killed(monkeypatch, PROGRESS, 4, lambda: tiny(tmp_path, steps=960, **options))
    assert content(tmp_path) == before
    with pytest.raises(InputError, match="--resume"):
        tiny(tmp_path)
    tiny(tmp_path, resume=True, steps=None)
    agent = load_agent(tmp_path)
    assert (agent.steps, agent.seed) == (960, options.get("seed", 0)) and not (tmp_path / folder.UNFINISHED).exists()


@pytest.mark.parametrize("writes", [6, 7, 8])
def test_a_kill_during_the_succession_never_gives_a_mixed_agent(writes, tmp_path, monkeypatch):
    old, new = tiny(tmp_path, steps=48), tiny(None, steps=48, seed=1)
    killed(monkeypatch, (os, "replace"), writes, lambda: tiny(tmp_path, steps=48, seed=1, overwrite=True))
    if writes == 7:
        with pytest.raises(InputError, match="different runs"):
            load_agent(tmp_path)
    else:
        found = load_agent(tmp_path)
        np.testing.assert_array_equal(found.network.layers[0][0], (old, new)[found.seed].network.layers[0][0])
    tiny(tmp_path, resume=True, steps=None)
    np.testing.assert_array_equal(load_agent(tmp_path).network.layers[0][0], new.network.layers[0][0])


def test_a_long_run_is_kept_between_the_points_of_its_curve(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_CHECKPOINT_SECONDS", 0)
    killed(monkeypatch, PROGRESS, 4, lambda: tiny(tmp_path, steps=10**9))
    assert load_agent(tmp_path).steps == 144


def tuned(out, **options):
    """Three updates of the generalist."""
    return tune("paper:T=2", out, **({"steps": 3 * 64 * 2} | options))


UPDATE = GradientLearner, "objective"


def test_a_finished_generalist_stays_too_and_a_stopped_one_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_SAVE_EVERY", 1)
    assert tuned(tmp_path).note == "" and Generalist("paper", tmp_path).note == "tuned on another instance"
    before = content(tmp_path)
    killed(monkeypatch, UPDATE, 2, lambda: tuned(tmp_path, seed=1, overwrite=True))
    assert content(tmp_path) == before
    assert "stopped after 2 of 3 updates" in Generalist("paper:T=2", tmp_path / folder.UNFINISHED).note
    with pytest.raises(InputError, match="unfinished run of the generalist"):
        tiny(tmp_path)
    assert tuned(tmp_path, resume=True).note == "" and not (tmp_path / folder.UNFINISHED).exists()
    assert json.loads((tmp_path / folder.GENERALIST).read_text())["run"]["seed"] == 1


def test_every_learner_waits_for_the_folder(tmp_path):
    register_learner("copy", lambda instance: shipped_agent("ppo", instance), [Option.PRICING])
    with folder.exclusive(tmp_path):
        for learn in (tiny, tuned, lambda out: train("paper", "copy", out)):
            with pytest.raises(InputError, match="another run is writing"):
                learn(tmp_path)


def test_an_agent_of_one_kind_replaces_one_of_another_whole_and_only_when_asked(tmp_path):
    agent = tiny(tmp_path, steps=48)
    with pytest.raises(InputError, match="already exists"):
        tuned(tmp_path)
    tuned(tmp_path, overwrite=True)
    assert not (tmp_path / folder.RECORD).exists()
    with pytest.raises(InputError, match="holds a generalist"):
        agent.save(tmp_path)
    tiny(tmp_path, steps=48, overwrite=True)
    assert not is_tuned(tmp_path) and load_agent(tmp_path).steps == 48


@pytest.mark.parametrize("stop", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_a_running_command_holds_its_folder_and_a_stop_keeps_what_was_learned(stop, tmp_path):
    command = [sys.executable, *"-m ato_gym train w-model --agent hdpo --steps 1e9 --out".split(), tmp_path]  # noqa: SIM905
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore Ctrl-C)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        try:
            while not (tmp_path / "checkpoint.npz").exists() and process.poll() is None:
                time.sleep(0.1)
            for options in ({}, {"overwrite": True}, {"resume": True}):
                with pytest.raises(InputError, match="another run is writing"):
                    tiny(tmp_path, **options)
            time.sleep(2)
        finally:
            process.send_signal(stop)
        error = process.communicate(timeout=300)[1]
    assert process.returncode == 130
    assert "--resume" in error and "Traceback" not in error
    assert load_agent(tmp_path).steps > 0
