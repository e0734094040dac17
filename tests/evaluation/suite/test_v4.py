"""Suite v4 as it is published, and scoring agents on it."""

from pathlib import Path

import pytest

from ato_gym import InputError, load_instance
from ato_gym.baselines import DecouplingHeuristic, NoSafetyStockPolicy, Option, ToldHeuristic, register_learner
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.evaluation.suite import SUITES, TRAINING_STEPS, Leaderboard, published, run_leaderboard, score_agent
from ato_gym.evaluation.suite.protocol import Scorer, classical_policies
from ato_gym.evaluation.suite.versions import corrected, env_arguments

SMALL = {"suite": "v4", "instances": ["long-lead"], "progress": False}


class Allocating(DecouplingHeuristic):
    def allocate(self, state, demand):
        return demand


@pytest.mark.parametrize("name", SUITES["v4"])
def test_an_instance_is_the_published_one_and_its_anchor_beat_every_classical_policy(name):
    instance, board = load_instance(name), published("v4", [name])
    classical = {row["agent"]: row["score"] for row in board.rows() if row["track"] == "classical"}
    assert instance.fingerprint == board.bounds[name]["fingerprint"]
    assert max(classical.values()) == classical[board.bounds[name]["best"]] == 1
    assert {"heuristic", "service-level"} <= classical.keys() <= set(classical_policies(instance))


@pytest.mark.parametrize("name", ["markets", "chain-10:priced=true", "late-supply"])
def test_the_generalist_earns_its_published_row(name):
    instance = load_instance(name)
    [run] = [run for run in published("v4", [name]).runs if run["agent"] == "generalist"]
    measured = Scorer(instance, suite="v4")(BUILT_IN["generalist"].build(instance))
    assert measured["profit"] == pytest.approx(run["profit"], abs=0.01 * run["ci95"])


def test_several_agents_are_scored_and_an_interrupted_run_resumes(tmp_path, capsys):
    made = []

    def bare(instance, seed):
        made.append(seed)
        if made == [0, 1]:
            raise KeyboardInterrupt
        return NoSafetyStockPolicy(instance)

    agents = {"heuristic": lambda instance, seed: DecouplingHeuristic(instance), "bare": bare}
    options = SMALL | {"seeds": 2, "out": tmp_path, "track": "zero-shot"}
    with pytest.raises(KeyboardInterrupt):
        score_agent(agents, **options)
    with pytest.raises(InputError, match="resume=True"):
        score_agent(agents, **options)
    board = score_agent(agents, **options | {"resume": True, "progress": True})
    assert made == [0, 1, 1] and "4/4" in capsys.readouterr().err
    gain, paired_ci95 = board.difference("heuristic", "heuristic (published)")
    assert -1e-3 < gain < 0.01 and paired_ci95 < 2e-3  # Today's heuristic may be a little better.
    mean, ci95 = board.difference("bare", "heuristic")
    assert mean + ci95 < 0 and Leaderboard.load(tmp_path).to_dict() == board.to_dict()
    assert {row["agent"]: row["track"] for row in board.headline()}["bare"] == "zero-shot"


@pytest.mark.parametrize("suite", ["v3", "v4"])
def test_a_policy_that_is_told_the_hidden_market_is_a_reference_and_ranks_last(suite):
    board = score_agent(lambda instance, seed: ToldHeuristic(instance), suite=suite, instances=["markets"], seeds=1)
    best = board.rows()[0]
    assert best["agent"] == board.headline()[-1]["agent"] == "mine" and best["reference"]
    assert best.get("track", "reference") == "reference" and "nobody could play" in board.table("latex")


def test_the_terms_are_given_for_a_name_and_the_endless_instances_are_the_corrected_ones():
    assert [env_arguments(name) for name in ("long-lead", "markets")] == [{}, {"market": "hidden"}]
    for suite in ("v3", "v4"):
        marked = {name for name, about in published(suite).bounds.items() if "correction" in about}
        assert marked == corrected(suite) & set(SUITES[suite]) == {n for n in SUITES[suite] if load_instance(n).endless}


def test_an_agent_allocates_only_where_the_suite_lets_it():
    with pytest.raises(InputError, match="allocates by the rule on 'long-lead'"):
        score_agent(lambda instance, seed: Allocating(instance), **SMALL)
    assert Scorer(rationing := load_instance("rationing"), 400, "v4")(Allocating(rationing))["profit"] < -4.9


def test_a_learner_is_told_the_budget_and_the_terms(tmp_path, monkeypatch):
    monkeypatch.setattr("ato_gym.baselines.registry._REGISTERED", {})
    told = []

    def learn(instance, steps, allocation):
        told.append((steps, allocation))
        return DecouplingHeuristic(instance)

    register_learner("mine", learn, Option)
    board = run_leaderboard(tmp_path, ["mine"], suite="v4", instances=["rationing"], seeds=1)
    assert told == [(TRAINING_STEPS, "agent")] and board.bounds["rationing"]["value"] == pytest.approx(
        -4.9938, abs=1e-4
    )
    assert "not given" in Path(tmp_path, "leaderboard.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_classical_rows_can_be_made_again(tmp_path):
    board = run_leaderboard(tmp_path, [], suite="v4", instances=["markets"], baselines=True, jobs=1)
    kept = {run["agent"]: run["profit"] for run in published("v4", ["markets"]).runs if "seed" not in run}
    allowed = 0.005 * board.bounds["markets"]["best_cost"]
    assert {run["agent"]: run["profit"] for run in board.runs} == pytest.approx(kept, abs=allowed) and board.tasks


def test_earlier_suites_have_no_tracks():
    with pytest.raises(InputError, match="ask for suite v5"):
        score_agent(lambda instance, seed: None, suite="v3", track="zero-shot")
