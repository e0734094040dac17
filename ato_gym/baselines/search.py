"""The one search for the few parameters of a policy or a bound. It needs only their scores, on common random numbers.

It is a pattern search. A round tries a step each way in every parameter, and then the tops of the parabolas through
those scores. A round's candidates are scored together, since a simulation plays many almost as quickly as one. SciPy's
searches ask for one point at a time, and stall on the flat stretches that whole units make.
"""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ato_gym.model.types import AnyArray, Array

Values = dict[str, Array]  # by parameter, each in the shape of its start
Scores = Callable[[list[Values]], ArrayLike]  # of each candidate, always on the same noise; minus infinity if invalid

_FARTHEST = 2.5  # steps to the top of a parabola
_FAR_STEPS = (-16, -4, 4, 16)
_ROUNDING = 1e-13  # of a score


class Parameter(NamedTuple):
    """One number or an array of them. The other fields broadcast to the shape of `start`."""

    start: ArrayLike
    step: ArrayLike  # a first change that should show in the score; 0 keeps an entry at its start
    least: ArrayLike = -np.inf
    most: ArrayLike = np.inf
    grain: ArrayLike = 0.0  # if positive, the entry moves by whole multiples of this


def tune(
    scores: Scores, parameters: Mapping[str, Parameter], *, rounds: int = 12, halvings: int = 2, enough: float = 0.0
) -> Values:
    """The values with the highest score that the search finds, which is never below that of the start.

    A round scores two candidates for each number that may move, and about five more. After a round that gains at most
    `enough`, the steps are halved. The search ends when it has no `halvings` or no `rounds` left.
    """
    shapes = {name: np.shape(parameter.start) for name, parameter in parameters.items()}
    entries = [np.reshape(np.broadcast_arrays(*parameter), (len(parameter), -1)) for parameter in parameters.values()]
    point, step, least, most, grain = np.hstack(entries).astype(float)
    ends = np.cumsum([entry.shape[1] for entry in entries])[:-1]

    def named(point: Array) -> Values:
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(point, ends), strict=True)}

    known: dict[bytes, float] = {}

    def score(points: Array) -> Array:
        if new := {row.tobytes(): row for row in points if row.tobytes() not in known}:
            known.update(zip(new, np.asarray(scores([named(row) for row in new.values()]), float), strict=True))
        return np.array([known[row.tobytes()] for row in points])

    def moved(point: Array, moves: Array) -> Array:
        whole = grain * np.round(moves / np.where(grain > 0, grain, 1))
        return np.where(moves == 0, point, np.clip(point + np.where(grain > 0, whole, moves), least, most))

    for _ in range(rounds):
        steps = np.diag(np.maximum(step, grain))[step > 0]
        points = moved(point, np.vstack([0 * point, steps, -steps]))
        here, *around = score(points)
        rounding = _ROUNDING * abs(here) if np.isfinite(here) else 0.0
        if np.isfinite(here):
            gains = np.reshape(around, (2, -1)) - here
            points = np.vstack([points, moved(point, _next_moves(steps, gains, rounding))])
        found = score(points)
        if found.max() > here + rounding:
            point = points[found.argmax()]
        if found.max() <= here + max(enough, rounding):
            if not halvings:
                break
            step, halvings = step / 2, halvings - 1
    return named(point)


def in_turn(score: Callable[[Values], float], deadline: float = np.inf) -> Scores:
    """`Scores` from the score of one candidate. None is scored after `deadline`, by `time.perf_counter`."""
    return lambda candidates: [score(values) if time.perf_counter() < deadline else -np.inf for values in candidates]


def _next_moves(steps: Array, gains: Array, rounding: float) -> Array:
    """The moves that are worth a try, given the (2, D) gains of each of the (D, P) steps, forward and back."""
    moves = [steps[:0]]
    if gains.max(initial=0) <= rounding:
        # On a plateau, such as a level that a capacity keeps out of reach, only a longer step finds the edge.
        flat = steps[np.abs(gains).max(axis=0, initial=0) <= rounding]
        moves += [length * flat for length in _FAR_STEPS]
    forward, back = np.where(np.isfinite(gains).all(axis=0), gains, 0)
    slope, bend = (forward - back) / 2, -forward - back
    top = slope / np.maximum(np.maximum(bend, np.abs(slope) / _FARTHEST), 1e-300)
    promise = top * slope / 2
    if count := int((promise > rounding).sum()):
        # The most promising step alone, the better few together, and all. These interact, so their length is in doubt.
        together = np.cumsum((top[:, None] * steps)[np.argsort(-promise, kind="stable")[:count]], axis=0)
        moves += [together[[0, int(np.sqrt(count)), -1] if count > 1 else [0]], together[-1:] / 2, together[-1:] * 2]
    return np.vstack(moves)


Score = Callable[[Array], Array]
_TURNS, _CANDIDATES = 24, 24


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
            moves = np.vstack(
                [moves, *(length * flat for length in (2, 3, 5, 8, 13, 21, 34, -2, -3, -5, -8, -13, -21, -34))]
            )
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
