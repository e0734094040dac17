"""Rules that judge a published finding from estimates and their 95% intervals.

A difference counts only if it exceeds the two half widths combined in quadrature. The estimates share their noise,
which makes that cautious. A finding that the intervals neither support nor contradict is undecided.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ato_gym.model.types import Array

HELD, FAILED, UNDECIDED = "held", "did not hold", "undecided"
NEGLIGIBLE = 0.005  # a gap of half a percent
SLIGHT = 0.5  # of the effect that it is compared with


@dataclass(frozen=True)
class Finding:
    claim: str
    verdict: str
    evidence: str


@dataclass(frozen=True, eq=False)
class Lines:
    """Estimates of one quantity: a row for each line, and a column for each place along it."""

    value: Array
    ci95: Array
    places: list[str]
    names: list[str]

    def transposed(self) -> "Lines":
        return Lines(self.value.T, self.ci95.T, self.names, self.places)

    def change(self, start: int, end: int) -> tuple[Array, Array]:
        """Each line's difference between two places, and its half width."""
        return self.value[:, end] - self.value[:, start], np.hypot(self.ci95[:, end], self.ci95[:, start])


def verdict(supported: object, contradicted: object) -> str:
    return FAILED if contradicted else HELD if supported else UNDECIDED


def all_positive(claim: str, estimates: Array, ci95: Array, evidence: str) -> Finding:
    """Held if every estimate is clearly above zero, and not held if any is clearly below."""
    return Finding(claim, verdict(np.all(estimates > ci95), np.any(estimates < -ci95)), evidence)


def trend(claim: str, gaps: Lines, sign: int) -> Finding:
    """Held if most lines move that way from end to end, and none moves the other way between any two places."""
    change, width = gaps.change(0, -1)
    agreeing, count = int(np.sum(sign * change > width)), len(change)
    reversals = [
        (-sign * step, line, start, end, margin)
        for start, end in combinations(range(len(gaps.places)), 2)
        for line, (step, margin) in enumerate(zip(*gaps.change(start, end), strict=True))
        if -sign * step > margin
    ]
    word, opposite = ("rises", "falls")[::sign]
    evidence = f"{word} from end to end on {agreeing} of {count} lines"
    if reversals:
        step, line, start, end, margin = max(reversals)
        evidence += (
            f", but {opposite} somewhere on {len({reversal[1] for reversal in reversals})}; most from "
            f"{gaps.places[start]} to {gaps.places[end]} at {gaps.names[line]}, by {_points(step, margin)}"
        )
    return Finding(claim, verdict(2 * agreeing > count, reversals), evidence)


def smallest_at(claim: str, gaps: Lines, place: int) -> Finding:
    """Held if, on every line, the gap at each other place is larger."""
    rise, width = np.hstack([gaps.change(place, other) for other in range(len(gaps.places)) if other != place])
    closest = rise.argmin()
    evidence = f"the nearest other gap on a line differs by {_points(rise[closest], width[closest])}"
    return all_positive(claim, rise, width, evidence)


def negligible_at(claim: str, gaps: Lines, place: int) -> Finding:
    """Held if every line's gap there is below `NEGLIGIBLE`."""
    gap, width = gaps.value[:, place], gaps.ci95[:, place]
    evidence = f"at most {100 * gap.max():.2f}% +- {100 * width[gap.argmax()]:.2f} at {gaps.places[place]}"
    outcome = verdict(np.all(gap + width < NEGLIGIBLE), np.any(gap - width > NEGLIGIBLE))
    return Finding(claim, outcome, f"{evidence}; the limit is {NEGLIGIBLE:.1%}")


def slight(claim: str, effect: tuple[Array, Array], beside: tuple[Array, Array], what: str) -> Finding:
    """Held if the mean size of one `Lines.change` is less than `SLIGHT` times that of another."""
    (small, small_width), (large, large_width) = (np.abs(change).mean(axis=1) for change in (effect, beside))
    room, width = SLIGHT * large - small, np.hypot(small_width, SLIGHT * large_width)
    evidence = f"moves by {_points(small, small_width)} on average, against {_points(large, large_width)} {what}"
    return all_positive(claim, room, width, evidence)


def _points(value: float, width: float) -> str:
    return f"{100 * value:.2f} +- {100 * width:.2f} points"
