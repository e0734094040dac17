"""The best demands at given marginal costs, in the units of the network."""

import numpy as np

from ato_gym.model.instance import Instance
from ato_gym.model.types import Array


class Selling:
    """`worth` (T,) converts each period's revenue, and `unit` its quantities."""

    def __init__(self, instance: Instance, worth: Array, unit: float) -> None:
        self._instance, self._worth, self._unit = instance, worth, unit
        self.curves = np.array([self._curve(t) for t in range(instance.periods)])  # as in `Window.demand`

    def _curve(self, t: int) -> Array:
        """(J, 4) each product's best demand as a clipped line in its own marginal cost, near the riskless demand."""
        instance, usual = self._instance, self._instance.riskless_demand[t]
        lower, upper, step = instance.lower[t], instance.upper[t], 1e-5 * np.maximum(usual, 1e-3 * self._unit)
        margins = instance.curve.marginal_revenue(t, usual + np.vstack([0 * step, np.diag(step)]))
        margins = self._worth[t] * (margins - instance.assembly_cost[t])
        fall = -np.diag(np.linalg.pinv((margins[1:] - margins[0]) / step[:, None])) * (lower < upper)
        return np.column_stack([usual + fall * margins[0], fall, lower, upper]) / self._unit

    def best(self, t: int, cost: Array) -> tuple[Array, Array]:
        """(N, J) best demands in natural units at (N, J) marginal costs, and (N,) upper bounds on what they earn."""
        instance, worth, (free, fall, lower, upper) = self._instance, self._worth[t], self.curves[t].T * self._unit
        demand, step = np.clip(free - fall * cost, lower, upper), np.ones((len(cost), 1))
        cost = cost / worth + instance.assembly_cost[t]

        def profit(demand: Array) -> Array:
            return np.sum((instance.price(t, demand) - cost) * demand, axis=1, keepdims=True)

        value = profit(demand)
        for _ in range(60):  # Projected gradient steps. The tangent bounds what is left to gain, wherever they end.
            slope = instance.curve.marginal_revenue(t, demand) - cost
            left = np.maximum(slope * (upper - demand), slope * (lower - demand)).sum(axis=1)
            bound = worth * (value[:, 0] + left) / self._unit
            if worth * left.max() < 1e-5 * self._unit:
                break
            trial = np.clip(demand + step * worth * fall * slope, lower, upper)
            better = (found := profit(trial)) >= value
            demand, value = np.where(better, trial, demand), np.maximum(found, value)
            step = np.where(better, 1.2 * step, step / 2)
        return demand, bound
