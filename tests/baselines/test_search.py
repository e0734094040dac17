"""The search, on functions whose top is known."""

import numpy as np
import pytest

from ato_gym.baselines.search import Parameter, in_turn, tune


def test_it_finds_the_top_of_a_tilted_bowl():
    generator = np.random.default_rng(0)
    tilt, top = np.eye(8) + 0.2 * generator.normal(size=(8, 8)), 3 * generator.normal(size=8)
    scores = in_turn(lambda values: -(((values["x"] - top) @ tilt) ** 2).sum())
    assert tune(scores, {"x": Parameter(np.zeros(8), 0.3)}, rounds=80)["x"] == pytest.approx(top, abs=0.02)


def test_it_keeps_to_limits_grains_and_fixed_entries():
    def score(values):
        return -((values["rate"] - 2) ** 2) - ((values["levels"] - [7.4, 7.4, 7.4]) ** 2).sum()

    parameters = {"rate": Parameter(0.2, 0.1, 0, 1), "levels": Parameter([0, 1, 2], [3, 0.1, 0], grain=[1, 2, 1])}
    found = tune(in_turn(score), parameters)
    assert found["rate"] == 1 and found["levels"].tolist() == [7, 7, 2]


def test_it_leaves_a_plateau():
    scores = in_turn(lambda values: -((min(values["x"], 10) - 3) ** 2))
    assert tune(scores, {"x": Parameter(24, 1)})["x"] == pytest.approx(3)


@pytest.mark.parametrize("start", [0, 4.5])
def test_it_keeps_out_of_invalid_points(start):
    scores = in_turn(lambda values: -np.inf if values["x"] > 4 else values["x"] - (values["y"] - 1) ** 2)
    found = tune(scores, {"x": Parameter(start, 1), "y": Parameter(0, 1)})
    assert [found["x"], found["y"]] == pytest.approx([4, 1], abs=0.3)


@pytest.mark.parametrize("seed", range(5))
def test_on_a_rough_score_it_never_ends_below_its_start(seed):
    def score(values):
        return np.sin(1e3 * values["x"] + seed).sum()

    assert score(tune(in_turn(score), {"x": Parameter(np.ones(3), 0.7)}, rounds=2)) >= score({"x": np.ones(3)})


def test_with_no_valid_candidate_or_with_nothing_to_move_it_keeps_its_start():
    def score(values):
        return -abs(values["x"] - 1)

    assert tune(in_turn(lambda values: -np.inf), {"x": Parameter(0, 1)}) == {"x": 0}
    assert tune(in_turn(score), {"x": Parameter(0, 0)}) == {"x": 0}
    assert tune(in_turn(score), {"x": Parameter(0, 1)}) == {"x": 1}


def test_rough_scores_only_propose():
    def score(values):
        return -abs(values["x"] - [3, -2]).sum()

    start = {"x": Parameter([0, 0], 1)}
    assert tune(in_turn(score), start, rough=in_turn(lambda values: 5 + 2 * score(values)))["x"].tolist() == [3, -2]
    misled = tune(in_turn(score), start, rough=in_turn(lambda values: -score(values)))
    assert score(misled) >= score({"x": np.zeros(2)})
