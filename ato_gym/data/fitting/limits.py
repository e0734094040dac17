"""Bounds on expected demand that keep a fitted instance within what the history has seen."""

from dataclasses import dataclass

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym.data.fitting.regression import DemandFit
from ato_gym.data.readers.history import History
from ato_gym.model.types import AnyArray, Array

MOST_RELATED = 50  # products whose cross-price effects and correlations are fitted
_USUAL_SALES = (0.05, 0.95)  # quantiles, after taking out the season


@dataclass(frozen=True, eq=False)
class Limits:
    """For T planned periods and J products."""

    scale: Array  # (T,)
    lower: Array  # (T, J)
    upper: Array  # (T, J)
    lowest_price: Array  # (J,) over every choice within the bounds
    highest_price: Array  # (J,)


def find_limits(history: History, fit: DemandFit, times: AnyArray) -> Limits:
    """Limits for the periods at these `times`, from a history without drift."""
    scale = fit.scale(times)
    demand = fit.demand_in(history)[0]
    low, high = np.nanquantile(demand / fit.scale(history.time)[:, None], _USUAL_SALES, axis=0)
    inverse = np.linalg.inv(fit.slope).astype(float)
    down, up = _widest_box(history, fit, inverse, np.maximum(fit.level - low, 0), np.maximum(high - fit.level, 0))
    middle = np.outer(scale, fit.level)
    lower = np.clip(np.nanmin(demand, axis=0), np.outer(scale, fit.level - down), middle)
    upper = np.clip(np.nanmax(demand, axis=0), middle, np.outer(scale, fit.level + up))
    falls, rises = np.maximum(inverse, 0), np.maximum(-inverse, 0)
    lowest_price = fit.centre - falls @ up - rises @ down
    highest_price = fit.centre + falls @ down + rises @ up
    return Limits(scale, lower, upper, lowest_price, highest_price)


def _widest_box(
    history: History, fit: DemandFit, inverse: Array, most_down: Array, most_up: Array
) -> tuple[Array, Array]:
    """How far each demand may fall and rise, in any combination, before some price leaves its observed range."""
    cheapest, dearest = history.price_range
    falls, rises = np.maximum(inverse, 0), np.maximum(-inverse, 0)
    room = np.maximum(np.concatenate([dearest - fit.centre, fit.centre - cheapest]), 0)
    room[room < 1e-9 * np.tile(fit.centre, 2)] = 0
    effect = np.block([[falls, rises], [rises, falls]])
    effect[effect < 1e-9 * np.diag(effect)[:, None]] = 0
    # Each side is a share of the farthest that it could go alone.
    alone = np.min(np.divide(room[:, None], effect, out=np.full(effect.shape, np.inf), where=effect > 0), axis=0)
    alone = np.minimum(alone, np.concatenate([most_down, most_up]))
    load = effect * alone / np.maximum(room, 1e-300)[:, None]
    sides = alone * (1.0 if load.sum(axis=1).max() <= 1 + 1e-9 else _fair_shares(load))
    return sides[: len(inverse)], sides[len(inverse) :]


def _fair_shares(load: Array) -> Array:
    """The shares, of at most 1, with the largest product under `load @ share <= 1`."""
    import cvxpy as cp

    share = cp.Variable(len(load))
    cp.Problem(cp.Maximize(cp.sum(cp.log(share))), [load @ share <= 1, share <= 1]).solve(solver=cp.CLARABEL)
    if share.value is None:
        raise SolverError("no bounds on demand were found that keep the prices in their observed range")
    return np.clip(share.value, 0, 1) / max(1, (load @ share.value).max())
