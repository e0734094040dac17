"""The dual of the problem in net stock, which docs/optimum.md derives.

Period t has the variables mu_t, the value today of a unit of each component in that period, the value of each limited
capacity, and nu_t, the price of z >= 0. That is dropped where it does not bind with no noise. The rows are
slacks that must not be negative, each paired with a quantity:

    stock      mu_t - mu_{t+1} + holding cost               what is left on hand
    shortage   w - B' (the row above) + nu_t - nu_{t+1}     what is left unserved
    order      cost when ordered + capacity's value - mu_t  what arrives
    capacity   capacity's value                             what is not used of it
    assembly   nu_t                                         what is assembled

Then come the rows of demand, B' mu_t - nu_t, which is what selling a unit costs. Money and quantities are of order one.
"""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.bounds.no_noise import assembly_can_stall
from ato_gym.baselines.convex import money_unit, quantity_unit
from ato_gym.baselines.pricing import component_units
from ato_gym.baselines.solvers.planning.newton import Rows, Window, times
from ato_gym.baselines.solvers.planning.selling import Selling
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, State

STOCK, SHORTAGE, ORDER, CAPACITY, ASSEMBLY, DEMAND = range(6)
_ROUNDING = 2e-7  # by which a slack may be negative, as in any solver
_BEYOND = 3  # periods planned past the longest lead time, and thrice as many under a capacity


class Smoothing(NamedTuple):
    """How the noise still to come softens each row: factors on the defaults, by row."""

    spread: Array  # (C,)
    mass: Array  # (C,)
    memory: float  # share of a shock's variance that prices have not undone a period later
    last: float  # weight of the variance of a row's own period


class DualProgram:
    """The rows of every period. `kind` and `item` say of each row what it is, and whose."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.unit, self.money = instance, quantity_unit(instance), money_unit(instance)
        self.sizes, self.limited = component_units(instance.bom), np.isfinite(instance.capacity).any(axis=0)
        self.bom = bom = np.ascontiguousarray(instance.bom / self.sizes[:, None])
        (components, products), lead, limited = bom.shape, instance.lead_time, self.limited
        self.floored = assembly_can_stall(instance)
        floors = np.eye(products)[: products * self.floored]
        # What a unit sold takes from the balance of each variable.
        self.takes = np.ascontiguousarray(np.vstack([bom, np.zeros((limited.sum(), products)), -floors]))
        self.width = width = len(self.takes)
        self.horizon = instance.longest_lead_time + 1 + _BEYOND * (3 if limited.any() else 1)

        now, later = np.split(np.eye(2 * width), 2)
        mu, spare, nu = np.split(now, [components, width - len(floors)])
        order = np.eye(components)[:, limited] @ spare - mu
        blocks = mu - later[:components], self.takes.T @ (later - now), order, spare, nu, self.takes.T @ now
        matrix, self.kind = np.vstack(blocks), np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        self.rows = Rows(starts, columns.copy(), matrix[rows, columns], width)
        bought, sold = np.arange(components), components + np.arange(products)
        self.item = np.r_[bought, sold, bought, bought[limited], sold[: len(floors)], sold]
        self._lead = np.r_[lead, (lead[:, None] * (bom > 0)).max(axis=0)][self.item] * (self.kind != ASSEMBLY)

        self.worth = instance.discount ** np.arange(instance.periods + 1)[:, None] / self.money  # of a period's money
        self.cost = self.worth * instance.procurement_cost * self.sizes
        self.holding = self.worth[1:] * instance.holding_cost * self.sizes
        self.selling = Selling(instance, self.worth[1:, 0], self.unit)
        # No order needs to exceed all the demand there can be, so that stands in for a capacity that lapses.
        most = instance.bom @ (instance.most_demand.sum(axis=0) + instance.initial_backlog)
        self.capacity = np.where(np.isinf(instance.capacity), most, instance.capacity) / (self.unit * self.sizes)
        self._ordered = np.maximum(np.arange(instance.periods)[:, None] - lead, 0), bought  # what arrives, by when
        self.limits, self.cushion, self._mass = map(np.ascontiguousarray, self._by_period())

        usual, eps, xi = instance.riskless_demand / self.unit, instance.multiplicative, instance.additive
        self.uses = np.vstack([bom, np.eye(products)])  # (I + J, J)
        self.variance = (xi.spread / self.unit) ** 2 @ self.uses.T**2 + (eps.spread * (usual @ self.uses.T)) ** 2

    def _by_period(self) -> tuple[Array, Array, Array]:
        """(T, C) each row's constant, the slack that it keeps in reserve, and its default mass."""
        instance, bom, worth = self.instance, self.bom, self.worth[1:]
        holding, weight = self.holding, worth * instance.allocation_weight
        limits = np.zeros((instance.periods, len(self.kind)))
        limits[:, self.kind < CAPACITY] = np.hstack([holding, weight - holding @ bom, self.cost[self._ordered]])
        overage = np.maximum(holding + self.cost[:-1] - self.cost[1:], 0)
        usual = np.hstack([overage, np.maximum(weight - overage @ bom, 0)])[:, self.item]
        per_unit = np.where(bom > 0, np.abs(weight[:, None]) / np.where(bom > 0, bom, 1), np.inf).min(axis=2)
        mass = np.hstack([np.where(np.isinf(per_unit), overage, per_unit), np.abs(weight)])[:, self.item]
        mass = np.where((self.kind == ORDER) | (self.kind == CAPACITY), usual, mass)
        mass, is_slack = np.maximum(mass, 1e-3 * worth * self.money), self.kind != DEMAND
        return limits + _ROUNDING * is_slack, (_ROUNDING / 2 + 3e-4 * usual) * is_slack, mass

    def at_cost(self) -> Array:
        """(T + 1, width) shadow prices that value every unit at its cost, as the end of the horizon does."""
        prices = np.zeros((len(self.cost), self.width))
        prices[:, : len(self.bom)] = self.cost
        return prices

    def slacks(self, prices: Array, t: int, count: int) -> Array:
        """(count, C) rows of the periods from t on, for (T + 1, width) `prices`."""
        out = np.empty((count, len(self.kind)))
        times(self.rows, prices[t : t + count + 1].ravel(), out)
        return out + self.limits[t : t + count]

    def binding(self, count: int, decided: bool = False) -> AnyArray:
        """(count, C) which rows of the coming periods count, before this period's decision or once it is `decided`."""
        lag = np.arange(count)[:, None]
        return lag >= np.select([self.kind == ORDER, self.kind == DEMAND], [self._lead + decided, decided], 0)

    def is_feasible(self, prices: Array) -> bool:
        periods = self.instance.periods
        return bool((self.slacks(prices, 0, periods)[self.binding(periods) & (self.kind != DEMAND)] >= 0).all())

    def variances(self, t: int, count: int, smoothing: Smoothing) -> tuple[Array, Array]:
        """(count, C) each row's squared spread from the noise after period t, and per unit of variance in period t."""
        variance = self.variance[t : t + count, self.item]
        later, now = np.ascontiguousarray(1e-7 + 1e-4 * variance), np.zeros(variance.shape)
        for age in range(min(self.instance.longest_lead_time + 2, count)):
            # Stock feels the noise since it was ordered; an order feels that of the period before it.
            weight = (age <= self._lead) * (smoothing.memory**age if age else smoothing.last)
            weight = np.where((self.kind == ORDER) | (self.kind == CAPACITY), age == self._lead + 1, weight)
            now[age] = weight * smoothing.spread**2
            later[age + 1 :] += now[age] * variance[1 : count - age]
        return later, now

    def window(self, prices: Array, t: int, count: int, smoothing: Smoothing, precision: float) -> Window:
        """The rows as they are when period t's decision is due, to be solved within `precision` cushions."""
        span, (later, now) = slice(t, t + count), self.variances(t, count, smoothing)
        spread, cushion = np.sqrt(later + now * self.variance[t, self.item]) * self.binding(count), self.cushion[span]
        mass, slack = self._mass[span] * smoothing.mass, self.slacks(prices, t, count) - cushion
        return Window(np.ascontiguousarray(spread), mass, slack, precision * cushion, self.selling.curves[span])

    def supplies(self, state: State, window: Window) -> Array:
        """(N, H width) what a batch of states brings to each period, less the demand at the window's prices."""
        count, (components, products) = len(window.spread), self.bom.shape
        curve, cost = np.moveaxis(window.demand, 2, 0), window.slack[:, -products:]
        supplies = np.zeros((len(state.inventory), count, self.width))
        supplies[:, 0, :components] = state.inventory
        if state.pipeline is not None:
            supplies[:, : state.pipeline.shape[1], :components] += state.pipeline[:, :count]
        supplies[:, :, :components] /= self.unit * self.sizes
        capacity = self.capacity[self._ordered][state.period :][:count, self.limited]
        supplies[:, :, components : components + capacity.shape[1]] = capacity
        supplies[:, 0] -= state.backlog @ self.takes.T / self.unit
        supplies -= np.clip(curve[0] - curve[1] * cost, curve[2], curve[3]) @ self.takes.T
        return supplies.reshape(len(supplies), -1)
