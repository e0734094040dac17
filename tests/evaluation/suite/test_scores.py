"""Normalised scores, the headline, and the rows of instances whose profits are costs."""

import numpy as np
import pytest
from scipy import stats

import ato_gym
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.evaluation.suite import Leaderboard
from ato_gym.evaluation.suite.protocol import Scorer, baselines_task
from ato_gym.evaluation.suite.scores import headline, interquartile_mean


def test_the_interquartile_mean_is_scipys_trimmed_mean():
    for count in (1, 2, 4, 13, 39):
        scores = np.random.default_rng(count).standard_cauchy(count)
        assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(np.repeat(scores, 4), 0.25))


def test_the_interval_is_that_of_scipys_bootstrap_within_instances():
    rng = np.random.default_rng(0)
    scores = [rng.normal(centre, 0.1, 5) for centre in rng.uniform(0.5, 1, 8)]

    def pooled(*each, axis):
        return stats.trim_mean(np.concatenate(each, axis), 0.25, axis)

    expected, ours = stats.bootstrap(scores, pooled, method="percentile", random_state=rng), headline(scores)
    assert ours["score"] == pytest.approx(pooled(*scores, axis=0))
    assert (ours["low"], ours["high"]) == pytest.approx(expected.confidence_interval, abs=0.002)


def test_an_instance_does_not_weigh_more_for_having_more_seeds():
    assert headline([[0.0] * 9, [1.0] * 2])["score"] == 0.5
    assert headline([[0.2], [0.4, 0.4]]) == {"score": 0.3, "low": None, "high": None, "mean": 0.3}


def test_a_board_stays_defined_where_the_heuristic_is_optimal_and_profits_are_costs(tmp_path):
    def run(agent, profit, **seed):
        scores = {"profit": profit, "ci95": 0.01, "vs_heuristic": profit + 10, "vs_heuristic_ci95": 0.01}
        return {"instance": "item", "agent": agent, **seed, **scores}

    bound = {"value": -10.0, "ci95": 0.0, "kind": "dp", "exact": True, "stopped": "converged"}
    bound |= {"best": "heuristic", "best_profit": -10.0, "best_cost": 10.0}
    runs = [run("heuristic", -10.0), run("mine", -10.1, seed=0), run("mine", -10.3, seed=1)]
    board = Leaderboard("v3", 100, {"item": bound}, runs, [])
    mine = board.rows()[1]
    figures = [mine[key] for key in ("score", "optimality_gap", "worst_optimality_gap", "optimality_gap_ci95")]
    assert figures == pytest.approx([0.98, 0.02, 0.03, 0.001]) and mine["closed"] is None
    assert [board.headline()[1][key] for key in ("agent", "score", "low", "high")] == ["mine", 0.98, 0.97, 0.99]
    board.save(tmp_path)
    assert "0.980 (0.970 to 0.990)" in (tmp_path / "leaderboard.md").read_text(encoding="utf-8")


def test_on_a_test_bed_the_unit_of_scores_is_the_published_optimal_cost():
    result = baselines_task(ato_gym.load_instance("fixed-cost").to_dict(), 2_000, 1.0, policies=["heuristic", "dp"])
    assert result["bound"]["best"] == "dp"
    assert result["bound"]["value"] == pytest.approx(-35.0216, abs=1e-4)
    assert result["bound"]["best_cost"] == pytest.approx(35.0216, rel=0.003)


def test_the_suite_hides_the_market():
    instance = ato_gym.load_instance("markets")
    with pytest.raises(ato_gym.InputError, match="trained with the market shown"):
        Scorer(instance, 20)(ato_gym.wrapped(lambda seen: np.zeros((len(seen), 9)), None, market="shown"))
    assert Scorer(instance, 200)(BUILT_IN["estimating"].build(instance))["vs_heuristic"] > 1_000
