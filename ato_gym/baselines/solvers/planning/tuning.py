"""Choosing the smoothing by simulation, on common noise."""

from collections.abc import Callable

import numpy as np

from ato_gym.baselines.search import coordinate_search
from ato_gym.baselines.solvers.planning.dual_program import (
    ASSEMBLY,
    CAPACITY,
    ORDER,
    SHORTAGE,
    STOCK,
    DualProgram,
    Smoothing,
)
from ato_gym.model.types import Array

_SPREAD, _MEMORY, _STEP, _ROUNDS = 0.4, 0.85, 0.3, 4


def smoothing_at(network: DualProgram, point: Array) -> Smoothing:
    """The smoothing at a point of 2 C + 2 unbounded numbers."""
    spread, mass, (memory, last) = np.split(np.exp(point), [len(network.kind), -2])
    return Smoothing(_SPREAD * spread, mass, _MEMORY ** (1 / memory**2), last**2)


def start(network: DualProgram, bound: bool) -> Array:
    """Where tuning starts, for the bound or for the policy: about the middle of where it ends on random systems."""
    spread = (-0.3, 0.6, -0.6, -0.6, -0.6, 0) if bound else (0.05, 0.3, 0.3, 0.3, -0.6, 0)  # by kind of row
    return np.r_[np.array(spread)[network.kind], 0.3 * (network.kind == STOCK), 0.6 if bound else -0.2, 0]


def directions(network: DualProgram, masses: bool) -> Array:
    """Those that move many rows come first. Each item's mass sets its safety stock, and a bound has none."""
    kind, none = network.kind, np.zeros(len(network.kind))
    stock, shortage, order = kind == STOCK, kind == SHORTAGE, (kind == ORDER) | (kind == CAPACITY)
    each = np.eye(len(kind))[stock | shortage]
    spreads = [np.r_[rows, none, 0, 0] for rows in (stock | shortage, 1.0 * stock - shortage, 2 * order)]
    shared = [np.r_[none, rows, 0, 0] for rows in (stock, 3 * order)] + list(2 * np.eye(2 * len(kind) + 2)[-2:])
    own = [np.r_[none, 2 * row, 0, 0] for row in each if masses] + [np.r_[row, none, 0, 0] for row in each]
    floors = [np.r_[2 * (kind == ASSEMBLY), none, 0, 0], np.r_[none, 3 * (kind == ASSEMBLY), 0, 0]] * network.floored
    return np.array(spreads + shared + floors + own)


def climb(score: Callable[[Array], float], point: Array, lines: Array, enough: float, deadline: float) -> Array:
    """A point with a higher `score`. It ends once a round of the `lines` gains at most `enough`, or at `deadline`."""
    return coordinate_search(score, point, _STEP * lines, _ROUNDS, enough, deadline)
