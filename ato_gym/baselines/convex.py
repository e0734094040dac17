"""What the cvxpy programs share: revenue as an expression, units of order one, and a solve that cannot fail quietly."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym.model.curves import Curve, FixedDemand, LinearDemand
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array


def quantity_unit(instance: Instance, periods: slice = slice(None)) -> float:
    """A typical demand. The bounds on q will not do, since a user may set them far apart to mean "no limit"."""
    typical = instance.riskless_demand[periods] + instance.additive.spread[periods]
    if typical.any() or isinstance(instance.curve, FixedDemand):
        return float(typical.mean() or 1.0)
    return float(min(instance.upper[periods].mean(), instance.curve.scale[periods].mean()) or 1.0)


def money_unit(instance: Instance) -> float:
    """A typical price plus unit cost. Shortage costs will not do, since they may be set huge to mean "never"."""
    prices = [instance.price(t, demand) for t, demand in enumerate(instance.riskless_demand)]
    trade = float(np.abs(prices).mean() + np.mean(instance.procurement_cost @ instance.bom)) / 4
    return trade or float(np.mean(instance.holding_cost @ instance.bom)) or 1.0


def at_most(expression: Any, limit: Array) -> Any:
    """expression <= limit, written so that a far limit does not loosen the solver's relative tolerance."""
    import cvxpy as cp

    size = np.maximum(np.abs(limit), 1.0)
    return cp.multiply(expression, 1 / size) <= limit / size


def mean_revenue(curve: Curve, period: int, unit: float, demand: Any, probabilities: Array) -> Any:
    """The mean of p(q)'q / unit over the rows of the (N, J) expression `demand`, which is q / unit."""
    import cvxpy as cp

    if isinstance(curve, FixedDemand):
        return probabilities @ demand @ curve.prices[period]
    curve = replace(curve, scale=curve.scale / unit)
    if isinstance(curve, LinearDemand):
        root = np.linalg.cholesky((curve.inverse + curve.inverse.T) / (2 * curve.scale[period]))
        weighted = cp.multiply(np.sqrt(probabilities)[:, None], demand @ root)
        return probabilities @ demand @ (curve.inverse @ curve.intercept) - cp.sum_squares(weighted)
    size = len(curve.utility)
    outside = curve.market * curve.scale[period] - demand @ np.ones((size, size))
    entropy = cp.rel_entr(demand, outside) @ (1 / curve.sensitivity)
    return probabilities @ (demand @ (curve.utility / curve.sensitivity) - entropy)


# Tried in turn. Exponential cones sometimes stall at the default step length.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "max_iter": 400},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6},
)


def maximise(objective: Any, constraints: list[Any], what: str, vertex: bool = False) -> float:
    """The optimal value, leaving the solution in the variables. `vertex` solves a linear program by simplex."""
    import clarabel
    import cvxpy as cp

    # Releases of Clarabel that lack this setting use one thread anyway.
    serial = {"max_threads": 1} if hasattr(clarabel.DefaultSettings(), "max_threads") else {}
    problem, status = cp.Problem(cp.Maximize(objective), constraints), "no answer"
    attempts = [{"solver": cp.HIGHS}] if vertex else [{"solver": cp.CLARABEL, **serial, **a} for a in _ATTEMPTS]
    for options in attempts:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The status is checked below.
                problem.solve(warm_start=False, **options)
            status = problem.status
        except cp.SolverError:
            status = "numerical failure"
        if status == cp.OPTIMAL and np.isfinite(problem.value):
            return float(problem.value)
    raise SolverError(f"the solver could not solve {what} ({status}); check the instance for extreme numbers")
