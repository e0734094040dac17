"""The search for the few parameters of a policy or a bound, which needs only their scores.

It tries a step each way along a direction, and then the top of the parabola through the three scores. `pattern_search`
does so for all directions at once, for a simulation that plays many points as one batch. `coordinate_search` moves
after each direction, for scores that come one at a time. Both need the same noise in every score; `evolution_strategy`
takes fresh noise each round. Seeded results depend on which of them a method uses.
"""

import time
from collections.abc import Callable

import numpy as np

from ato_gym.model.types import AnyArray, Array

Score = Callable[[Array], Array]  # of each row of (N, P) points, always on the same noise; minus infinity if invalid

_TURNS, _CANDIDATES = 24, 24
_FARTHEST = 2.5  # steps to the top of a parabola
_FAR_STEPS = np.array([2, 3, 5, 8, 13, 21, 34])


def pattern_search(
    score: Score,
    point: Array,
    steps: Array,
    *,
    rounds: int = 12,
    enough: float = 0.0,
    least: Array | float = -np.inf,
    most: Array | float = np.inf,
) -> Array:
    """A point that scores at least as well as `point`, found along the rows of the (D, P) `steps` within the limits.

    A round scores about 2 D + 12 points. The search ends after `rounds`, or once a round gains at most `enough`.
    """
    for _ in range(rounds):
        points = np.clip(point + np.vstack([np.zeros_like(point), steps, -steps]), least, most)
        scores = score(points)
        if not np.isfinite(scores[0]):
            return points[scores.argmax()]
        rounding, gains = 1e-14 * abs(scores[0]), (scores[1:] - scores[0]).reshape(2, -1)
        moves = _moves(steps, gains, rounding)
        if gains.max(initial=0) <= rounding:
            # On a plateau, such as a level that a capacity keeps out of reach, only a longer step finds the edge.
            flat = steps[np.abs(gains).max(axis=0) <= rounding]
            moves = np.vstack([moves, *(length * flat for length in (*_FAR_STEPS, *-_FAR_STEPS))])
        if len(more := np.clip(point + moves, least, most)):
            points, scores = np.vstack([points, more]), np.r_[scores, score(more)]
        gain = scores.max() - scores[0]
        point = points[scores.argmax()] if gain > rounding else point
        if gain <= max(enough, rounding):
            break
    return point


def coordinate_search(
    score: Callable[[Array], float], point: Array, steps: Array, rounds: int, enough: float, deadline: float = np.inf
) -> Array:
    """As `pattern_search`, at 2 D to 3 D points a round. It also ends at `deadline`, by `time.perf_counter`."""
    best = score(point)
    for _ in range(rounds):
        before = best
        for step in steps:
            if time.perf_counter() > deadline:
                return point
            tried = {0.0: best, 1.0: score(point + step), -1.0: score(point - step)}
            slope, bend = (tried[1] - tried[-1]) / 2, 2 * best - tried[1] - tried[-1]
            if np.isfinite(bend) and abs(slope) > enough / len(steps) / 4:
                top = float(_top(slope, bend))
                tried[top] = score(point + top * step)
            length = max(tried, key=tried.__getitem__)
            point, best = point + length * step, tried[length]
        if not best - before > enough:
            break
    return point


def evolution_strategy(score: Callable[[Array, int], Array], point: Array, scales: Array, seed: int) -> Array:
    """A point near the top of `score(points, round)`. The better half of a round's mirrored points sets the next."""
    generator, path = np.random.default_rng(seed), [point]
    weights = np.maximum(np.log(_CANDIDATES / 2 + 0.5) - np.log(np.arange(_CANDIDATES) + 1), 0)
    for turn, radius in enumerate(np.geomspace(0.3, 0.08, _TURNS)):
        steps = radius * generator.standard_normal((_CANDIDATES // 2, len(point)))
        points = path[-1] + np.vstack([steps, -steps]) * scales
        path.append(weights @ points[np.argsort(-score(points, turn), kind="stable")] / weights.sum())
    return np.mean(path[-_TURNS // 4 :], axis=0)


def _top(slope: Array | float, bend: Array | float) -> Array:
    """The steps to the top of a parabola, but not far out."""
    return slope / np.maximum(np.maximum(bend, np.abs(slope) / _FARTHEST), 1e-300)


def _moves(steps: Array, gains: Array, rounding: float) -> Array:
    """The moves to the tops of the best few parabolas together, for (2, D) gains of a step forward and back."""
    valid = np.isfinite(gains).all(axis=0)
    forward, back = np.where(valid, gains, 0)
    slope = (forward - back) / 2
    top = _top(slope, -forward - back)
    promise = top * slope / 2
    best = np.argsort(-promise, kind="stable")[: (promise > rounding).sum()]
    if not len(best):
        return steps[:0]
    together = np.cumsum(top[best, None] * steps[best], axis=0)
    together = together[np.unique(np.geomspace(1, len(best), 5).round().astype(int)) - 1]
    return np.vstack([together, together[-3:] / 2, 2 * together[-3:]])


def bisect(holds: Callable[[Array], AnyArray], low: Array, high: Array) -> Array:
    """For each entry, the largest number from `low` to `high` at which something holds that stops as it grows."""
    for _ in range(55):
        middle = (low + high) / 2
        low, high = np.where(within := holds(middle), middle, low), np.where(within, high, middle)
    return low
