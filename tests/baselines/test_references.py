"""Against the answers of an independent program, and the figures of the calibrated study."""

import numpy as np
import pytest

from ato_gym import benchmark
from ato_gym.baselines import DecouplingHeuristic, expected_profit, solve_exact, upper_bound
from support import REFERENCES, reference_answers, reference_instance


@pytest.mark.parametrize("name", REFERENCES)
def test_reference(name):
    instance, answers = reference_instance(name), reference_answers(name)
    heuristic, bound = DecouplingHeuristic(instance), upper_bound(instance)
    np.testing.assert_allclose(heuristic.base_stock, answers["base_stock"], rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(heuristic.list_demand, answers["list_demand"], rtol=1e-3)
    assert expected_profit(instance, heuristic) == pytest.approx(answers["heuristic_profit"], rel=1e-4)
    assert solve_exact(instance).profit == pytest.approx(answers["optimal_profit"], rel=1e-4)
    assert (bound.value, bound.ci95, bound.exact) == (pytest.approx(answers["upper_bound"], rel=1e-4), 0, True)


def test_the_paper_s_bound_gap_and_levels():
    report = benchmark("paper", ["heuristic"])
    row, heuristic = report["heuristic"], report.players["heuristic"]
    assert report.bound.value == pytest.approx(4457, rel=0.003) and not report.bound.exact
    assert row.gap == pytest.approx(0.038, abs=0.002) and row.gap_ci95 < 0.001
    scale = heuristic.instance.curve.scale[:, None]
    np.testing.assert_allclose(heuristic.base_stock, scale * [50.4, 96, 72.6, 37.1, 8.5], rtol=0.01)
    np.testing.assert_allclose(heuristic.list_demand, scale * [16.8, 12.9, 17.35, 5.0], rtol=1e-4)


def test_the_hard_case_s_bound_and_gap():
    report = benchmark("paper-hard", ["heuristic"])
    assert report.bound.value == pytest.approx(1629, rel=0.003)
    assert report["heuristic"].gap == pytest.approx(0.137, abs=0.005)
