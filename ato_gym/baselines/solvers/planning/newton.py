"""The compiled Newton method behind the planner's decisions and its bound.

The unknown is a change of the shadow prices in a window of periods. Each row of `Rows` is a dual slack that moves with
it, and its own quantity (stock, shortage, order or demand) moves with the slack. The change is solved when the
quantities absorb a given supply. A row links two neighbouring periods at most, so the linear systems are banded.
"""

import math
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled
from ato_gym.model.types import AnyArray, Array

LEAST_MASS = 1e-9  # in the network's units, which keeps the systems solvable in double precision
_STEPS = 40


class Rows(NamedTuple):
    """One period's C rows in compressed form, over the `width` variables of that period and those of the next."""

    starts: AnyArray
    columns: AnyArray  # rising within a row
    entries: Array
    width: int


class Window(NamedTuple):
    """What the rows of H periods are like. The last J rows of a period are those of demand."""

    spread: Array  # (H, C) the quantity that shrinks a slack by a factor of e; 0 leaves the row out
    mass: Array  # (H, C) the slack at a quantity of 0
    slack: Array  # (H, C) the slack before the change; for demand, its marginal cost
    tolerance: Array  # (H, C) on the slacks
    demand: Array  # (H, J, 4) demand at no cost, its fall per unit of cost, and its two limits


@compiled
def times(rows: Rows, values: Array, out: Array) -> None:
    """Fill (H, C) `out` with the rows' products with `values`, which count as 0 past their end."""
    for k in range(len(out)):
        for c in range(out.shape[1]):
            total = 0.0
            for a in range(rows.starts[c], rows.starts[c + 1]):
                place = k * rows.width + rows.columns[a]
                if place < len(values):
                    total += rows.entries[a] * values[place]
            out[k, c] = total


@compiled
def demand_at(curve: Array, cost: float) -> float:
    return min(max(curve[0] - curve[1] * cost, curve[2]), curve[3])


@compiled
def solve_newton(rows: Rows, window: Window, chance: float, supply: Array, logs: Array) -> tuple[Array, Array, Array]:
    """The change of the variables that absorbs `supply`, and the (H, C) changes of the slacks and of the quantities.

    With `chance` 0 that is one plan. Otherwise it is the difference between two, of which the first has that chance,
    and whose mean is the present one. `logs` (H, C) guesses each log of a slack over its mass, and is updated.
    """
    periods, count = logs.shape
    first_demand, rest = count - window.demand.shape[1], 1 - chance
    slope, intercept = np.zeros((periods, count)), np.zeros((periods, count))
    moves, quantities, change = np.zeros((periods, count)), np.zeros((periods, count)), np.zeros(len(supply))
    band = np.empty((len(supply), 2 * rows.width))
    for step in range(_STEPS):
        converged = step > 0
        for k in range(periods):
            for c in range(count):
                spread, move, slack = window.spread[k, c], moves[k, c], window.slack[k, c]
                if spread == 0:
                    continue
                quantities[k, c] = intercept[k, c] - slope[k, c] * move
                if c >= first_demand:  # The demand curve's secant, which unlike its tangent cannot cycle at a limit.
                    curve = window.demand[k, c - first_demand]
                    fall = demand_at(curve, slack - chance * move) - demand_at(curve, slack + rest * move)
                    slope[k, c] = fall / move if abs(move) > 1e-9 else curve[1]
                    converged &= abs(fall + quantities[k, c]) < 0.03 * spread
                    continue
                mass = window.mass[k, c]
                log = -quantities[k, c] / spread if step else logs[k, c]
                ratio = math.exp(min(max(log, -60.0), 60.0))
                wanted, blend = (move + slack - mass) / mass, chance * ratio + rest
                if step and abs((ratio - 1) / blend - wanted) * mass > window.tolerance[k, c]:
                    converged = False
                    # Where the curve steepens Newton's step overshoots, and the slack is the better guide.
                    if rest * wanted > -1 and chance * wanted < 1:
                        by_slack = math.log((1 + rest * wanted) / (1 - chance * wanted))
                        log = by_slack if abs(by_slack - logs[k, c]) < abs(log - logs[k, c]) else log
                    elif log * logs[k, c] < 0 and chance > 0:
                        log = min(max(log, -2.0), 2.0)
                    ratio = math.exp(min(max(log, -60.0), 60.0))
                    blend = chance * ratio + rest
                logs[k, c], slope[k, c] = log, spread / max(mass * ratio / blend**2, LEAST_MASS)
                intercept[k, c] = slope[k, c] * (mass * (ratio - 1) / blend + mass - slack) - spread * log
        if converged:
            break
        _assemble(rows, slope, intercept, supply, band, change)
        _solve_banded(band, change)
        times(rows, change, moves)
    return change, moves, quantities


@compiled
def _assemble(rows: Rows, slope: Array, intercept: Array, supply: Array, band: Array, side: Array) -> None:
    band[:] = 0.0
    for place in range(len(side)):
        side[place] = -supply[place]
    for k in range(len(slope)):
        first = k * rows.width
        for c in range(slope.shape[1]):
            for a in range(rows.starts[c], rows.starts[c + 1]):
                place = first + rows.columns[a]
                if place < len(side):
                    side[place] += rows.entries[a] * intercept[k, c]
                    weight = rows.entries[a] * slope[k, c]
                    for b in range(a, rows.starts[c + 1]):
                        band[place, rows.columns[b] - rows.columns[a]] += weight * rows.entries[b]


@compiled
def _solve_banded(band: Array, side: Array) -> None:
    """Solve in place. Row i of `band` starts at the diagonal of a positive definite, block tridiagonal matrix."""
    size, width = len(side), band.shape[1] // 2
    for i in range(size):
        reach = min(2 * width - i % width, size - i)
        band[i, 0] = inverse = 1 / max(band[i, 0], 1e-12)
        for a in range(1, reach):
            factor = band[i, a] * inverse
            if factor != 0:
                side[i + a] -= factor * side[i]
                for b in range(reach - a):
                    band[i + a, b] -= factor * band[i, np.uint64(a + b)]
    for i in range(size - 1, -1, -1):
        total = side[i]
        for a in range(1, min(2 * width - i % width, size - i)):
            total -= band[i, a] * side[i + a]
        side[i] = total * band[i, 0]


@compiled
def plans(rows: Rows, window: Window, supplies: Array, logs: Array) -> tuple[Array, Array]:
    """For each row of `supplies`, the change of the variables and the (H, C) quantities. All start from `logs`."""
    changes, quantities = np.empty(supplies.shape), np.empty((len(supplies), *logs.shape))
    for n in range(len(supplies)):
        changes[n], _, quantities[n] = solve_newton(rows, window, 0.0, supplies[n], logs.copy())
    return changes, quantities
