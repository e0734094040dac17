"""Solving a window for a batch of states. The banded method takes time cubic in the components, so where they are many
the same linear systems are solved by way of the products.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Row, Smoothing
from ato_gym.baselines.solvers.planning.newton import (
    STEPS,
    Window,
    banded_plans,
    excess_demand,
    first_lines,
    linearise,
    times,
)
from ato_gym.baselines.solvers.planning.work import banded_seconds, by_products_seconds
from ato_gym.model.types import Array

_FINE = 0.05  # cushions, so that the first prices leave no slack negative


def first_prices(program: DualProgram, smoothing: Smoothing) -> Array:
    """(T + 1, W) shadow prices of the plan for the whole horizon, from the instance's start."""
    instance = program.instance
    prices = program.at_cost()
    window = program.window(prices, 0, instance.periods, smoothing, _FINE)
    supplies = program.supplies(instance.initial_state(), window)
    changes, _ = plans(program, window, supplies, np.zeros(window.mass.shape))
    prices[:-1] += changes.reshape(-1, program.width)
    return prices


def plans(program: DualProgram, window: Window, supplies: Array, logs: Array) -> tuple[Array, Array]:
    """For each row of `supplies`, the change of the variables and the (H, C) quantities. All start from `logs`."""
    periods = len(logs)
    if banded_seconds(program.instance, periods) <= by_products_seconds(program.instance, periods):
        return banded_plans(program.rows, window, supplies, logs)
    system = ProductSystem(program)
    changes, excess = np.zeros(supplies.shape), np.empty(supplies.shape[1])
    quantities = np.empty((len(supplies), *logs.shape))
    for supply, change, quantity in zip(supplies, changes, quantities, strict=True):
        lines = first_lines(logs)
        for step in range(STEPS):
            if linearise(window, 0.0, lines, step == 0):
                break
            # Solving for a correction keeps the identity's rounding errors from adding up.
            excess_demand(program.rows, lines.intercept - lines.slope * lines.move, supply, excess)
            change += system.solve(lines.slope, excess.reshape(periods, -1)).ravel()
            times(program.rows, change, lines.move)
        quantity[:] = lines.quantity
    return changes, quantities


class ProductSystem:
    """Newton's linear system as (D + U S U') x = b, solved by Woodbury's identity.

    D links each variable to itself in other periods, S does so for each product, and U is `takes` in every period.
    """

    def __init__(self, program: DualProgram) -> None:
        self._program = program
        takes = sparse.csr_array(program.takes)
        self._pairs = sparse.vstack([takes.T.multiply(column) for column in program.takes.T], format="csr")  # (J J, W)

    def solve(self, slope: Array, side: Array) -> Array:
        """(H, W) solution for the rows' (H, C) `slope` and the (H, W) right-hand `side`."""
        program, limited, takes = self._program, self._program.limited, self._program.takes
        stock, shortage, order, capacity, assembly, demand = (slope[:, program.kind == kind] for kind in Row)
        (periods, components), products = stock.shape, takes.shape[1]
        capacities = slice(components, components + limited.sum())

        # A capacity's value is tied to its component's in the same period alone, so it is eliminated first.
        both = order[:, limited] + capacity
        tie = order[:, limited] / both
        order[:, limited] = tie * capacity
        side = side.copy()
        side[:, np.flatnonzero(limited)] += tie * side[:, capacities]

        own = np.hstack([order, both, assembly])
        inverse: Any = np.linalg.inv(_tridiagonal(np.pad(stock, ((0, 0), (0, own.shape[1] - components))), own))
        coupling = (self._pairs @ inverse.reshape(len(inverse), -1)).reshape(products, products, periods, periods)
        by_product = _tridiagonal(shortage, demand)
        matrix = (by_product[:, None] @ coupling).transpose(0, 2, 1, 3).reshape(products * periods, -1)
        wanted = _times(by_product, _times(inverse, side) @ takes)
        taken = np.linalg.solve(matrix + np.eye(len(matrix)), wanted.T.ravel()).reshape(products, periods).T
        change = _times(inverse, side - taken @ takes.T)
        change[:, capacities] += tie * change[:, np.flatnonzero(limited)]
        return change


def _tridiagonal(link: Array, own: Array) -> Array:
    """(K, H, H) matrices of (H, K) slopes: `link` on each period's value less the next's, and `own` on the value."""
    identity = np.eye(len(link))
    difference = identity - np.eye(len(link), k=1)
    return difference.T @ (link.T[:, :, None] * difference) + (own.T[:, :, None] + 1e-12) * identity


def _times(matrices: Array, columns: Array) -> Array:
    """(H, K) products of the (K, H, H) `matrices`, each with its own of the (H, K) `columns`."""
    return np.einsum("kab,bk->ak", matrices, columns)
