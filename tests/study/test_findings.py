"""The rules that judge findings, on made-up gaps in percent."""

import numpy as np
import pytest

from ato_gym.study.findings import FAILED, HELD, UNDECIDED, Lines, negligible_at, slight, smallest_at, trend


def lines(*percent, ci95=0.1):
    value = np.array(percent) / 100
    places, names = [f"x={k}" for k in range(value.shape[1])], [f"y={k}" for k in range(len(value))]
    return Lines(value, np.full(value.shape, ci95 / 100), places, names)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[1, 2, 3], [2, 3, 4]], HELD),
        ([[1, 2, 1.87, 3]], HELD),  # The dip is within sqrt(2) half widths.
        ([[1, 2, 1.85, 3]], FAILED),
        ([[1, 2, 1.9, 1.8, 3]], FAILED),  # No single step is significant, but two together are.
        ([[1, 2, 3], [1, 2, 3], [3, 2, 1]], FAILED),
        ([[1, 1.05, 1.1]], UNDECIDED),
        ([[1, 2, 3], [1, 1, 1]], UNDECIDED),
        ([[1, 2, 3], [1, 2, 3], [1, 1, 1]], HELD),
    ],
)
def test_trend(rows, expected, sign):
    assert trend("claim", lines(*sign * np.array(rows)), sign).verdict == expected


def test_a_failed_trend_names_its_largest_reversal():
    evidence = trend("claim", lines([5, 4, 4.5, 3], [6, 3, 4, 2]), -1).evidence
    assert evidence == (
        "falls from end to end on 2 of 2 lines, but rises somewhere on 2; "
        "most from x=1 to x=2 at y=1, by 1.00 +- 0.14 points"
    )


@pytest.mark.parametrize(("second", "expected"), [([3, 2, 4], HELD), ([2.1, 2, 4], UNDECIDED), ([3, 2, 1], FAILED)])
def test_smallest_at(second, expected):
    assert smallest_at("claim", lines([2, 1, 2], second), 1).verdict == expected


@pytest.mark.parametrize(("gap", "expected"), [(0.3, HELD), (0.45, UNDECIDED), (0.55, UNDECIDED), (0.7, FAILED)])
def test_negligible_at(gap, expected):
    assert negligible_at("claim", lines([0, 9], [gap, 9]), 0).verdict == expected


@pytest.mark.parametrize(("last", "expected"), [(5.5, HELD), (7, UNDECIDED), (8, FAILED), (2, FAILED)])
def test_slight(last, expected):
    gaps = lines([1, 5, last])
    assert slight("claim", gaps.change(1, 2), gaps.change(0, 1), "before").verdict == expected
