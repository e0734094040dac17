"""The search, on functions whose top is known."""

import numpy as np
import pytest

from ato_gym.baselines.search import coordinate_search, evolution_strategy, pattern_search


def test_it_finds_the_top_of_a_tilted_bowl():
    generator = np.random.default_rng(0)
    tilt, top = np.eye(8) + 0.2 * generator.normal(size=(8, 8)), 3 * generator.normal(size=8)
    found = pattern_search(lambda x: -(((x - top) @ tilt) ** 2).sum(axis=1), np.zeros(8), 0.3 * np.eye(8), rounds=80)
    assert found == pytest.approx(top, abs=0.02)
    found = coordinate_search(lambda x: -(((x - top) @ tilt) ** 2).sum(), np.zeros(8), 0.3 * np.eye(8), 80, 0)
    assert found == pytest.approx(top, abs=0.02)


def test_the_evolution_strategy_finds_a_top_under_fresh_noise():
    top = np.array([1.0, -2.0, 0.5])

    def score(points, turn):
        return -((points - top) ** 2).sum(axis=1) + 0.2 * points @ np.random.default_rng(turn).normal(size=3)

    assert evolution_strategy(score, np.zeros(3), np.ones(3), 0) == pytest.approx(top, abs=0.15)


def test_it_leaves_a_plateau():
    found = pattern_search(lambda x: -((np.minimum(x[:, 0], 10) - 3) ** 2), np.array([30.0]), np.eye(1), rounds=20)
    assert found == pytest.approx([3])


def test_it_keeps_out_of_invalid_points():
    def score(x):
        return np.where(x[:, 0] > 4, -np.inf, x[:, 0] - (x[:, 1] - 1) ** 2)

    assert pattern_search(score, np.zeros(2), np.eye(2)) == pytest.approx([4, 1], abs=0.8)


def test_past_its_deadline_it_keeps_its_start():
    def total(x):
        return -np.abs(x - 1).sum()

    assert coordinate_search(total, np.zeros(2), np.eye(2), 4, 0, deadline=0).tolist() == [0, 0]
    assert coordinate_search(total, np.zeros(2), np.eye(2), 4, 0) == pytest.approx([1, 1])
