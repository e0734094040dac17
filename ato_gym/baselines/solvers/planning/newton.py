"""The compiled Newton method behind the planner's decisions and its bound.

The unknown is a change of the shadow prices in a window of periods. Each row of `Rows` is a dual slack that moves with
it, and its own quantity (stock, shortage, order or demand) moves with the slack. The change is solved when the
quantities absorb a given supply. A row links two neighbouring periods at most, so the linear systems are banded.
"""

import math
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import compiled, inlined
from ato_gym.model.types import AnyArray, Array

LEAST_MASS = 1e-9  # in the program's units, which keeps the systems solvable in double precision
STEPS = 40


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


class Lines(NamedTuple):
    """(H, C) each row's quantity as a line in the move of its slack, and where Newton's method stands on it."""

    slope: Array  # the fall of the quantity
    intercept: Array
    log: Array  # of the slack over its mass, where the line touches the curve
    move: Array
    quantity: Array


@compiled
def first_lines(logs: Array) -> Lines:
    zeros = np.zeros((4, *logs.shape))
    return Lines(zeros[0], zeros[1], logs.copy(), zeros[2], zeros[3])


@compiled
def solve_newton(rows: Rows, window: Window, chance: float, supply: Array, logs: Array) -> tuple[Array, Lines]:
    """The change of the variables that absorbs `supply`, from a guess of the (H, C) `logs` of `Lines`.

    With `chance` 0 that is one plan. Otherwise it is the difference between two, of which the first has that chance,
    and whose mean is the present one.
    """
    lines = first_lines(logs)
    change = np.zeros(len(supply))
    band = np.empty((len(supply), 2 * rows.width))
    for step in range(STEPS):
        if linearise(window, chance, lines, step == 0):
            break
        excess_demand(rows, lines.intercept, supply, change)
        _fill_band(rows, lines.slope, band)
        _solve_banded(band, change)
        times(rows, change, lines.move)
    return change, lines


@compiled
def linearise(window: Window, chance: float, lines: Lines, is_first: bool) -> bool:
    """Draw the `lines` anew at their moves. Returns whether the old ones were already on their curves there."""
    periods, count = lines.log.shape
    first_demand = count - window.demand.shape[1]
    rest = 1 - chance
    converged = not is_first
    for k in range(periods):
        for c in range(count):
            spread, move, slack = window.spread[k, c], lines.move[k, c], window.slack[k, c]
            if spread == 0:
                continue
            quantity = lines.intercept[k, c] - lines.slope[k, c] * move
            lines.quantity[k, c] = quantity
            if c >= first_demand:  # The demand curve's secant, which unlike its tangent cannot cycle at a limit.
                curve = window.demand[k, c - first_demand]
                fall = demand_at(curve, slack - chance * move) - demand_at(curve, slack + rest * move)
                lines.slope[k, c] = fall / move if abs(move) > 1e-9 else curve[1]
                converged &= abs(fall + quantity) < 0.03 * spread
                continue
            mass = window.mass[k, c]
            log = lines.log[k, c] if is_first else -quantity / spread
            ratio = _exp(log)
            wanted = (move + slack - mass) / mass
            if not is_first and abs((ratio - 1) / (chance * ratio + rest) - wanted) * mass > window.tolerance[k, c]:
                converged = False
                log = _damped(log, lines.log[k, c], wanted, chance)
                ratio = _exp(log)
            blend = chance * ratio + rest
            slope = spread / max(mass * ratio / blend**2, LEAST_MASS)
            lines.log[k, c] = log
            lines.slope[k, c] = slope
            lines.intercept[k, c] = slope * (mass * (ratio - 1) / blend + mass - slack) - spread * log
    return converged


@inlined
def _exp(log: float) -> float:
    return math.exp(min(max(log, -60.0), 60.0))


@inlined
def _damped(log: float, before: float, wanted: float, chance: float) -> float:
    """Where the curve steepens Newton's step to `log` overshoots, and the `wanted` slack is the better guide."""
    rest = 1 - chance
    if rest * wanted > -1 and chance * wanted < 1:
        by_slack = math.log((1 + rest * wanted) / (1 - chance * wanted))
        return by_slack if abs(by_slack - before) < abs(log - before) else log
    if log * before < 0 and chance > 0:
        return min(max(log, -2.0), 2.0)
    return log


@compiled
def excess_demand(rows: Rows, quantities: Array, supply: Array, out: Array) -> None:
    """Fill `out` with what the (H, C) `quantities` take from each balance, less its `supply`."""
    for place in range(len(out)):
        out[place] = -supply[place]
    for k in range(len(quantities)):
        for c in range(quantities.shape[1]):
            for a in range(rows.starts[c], rows.starts[c + 1]):
                place = k * rows.width + rows.columns[a]
                if place < len(out):
                    out[place] += rows.entries[a] * quantities[k, c]


@compiled
def _fill_band(rows: Rows, slope: Array, band: Array) -> None:
    """The sum of each row's outer product with itself, times its slope, in the form that `_solve_banded` takes."""
    band[:] = 0.0
    for k in range(len(slope)):
        for c in range(slope.shape[1]):
            for a in range(rows.starts[c], rows.starts[c + 1]):
                place = k * rows.width + rows.columns[a]
                if place < len(band):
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
def banded_plans(rows: Rows, window: Window, supplies: Array, logs: Array) -> tuple[Array, Array]:
    """For each row of `supplies`, the change of the variables and the (H, C) quantities. All start from `logs`."""
    changes, quantities = np.empty(supplies.shape), np.empty((len(supplies), *logs.shape))
    for n in range(len(supplies)):
        change, lines = solve_newton(rows, window, 0.0, supplies[n], logs)
        changes[n] = change
        quantities[n] = lines.quantity
    return changes, quantities
