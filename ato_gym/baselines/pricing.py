"""Pricing, problem (5): maximise p(q)'q - unit_cost'q subject to B q <= e and bounds on q, exactly and in batches.

Linear demand makes this a quadratic program, solved by the dual active-set method of Goldfarb and Idnani.
For logit demand the same method gives the steps of Newton's method.
"""

import numpy as np

from ato_gym._kernels.compiler import compiled
from ato_gym._utils.errors import SolverError
from ato_gym.model.curves import Curve, FixedDemand, LinearDemand
from ato_gym.model.types import Array


def component_units(bom: Array) -> Array:
    """(I,) the most of each component that one product takes, so that tolerances suit grams as well as tonnes."""
    return np.where(bom.any(axis=1), bom.max(axis=1), 1.0)


def best_demand(
    curve: Curve, period: int, unit_cost: Array, bom: Array, available: Array, lower: Array, upper: Array
) -> Array:
    """(N, J) solutions for (N, I) `available` stock e, at a (J,) or (N, J) `unit_cost`.

    Needs B lower <= e and, for logit demand, lower > 0.
    """
    if isinstance(curve, FixedDemand):
        return np.tile(lower, (len(available), 1))
    size, units, unit_cost = len(lower), component_units(bom), np.atleast_2d(unit_cost)
    usual = curve.riskless_demand(period, np.median(unit_cost, axis=0))
    unit = float(np.abs(usual).mean() + np.abs(np.clip(0, lower, upper)).mean()) or 1
    rows = np.vstack([bom / units[:, None], np.eye(size), -np.eye(size)])[None]
    limits = np.hstack([available / units, np.tile(np.r_[upper, -lower], (len(available), 1))]) / unit
    if isinstance(curve, LinearDemand):
        curvature = (curve.inverse + curve.inverse.T) * unit / curve.scale[period]
        demand = solve_each(period, curvature[None], curve.inverse @ curve.intercept - unit_cost, rows, limits)
    else:
        margin, market = curve.utility / curve.sensitivity - unit_cost, curve.market * curve.scale[period] / unit
        demand = _logit(period, margin + np.zeros((len(limits), 1)), 1 / curve.sensitivity, market, rows, limits)
    return np.clip(demand * unit, lower, upper)


def solve_each(period: int, curvature: Array, gradient: Array, rows: Array, limits: Array) -> Array:
    """(N, J) maximisers of gradient'x - x'curvature x / 2 subject to rows x <= limits.

    All but the limits have a first axis of length N, or of 1 for the same in every problem.
    """
    inverse, points = np.linalg.inv(curvature), np.empty((len(limits), gradient.shape[1]))
    arrays = np.einsum("njk,nk->nj", inverse, gradient), rows, rows @ inverse, limits
    if not _each(*(np.ascontiguousarray(array) for array in arrays), points):  # type: ignore[call-arg]
        raise SolverError(f"the pricing problem (5) of period {period} could not be solved")
    return points


@compiled
def _each(free: Array, rows: Array, directions: Array, limits: Array, points: Array) -> bool:
    solved = True
    for n in range(len(points)):
        own_directions = directions[n % len(directions)]
        solved &= _project(free[n % len(free)], rows[n % len(rows)], own_directions, limits[n], points[n])
    return solved


@compiled
def _project(free: Array, rows: Array, directions: Array, limits: Array, point: Array) -> bool:
    """Set `point` nearest to `free` in the norm of H subject to rows @ point <= limits. `directions` is rows H^-1."""
    size = len(free)
    active, multiplier = np.empty(size + 1, np.int64), np.zeros(size + 1)
    root, response = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
    for j in range(size):
        point[j] = free[j]
    count, factored, joining, violation = 0, 0, -1, 0.0
    for _ in range(30 * (len(rows) + size)):
        if joining < 0:
            violation = 1e-11
            for r in range(len(rows)):
                excess = -limits[r]
                for j in range(size):
                    excess += rows[r, j] * point[j]
                if excess > violation:
                    joining, violation = r, excess
            if joining < 0:
                return True
            multiplier[count] = 0.0
        # Extend the Cholesky factor of rows H^-1 rows', over the active rows, by the joining one.
        active[count], coupling, free_part = joining, 0.0, 0.0
        for a in range(factored, count + 1):
            for b in range(a + 1):
                coupling = 0.0
                for j in range(size):
                    coupling += directions[active[a], j] * rows[active[b], j]
                free_part = coupling
                for k in range(b):
                    free_part -= root[a, k] * root[b, k]
                root[a, b] = free_part / root[b, b] if b < a else np.sqrt(max(free_part, 0.0))
        for a in range(count - 1, -1, -1):
            total = root[count, a]
            for k in range(a + 1, count):
                total -= root[k, a] * response[k]
            response[a] = total / root[a, a]
        independent = count < size and free_part > 1e-11 * coupling
        step, leaving = violation / free_part if independent else np.inf, -1
        for a in range(count):
            if response[a] > 1e-11 and multiplier[a] / response[a] < step:
                step, leaving = multiplier[a] / response[a], a
        if step == np.inf:
            return violation < 1e-7  # Infeasible, unless by rounding.
        response[count] = -1.0
        for a in range(count + 1):
            multiplier[a] -= step * response[a]
            for j in range(size if independent else 0):
                point[j] += step * response[a] * directions[active[a], j]
        if leaving < 0:
            count, factored, joining = count + 1, count + 1, -1
        else:
            violation -= step * free_part if independent else 0.0
            for a in range(leaving, count):
                active[a], multiplier[a] = active[a + 1], multiplier[a + 1]
            count, factored = count - 1, leaving
    return False


def _logit(period: int, margin: Array, rate: Array, market: float, rows: Array, limits: Array) -> Array:
    """Newton's method, from the lower bounds, which are the last limits and feasible."""

    def profit(q: Array) -> Array:
        with np.errstate(all="ignore"):
            value = (q * (margin[going] - rate * np.log(q / (market - q.sum(axis=1, keepdims=True))))).sum(axis=1)
        return np.where(np.isfinite(value) & (q > 0).all(axis=1), value, -np.inf)

    demand, going = -limits[:, -len(rate) :], np.arange(len(limits))
    for _ in range(300):
        q = demand[going]
        outside = market - q.sum(axis=1, keepdims=True)
        crowding = q @ rate[:, None] / outside
        gradient = margin[going] - rate * (np.log(q / outside) + 1) - crowding
        curvature = (rate + rate[:, None] + crowding[..., None]) / outside[..., None] + np.diag(rate) / q[:, None]
        move = solve_each(period, curvature, gradient, rows, limits[going] - q @ rows[0].T)
        largest, promised, before = np.abs(move / q).max(axis=1), (gradient * move).sum(axis=1), profit(q)
        for _ in range(40):
            gained = profit(q + move) - before
            if not (too_far := (gained < 0.1 * promised) & ((largest >= 1e-4) | (gained == -np.inf))).any():
                break
            move[too_far], promised[too_far] = move[too_far] / 2, promised[too_far] / 2
        demand[going] = q + move
        if not len(going := going[largest >= 1e-6]):  # The method squares the error, so it is now near 1e-12.
            return demand
    raise SolverError(f"Newton's method did not settle on the pricing problem (5) of period {period}")
