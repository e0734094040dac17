"""The one search for the few parameters of a policy or a bound. It needs only their scores, on common random numbers.

It is a pattern search. A round tries a step each way in every parameter, and then the tops of the parabolas through
those scores. A round's candidates are scored together, since a simulation plays many almost as quickly as one. SciPy's
searches ask for one point at a time, and stall on the flat stretches that whole units make.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ato_gym.model.types import AnyArray, Array

Values = dict[str, Array]  # by parameter, each in the shape of its start
Scores = Callable[[list[Values]], ArrayLike]  # of each candidate, always on the same noise; minus infinity if invalid

_FARTHEST = 2.5  # steps to the top of a parabola
_FAR_STEPS = (-16, -4, 4, 16)
_BEST_STEPS = 3


class Parameter(NamedTuple):
    """One number or an array of them. The other fields broadcast to the shape of `start`."""

    start: ArrayLike
    step: ArrayLike  # a first change that should show in the score; 0 keeps an entry at its start
    least: ArrayLike = -np.inf
    most: ArrayLike = np.inf
    grain: ArrayLike = 0.0  # if positive, the entry moves by whole multiples of this


def tune(
    scores: Scores,
    parameters: Mapping[str, Parameter],
    *,
    rounds: int = 12,
    halvings: int = 2,
    enough: float = 0.0,
    rough: Scores | None = None,
) -> Values:
    """The values with the highest score that the search finds, which is never below that of the start.

    A round scores two candidates for each number that may move, and about five more. After a round that gains at most
    `enough`, the steps are halved. The search ends when it has no `halvings` or no `rounds` left.

    rough: cheaper scores for the steps. They only propose a few moves, among which `scores` chooses.
    """
    shapes = {name: np.shape(parameter.start) for name, parameter in parameters.items()}
    entries = [np.reshape(np.broadcast_arrays(*parameter), (len(parameter), -1)) for parameter in parameters.values()]
    point, step, least, most, grain = np.hstack(entries).astype(float)
    ends = np.cumsum([entry.shape[1] for entry in entries])[:-1]

    def named(point: Array) -> Values:
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(point, ends), strict=True)}

    def moved(point: Array, moves: Array) -> Array:
        whole = grain * np.round(moves / np.where(grain > 0, grain, 1))
        return np.where(moves == 0, point, np.clip(point + np.where(grain > 0, whole, moves), least, most))

    score = _remembering(scores, named)
    rough_score = _remembering(rough, named) if rough else score
    for _ in range(rounds):
        steps = np.diag(np.maximum(step, grain))[step > 0]
        around = moved(point, np.vstack([0 * point, steps, -steps]))
        tried = rough_score(around)
        best_steps = around[np.argsort(-tried, kind="stable")[:_BEST_STEPS]]
        points = np.vstack([point, best_steps, moved(point, _next_moves(steps, tried))])
        found = score(points)
        if found.max() > found[0] + _rounding(found[0]):
            point = points[found.argmax()]
        if found.max() <= found[0] + max(enough, _rounding(found[0])):
            if not halvings:
                break
            step, halvings = step / 2, halvings - 1
    return named(point)


def in_turn(score: Callable[[Values], float]) -> Scores:
    """`Scores` from the score of one candidate."""
    return lambda candidates: [score(values) for values in candidates]


def _remembering(scores: Scores, named: Callable[[Array], Values]) -> Callable[[Array], Array]:
    """The scores of (N, P) points. None is scored twice."""
    known: dict[bytes, float] = {}

    def score(points: Array) -> Array:
        if new := {row.tobytes(): row for row in points if row.tobytes() not in known}:
            known.update(zip(new, np.asarray(scores([named(row) for row in new.values()]), float), strict=True))
        return np.array([known[row.tobytes()] for row in points])

    return score


def _rounding(score: float) -> float:
    return 1e-13 * abs(score) if np.isfinite(score) else 0.0


def _next_moves(steps: Array, tried: Array) -> Array:
    """The moves worth a try, from the scores of a point, of each of its (D, P) steps forward, and of each back."""
    if not np.isfinite(tried[0]):
        return steps[:0]
    gains, rounding, moves = np.reshape(tried[1:] - tried[0], (2, -1)), _rounding(tried[0]), [steps[:0]]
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


def bisect(holds: Callable[[Array], AnyArray], low: Array, high: Array) -> Array:
    """For each entry, the largest number from `low` to `high` at which something holds that stops as it grows."""
    for _ in range(55):
        middle = (low + high) / 2
        low, high = np.where(within := holds(middle), middle, low), np.where(within, high, middle)
    return low
