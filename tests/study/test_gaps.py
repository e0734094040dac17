"""The grids and the measurement of one gap."""

from collections import Counter

import pytest

from ato_gym import AtoError, benchmark, load_instance
from ato_gym.study import gaps, paper_suite
from ato_gym.study.experiment import identify
from ato_gym.study.gaps import measure_gap, tolerance


def test_the_suite_has_147_instances_that_load_by_name():
    suite = list(paper_suite())
    counts = Counter(instance.fingerprint for instance in suite)
    assert (len(suite), len(counts), counts[load_instance("paper").fingerprint]) == (147, 145, 3)
    assert load_instance("paper-hard").fingerprint in counts
    assert (suite[0].name, suite[-1].name) == ("paper:eta=0.2,cv=0.5", "paper:lambda=0.21,rho=0.9")
    assert load_instance(suite[60].name) == suite[60]


def test_the_calibration_reaches_the_instances():
    assert next(paper_suite(1.7)).curve.intercept == pytest.approx([85, 68, 93.5, 51])


@pytest.mark.parametrize(
    ("name", "bound", "gap"),
    [("paper", 4457, 0.038), ("paper:T=4,Delta=0.2", 1629, 0.137)],
)
def test_gaps_match_an_independent_implementation(name, bound, gap):
    row = measure_gap(**identify(name), precision=0.1, seed=0)
    assert row["upper_bound"] == pytest.approx(bound, rel=1e-3)
    assert row["gap"] == pytest.approx(gap, abs=row["gap_ci95"] + 0.02 * gap)  # Its sampling error is about 2%.
    assert row["precise"] and row["gap_ci95"] <= max(0.001, 0.03 * row["gap"])


def test_the_tolerance_is_a_tenth_of_a_point_or_three_percent():
    assert [tolerance(gap, 0.1) for gap in (0, 0.02, 0.1)] == pytest.approx([0.001, 0.001, 0.003])


def test_episodes_are_added_until_the_gap_is_precise():
    rough, fine = (measure_gap(**identify("twin"), precision=precision, seed=3) for precision in (1, 0.05))
    assert fine["episodes"] > rough["episodes"] and fine["gap_ci95"] <= 0.0005 < rough["gap_ci95"]
    same = benchmark("twin", ["heuristic"], fine["episodes"], seed=3)["heuristic"]
    assert (fine["gap"], fine["gap_ci95"]) == pytest.approx((same.gap, same.gap_ci95))


def test_a_precision_out_of_reach_is_admitted(monkeypatch):
    monkeypatch.setattr(gaps, "_MOST_EPISODES", 2**13)
    monkeypatch.setattr(gaps, "_MOST_SCENARIOS", 2**12)
    row = measure_gap(**identify("twin"), precision=1e-4, seed=0)
    assert (row["precise"], row["episodes"], row["scenarios"]) == (False, 2**13, 2**12)


def test_a_worker_with_another_instance_is_noticed():
    with pytest.raises(AtoError, match="differently"):
        measure_gap("twin", load_instance("paper").fingerprint, 0.1, 0)
