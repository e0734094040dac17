from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium as gym
import pytest

import ato_gym
from ato_gym import InputError
from ato_gym._utils import runner
from ato_gym.agents import load_agent, shipped_agent
from ato_gym.agents.config import settings_for
from ato_gym.agents.published import FINGERPRINTS
from ato_gym.baselines import DecouplingHeuristic, ListPricePolicy
from ato_gym.evaluation.suite import SUITES, Leaderboard, published, run_leaderboard, score_agent
from ato_gym.evaluation.suite.leaderboard import PUBLISHED
from ato_gym.evaluation.suite.protocol import Scorer, suite_market

ROOT = Path(__file__).parents[3]
pytestmark = pytest.mark.filterwarnings("ignore:no suite is named")  # These are calls as the first release took them.


@pytest.mark.parametrize("name", SUITES["v3"])
def test_shipped_agents_earn_their_published_rows(name):
    instance = ato_gym.load_instance(name)
    assert instance.fingerprint == FINGERPRINTS[name]
    board, score = Leaderboard.load(PUBLISHED), Scorer(instance)
    runs = [run for run in board.runs if run["instance"] == name and run.get("seed") == 0]
    assert {"ppo", *(("hdpo", "residual-ppo") if name in SUITES["v2"] else ())} <= {run["agent"] for run in runs}
    for run in runs:
        agent = shipped_agent(run["agent"], name, "v3")
        flat = {"observation": "state"}  # which settings that name no observation mean
        assert flat | agent.settings == flat | settings_for(run["agent"], instance, **flat, **suite_market(instance))
        measured, rounding = score(agent), (1e-3 if instance.whole_units else 2e-5) * abs(run["profit"])
        assert (measured["profit"], measured["ci95"]) == pytest.approx((run["profit"], run["ci95"]), abs=rounding)
        # Today's heuristic may be better than the published one, which the tables must still refer to.
        again = replace(board, runs=[*(one for one in board.runs if "seed" not in one), run | measured])
        [row] = [row for row in again.rows() if row["seeds"]]
        assert row["vs_heuristic"] == pytest.approx(run["vs_heuristic"], abs=rounding + row["vs_heuristic_ci95"] / 2)


@pytest.mark.parametrize(
    ("stem", "folder"), [("leaderboard", "v3"), ("leaderboard-v4", "v4"), ("leaderboard-v5", "v5")]
)
def test_the_published_files_are_those_of_the_shipped_results(stem, folder, tmp_path):
    Leaderboard.load(PUBLISHED.with_stem(stem)).save(tmp_path)
    for name in ("leaderboard.md", "leaderboard.json"):
        made, kept = tmp_path / name, ROOT / "agents/results" / folder / name
        assert made.read_text(encoding="utf-8") == kept.read_text(encoding="utf-8")


def test_a_run_resumes_extends_and_keeps_its_results(tmp_path, monkeypatch):
    executed, execute = [], runner._execute
    monkeypatch.setattr(runner, "_execute", lambda task: executed.append(task) or execute(task))
    small = {"instances": ["m-model"], "steps": 4000, "jobs": 1}
    first = run_leaderboard(tmp_path, ["hdpo"], seeds=1, **small)
    board = run_leaderboard(tmp_path, ["hdpo"], seeds=2, **small)
    assert len(executed) == 2 and board.bounds == published("v2", ["m-model"]).bounds
    assert board.runs[: len(first.runs)] == first.runs
    row = next(row for row in board.rows() if row["agent"] == "hdpo")
    profits = [run["profit"] for run in board.runs if run["agent"] == "hdpo"]
    assert row["seeds"] == 2 and row["seed_sd"] == pytest.approx(abs(profits[0] - profits[1]) / 2**0.5)
    agent = load_agent(tmp_path / "agents/m-model/hdpo/seed-1")
    assert ato_gym.benchmark("m-model", {"it": agent}, episodes=40_000)["it"].profit == pytest.approx(profits[1])
    with pytest.raises(InputError, match="already exists"):
        run_leaderboard(tmp_path, ["hdpo"], seeds=2, **(small | {"steps": 5000}))


def test_repeating_a_run_keeps_what_a_user_added(tmp_path, monkeypatch):
    monkeypatch.setattr("ato_gym.evaluation.suite.pictures.picture", lambda board: b"")  # which is slow

    def entries(board):
        return sorted((run["instance"], run["agent"], run["profit"]) for run in board.runs)

    run = partial(run_leaderboard, tmp_path, instances=["paper-hard"], jobs=1)
    run(["list-price"])
    makers = dict.fromkeys(["mine", "no-safety-stock"], lambda instance, seed: ListPricePolicy(instance))
    added = score_agent(makers, instances=["paper-hard", "patient"], seeds=1, out=tmp_path, resume=True)
    assert entries(run(["list-price"])) == entries(Leaderboard.load(tmp_path)) == entries(added)
    with pytest.raises(InputError, match="already exists"):  # It would replace the user's run of that name.
        run(["list-price", "no-safety-stock"])
    assert "mine" not in {one["agent"] for one in run(["list-price"], overwrite=True).runs}


def test_a_users_agent_is_scored_on_the_published_episodes():
    board = score_agent(lambda instance, seed: DecouplingHeuristic(instance), instances=["paper-hard"], seeds=2)
    rows = {row["agent"]: row for row in board.rows()}
    assert rows["mine"]["profit"] == pytest.approx(rows["heuristic"]["profit"], rel=1e-5)
    assert rows["mine"]["seed_sd"] == 0
    assert "mine" in str(board)


@pytest.mark.parametrize("kind", ["normalised", "recurrent", "stacked", "torch"])
def test_any_kind_of_agent_gets_the_score_that_benchmark_gives_it(kind, monkeypatch):
    """The benchmark's own tests hold each kind to its library's evaluation loop."""
    import torch
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from ato_gym.adapters.sb3 import AtoVecEnv

    env, small = gym.make("ATO-v0", instance="paper-hard"), {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
    stack = partial(gym.wrappers.FrameStackObservation, stack_size=2)
    agent = {
        "normalised": lambda: PPO("MlpPolicy", VecNormalize(AtoVecEnv(2, "paper-hard")), **small).learn(16),
        "recurrent": lambda: RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 4}, **small),
        "stacked": lambda: ato_gym.wrapped(PPO("MlpPolicy", stack(env), **small).learn(16), stack),
        "torch": lambda: torch.nn.Linear(*env.observation_space.shape, *env.action_space.shape),
    }[kind]()
    monkeypatch.setattr("ato_gym.evaluation.suite.leaderboard.Scorer", partial(Scorer, episodes=50))
    run = score_agent(lambda instance, seed: agent, instances=["paper-hard"], seeds=1).runs[-1]
    assert run["profit"] == pytest.approx(ato_gym.benchmark("paper-hard", {"it": agent}, episodes=50)["it"].profit)
    assert run["steps"] == {"recurrent": 0, "torch": None}.get(kind, 16)


def test_a_bound_that_did_not_converge_is_not_passed_off_as_the_optimum():
    board = Leaderboard.load(PUBLISHED)
    about = {line.partition(":")[0]: line for line in str(board).splitlines()}
    best = next(row for row in board.rows() if row["instance"] == "workshop")
    assert f"up to {100 * best['optimality_gap']:.2f} less" in about["workshop"]
    assert "up to 0.06 less" in about["circulant"] and "less" not in about["paper"] + about["lost-sales"]


def test_a_program_that_names_no_version_keeps_its_instances():
    assert SUITES["v2"] == ("paper", "paper-hard", "m-model", "patient", "circulant", "lead-time")
    with pytest.raises(InputError, match="ask for suite v3"):
        score_agent(lambda instance, seed: None, instances=["lost-sales"])


@pytest.mark.slow
def test_each_agent_runs_on_what_it_can_learn(tmp_path):
    small = {"suite": "v3", "steps": 6_000, "seeds": 1, "episodes": 20, "sddp_seconds": 0.2, "jobs": 1}
    board = run_leaderboard(tmp_path, ["dqn", "ppo@markets"], instances=["fixed-cost", "markets"], **small)
    trained = [(run["instance"], run["agent"]) for run in board.runs if "seed" in run]
    assert trained == [("fixed-cost", "dqn"), ("markets", "ppo")]
    assert load_agent(tmp_path / "agents/markets/ppo/seed-0").env_arguments == {"market": "hidden"}
    for agent in ("dqn", "dqn@markets"):
        with pytest.raises(InputError, match="whole units"):
            run_leaderboard(tmp_path / "other", [agent], instances=["markets"], **small)
