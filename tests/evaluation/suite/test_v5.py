"""Suite v5: its published rows, the floor, the extra, learning curves, and an entry in one file."""

import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ato_gym
from ato_gym import InputError, load_instance
from ato_gym.agents import LearningCurve, shipped_agent
from ato_gym.agents.config import settings_for
from ato_gym.agents.published import FINGERPRINTS
from ato_gym.baselines import DecouplingHeuristic, Option, register_learner
from ato_gym.evaluation.suite import (
    SUITES,
    Leaderboard,
    env_arguments,
    pictures,
    published,
    run_leaderboard,
    score_agent,
)
from ato_gym.evaluation.suite.protocol import Scorer, classical_policies

ROOT = Path(__file__).parents[3]
ON_PAPER = {"suite": "v5", "instances": ["paper"], "seeds": 1, "progress": False}


def with_runs(board, *shortfalls):
    """`board` with a seed of "a" for each instance and shortfall, which is a share of the anchor's cost."""
    runs = []
    for seed, (name, shortfall) in enumerate(shortfalls):
        about = board.bounds[name]
        [anchor] = [run for run in board.runs if (run["instance"], run["agent"]) == (name, about["best"])]
        loss, entry = shortfall * about["best_cost"], {"agent": "a", "seed": seed, "track": "trained", "steps": 5}
        scores = {"profit": anchor["profit"] - loss, "ci95": 0.1, "batches": [one - loss for one in anchor["batches"]]}
        runs.append({"instance": name, **entry, **scores})
    return replace(board, runs=[*board.runs, *runs])


def headline_of(board, agent):
    return next(row for row in board.headline() if row["agent"] == agent)


@pytest.mark.parametrize("name", [*SUITES["v5"], "chain-34"])
def test_an_instance_is_the_published_one_and_its_anchor_beat_every_classical_policy(name):
    instance, board = load_instance(name), published("v5", [name])
    classical = {row["agent"]: row["score"] for row in board.rows() if row["track"] == "classical"}
    assert instance.fingerprint == board.bounds[name]["fingerprint"] == FINGERPRINTS.get(name, instance.fingerprint)
    assert max(classical.values()) == classical[board.bounds[name]["best"]] == 1
    assert classical.keys() == set(classical_policies(instance)) >= {"heuristic", "items-rule"}


def test_every_row_is_filled_and_says_what_it_observed():
    board = published("v5")
    rows = {row["agent"]: row for row in board.headline()}
    assert "not run" not in board.table() and {row["instances"] for row in rows.values()} == {12}
    observed = {"ppo": "state, items", "hdpo": "graph", "default-ppo": "state", "generalist": "graph"}
    assert {agent: rows[agent]["observation"] for agent in observed} == observed
    trained = [run for run in board.runs if run.get("track") == "trained"]
    assert all(run["curve"][-1]["steps"] == run["steps"] <= 10**7 for run in trained)
    assert not [run for run in trained if run["instance"] == "chain-34"]


@pytest.mark.parametrize("kind", ["ppo", "hdpo"])
@pytest.mark.parametrize("name", SUITES["v5"])
def test_a_shipped_agent_has_the_default_settings_and_earns_the_end_of_its_published_curve(name, kind):
    instance, board = load_instance(name), published("v5", [name])
    [run] = [run for run in board.runs if (run["agent"], run.get("seed")) == (kind, 0)]
    agent = shipped_agent(kind, name, "v5")
    assert agent.settings == settings_for(kind, instance, **env_arguments(instance)) and agent.curve == run["curve"]
    curve = LearningCurve(instance)
    curve.add(agent, agent.steps)
    allowed = 0.01 * board.bounds[name]["validation"]["best_cost"]  # Another processor may break ties otherwise.
    assert curve.points[0]["profit"] == pytest.approx(run["curve"][-1]["profit"], abs=allowed)


def test_an_agent_on_a_history_is_scored_on_the_test_dates():
    name = "chain-7:hard=true,history=grocery"
    [run] = [run for run in published("v5", [name]).runs if run["agent"] == "items-rule"]
    on_test_dates = ato_gym.benchmark(f"{name},split=test", ["items-rule"], episodes=6_000, bound=False)
    assert on_test_dates["items-rule"].profit == pytest.approx(run["profit"], abs=0.01 * run["ci95"])


@pytest.mark.parametrize("name", ["paper", "workshop", "chain-7:priced=true,drift=true"])
def test_the_items_rule_is_what_actions_of_zero_play(name):
    size = np.dot(load_instance(name).bom.shape, (4, 3))
    zeros = ato_gym.wrapped(lambda seen: np.zeros((len(seen["products"]), size)), observation="items")
    report = ato_gym.benchmark(name, {"zeros": zeros, "rule": "items-rule"}, episodes=20, bound=False)
    assert report["zeros"].profit == pytest.approx(report["rule"].profit, rel=1e-9)


def test_a_seed_s_score_counts_as_zero_at_least():
    board = published("v5", ["paper", "workshop"])
    board = with_runs(board, ("paper", 98.0), ("paper", 0.2), ("workshop", 0.1))
    [row] = [row for row in board.rows() if (row["instance"], row["agent"]) == ("paper", "a")]
    assert (row["score"], row["raw_score"]) == pytest.approx((0.4, -48.1)) and "(-48.100)" in str(board)
    assert headline_of(board, "a")["score"] == pytest.approx((0.4 + 0.9) / 2)
    assert board.difference("a", "sddp", ["paper"])[0] == pytest.approx(-0.6)
    assert headline_of(with_runs(published("v4", ["workshop"]), ("workshop", 98.0)), "a")["score"] == pytest.approx(-97)


def test_the_extra_is_outside_the_headline_unless_it_stands_alone():
    both = with_runs(published("v5", ["paper", "chain-34"]), ("paper", 0.1), ("chain-34", 0.7))
    assert (headline_of(both, "a")["score"], headline_of(both, "a")["instances"]) == (pytest.approx(0.9), 1)
    assert [line.split()[0] for line in both.table("text").splitlines()[2:5]] == ["paper", "mean", "chain-34"]
    alone = with_runs(published("v5", ["chain-34"]), ("chain-34", 0.7))
    assert headline_of(alone, "a")["score"] == pytest.approx(0.3)


def test_nothing_trains_on_the_extra_unless_it_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("ato_gym.baselines.registry._REGISTERED", {})
    asked = []

    def note_and_stop(tasks, *_, **__):
        asked.append({task.arguments["instance"]["name"] for task in tasks})
        raise KeyboardInterrupt

    monkeypatch.setattr("ato_gym.evaluation.suite.leaderboard.run_tasks", note_and_stop)
    register_learner("mine", DecouplingHeuristic, Option)
    for agents, instances in [(["mine"], None), (["generalist"], None), (["mine"], ["paper", "chain-34"])]:
        with pytest.raises(KeyboardInterrupt):
            run_leaderboard(tmp_path, agents, suite="v5", instances=instances)
    assert asked == [set(SUITES["v5"]), {*SUITES["v5"], "chain-34"}, {"paper", "chain-34"}]


def test_a_user_s_curve_is_kept_and_drawn_as_scores(tmp_path):
    def make_agent(instance, seed):
        agent, curve = DecouplingHeuristic(instance), LearningCurve(instance)
        curve.add(lambda seen: np.full((len(seen), 9), -1.0), 0)
        curve.add(agent, 100)
        return SimpleNamespace(decide=agent.decide, curve=curve.points)

    score_agent(make_agent, out=tmp_path, **ON_PAPER)
    board = Leaderboard.load(tmp_path)
    [(_, steps, scores, _)] = [one for one in pictures._curves_on(board.to_dict(), "paper") if one[0] == "mine"]
    assert steps == [0, 100] and scores == pytest.approx([0, headline_of(board, "heuristic")["score"]], abs=0.005)
    assert (tmp_path / "leaderboard-curves.png").read_bytes().startswith(b"\x89PNG")
    published("v4", ["workshop"]).save(tmp_path, overwrite=True)
    assert not (tmp_path / "leaderboard-curves.png").exists()


def test_a_policy_s_own_attributes_are_not_taken_for_a_curve_or_an_observation():
    class Busy(DecouplingHeuristic):
        curve, observation = load_instance("paper").curve, np.zeros(3)

    run = Scorer(paper := load_instance("paper"), 400, "v5")(Busy(paper))
    assert run["profit"] > 4_000 and not run.keys() & {"curve", "observation"}


def test_a_call_that_names_no_suite_keeps_its_old_one_and_warns(tmp_path):
    calls = [
        published,
        lambda: score_agent(lambda instance, seed: DecouplingHeuristic(instance), instances=["paper-hard"], seeds=1),
        lambda: run_leaderboard(tmp_path, [], instances=["paper-hard"]),
    ]
    for call, suite in zip(calls, ["v3", "v2", "v2"], strict=True):
        with pytest.warns(UserWarning, match=f"suite {suite}; the present one is v5") as caught:
            assert call().suite == suite
        assert caught[0].filename == __file__


def test_a_board_of_v5_has_a_format_that_earlier_releases_refuse():
    assert [published(suite).to_dict()["format"] for suite in ("v3", "v4", "v5")] == [1, 2, 3]
    with pytest.raises(InputError, match="cannot be merged"):
        published("v5").merge(published("v4"))


@pytest.mark.parametrize("page", ["README.md", "agents/README.md"])
def test_a_page_gives_the_published_headline(page):
    text = (ROOT / page).read_text(encoding="utf-8").replace(" ± ", "±")
    shown = {row["agent"]: row for row in published("v5").headline()}
    for agent in ("hdpo", "ppo", "generalist", "heuristic"):
        assert f"{shown[agent]['score']:.3f}±{shown[agent]['high'] - shown[agent]['score']:.3f}" in text


def run_script(name, arguments, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.syspath_prepend(ROOT / "agents")
    monkeypatch.setattr(sys, "argv", [name, *arguments.split()])
    runpy.run_path(str(ROOT / "agents" / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_entry_in_one_file_runs_on_every_instance(tmp_path, monkeypatch, capsys):
    few = dict.fromkeys(SUITES["v5"], 40)  # Its poor agents are slow to play, and score 0 on any episodes.
    monkeypatch.setattr("ato_gym.evaluation.suite.protocol.OWN_EPISODES", {"v5": few})
    printed = run_script("clean_ppo.py", f"--steps 1 --seeds 1 --out {tmp_path}", monkeypatch, capsys)
    row = headline_of(Leaderboard.load(tmp_path), "clean-ppo")
    assert (row["instances"], row["observation"], row["steps"]) == (12, "state", [8192, 8192])
    assert "clean-ppo" in printed and "not run" not in printed


def test_the_entry_in_one_file_learns(tmp_path, monkeypatch, capsys):
    run_script("clean_ppo.py", f"--instance paper --steps 300000 --seeds 1 --out {tmp_path}", monkeypatch, capsys)
    board = Leaderboard.load(tmp_path)
    [(_, _, scores, final)] = [one for one in pictures._curves_on(board.to_dict(), "paper") if one[0] == "clean-ppo"]
    assert scores[0] < 0.3 and final > 0.7


def test_one_command_remakes_every_row(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ato_gym.baselines.registry._REGISTERED", {})
    printed = run_script("remake_leaderboard.py", f"{tmp_path} --instance rationing --steps 1", monkeypatch, capsys)
    made, kept = Leaderboard.load(tmp_path), published("v5", ["rationing"])
    assert {run["agent"] for run in made.runs} == {run["agent"] for run in kept.runs} and "not run" not in printed
    assert made.bounds["rationing"]["best_profit"] == pytest.approx(kept.bounds["rationing"]["best_profit"])
    assert re.search(r"rationing +dp", printed) and len([run for run in made.runs if run["agent"] == "hdpo"]) == 3
