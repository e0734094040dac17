"""The dual of the problem in net stock, in which products may be taken apart again.

Period t has the variables mu_t, the value today of a unit of each component in that period, the value of each limited
capacity, and nu_t, the price of z >= 0. That is dropped where it does not bind with no noise. The rows are
slacks that must not be negative, each paired with a quantity:

    stock      mu_t - mu_{t+1} + holding cost               what is left on hand
    shortage   w - B' (the row above) + nu_t - nu_{t+1}     what is left unserved
    order      cost when ordered + capacity's value - mu_t  what arrives
    capacity   capacity's value                             what is not used of it
    assembly   nu_t                                         what is assembled

Then come the rows of demand, B' mu_t - nu_t, which is what selling a unit costs. Money and quantities are of order one.
In shapes, a period has W variables and C rows, and a window has H periods.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ato_gym.baselines.bounds.no_noise import assembly_can_stall
from ato_gym.baselines.convex import money_unit, quantity_unit
from ato_gym.baselines.pricing import best_demand, component_units
from ato_gym.baselines.solvers.planning.newton import Rows, Window, times
from ato_gym.baselines.solvers.planning.work import planning_horizon
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, State

_ROUNDING = 2e-7  # by which a slack may be negative, as in any solver
_CUSHION = 3e-4  # of a row's usual slack, which plans keep in reserve


class Row(IntEnum):
    """The kinds of row, in their order within a period."""

    STOCK = 0
    SHORTAGE = 1
    ORDER = 2
    CAPACITY = 3
    ASSEMBLY = 4
    DEMAND = 5


class Smoothing(NamedTuple):
    """How the noise still to come softens each row."""

    spread: Array  # (C,) in standard deviations of that noise
    mass: Array  # (C,) factors on the default masses
    memory: float  # share of a shock's variance that prices have not undone a period later
    last: float  # weight of the variance of a row's own period


class DualProgram:
    """The rows of every period.

    unit, money, sizes: the units of products, of money, and (I,) of each component in one of products.
    limited, floored: (I,) which components have a capacity, and whether z >= 0 has a price.
    takes: (W, J) what a unit sold takes from the balance of each variable.
    kind, item: (C,) what each row is, and whose, with the products counted after the components.
    worth: (T + 1, 1) of each period's money. `cost` and `holding` include it.
    variance: (T, I + J) of the use of each item.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.unit = quantity_unit(instance)
        self.money = money_unit(instance)
        self.sizes = component_units(instance.bom)
        self.bom = np.ascontiguousarray(instance.bom / self.sizes[:, None])
        self.horizon = planning_horizon(instance)
        components, products = self.bom.shape

        self.limited = np.isfinite(instance.capacity).any(axis=0)
        self.floored = assembly_can_stall(instance)
        floors = np.eye(products) if self.floored else np.zeros((0, products))
        self.takes = np.ascontiguousarray(np.vstack([self.bom, np.zeros((self.limited.sum(), products)), -floors]))
        self.width = len(self.takes)
        self.rows, self.kind, self.item = self._rows()
        self._is_supply = np.isin(self.kind, [Row.ORDER, Row.CAPACITY])
        slowest_part = (instance.lead_time[:, None] * (self.bom > 0)).max(axis=0)
        self._lead = np.where(self.kind == Row.ASSEMBLY, 0, np.r_[instance.lead_time, slowest_part][self.item])
        when_ordered = np.maximum(np.arange(instance.periods)[:, None] - instance.lead_time, 0)
        self._ordered = when_ordered, np.arange(components)  # indexes what arrives in each period

        self.worth = instance.discount ** np.arange(instance.periods + 1)[:, None] / self.money
        self.cost = self.worth * instance.procurement_cost * self.sizes
        self.holding = self.worth[1:] * instance.holding_cost * self.sizes
        self.overage = np.maximum(self.holding + self.cost[:-1] - self.cost[1:], 0)
        self.demand_lines = np.array([self._demand_line(t) for t in range(instance.periods)])
        # No order needs to exceed all the demand there can be, so that stands in for a capacity that lapses.
        most = instance.bom @ (instance.most_demand.sum(axis=0) + instance.initial_backlog)
        self.capacity = np.where(np.isinf(instance.capacity), most, instance.capacity) / (self.unit * self.sizes)
        self.limits, self.cushion, self._mass = map(np.ascontiguousarray, self._by_period())

        self.uses = np.vstack([self.bom, np.eye(products)])  # (I + J, J)
        additive = (instance.additive.spread / self.unit) ** 2 @ self.uses.T**2
        multiplicative = (instance.multiplicative.spread * (instance.riskless_demand / self.unit @ self.uses.T)) ** 2
        self.variance = additive + multiplicative

    def _rows(self) -> tuple[Rows, AnyArray, AnyArray]:
        """The rows of the module's table, with the kind and the item of each."""
        components, products = self.bom.shape
        now, later = np.split(np.eye(2 * self.width), 2)
        mu, capacity, nu = np.split(now, [components, components + self.limited.sum()])
        bought = np.arange(components)
        sold = components + np.arange(products)
        blocks = {
            Row.STOCK: (mu - later[:components], bought),
            Row.SHORTAGE: (self.takes.T @ (later - now), sold),
            Row.ORDER: (np.eye(components)[:, self.limited] @ capacity - mu, bought),
            Row.CAPACITY: (capacity, bought[self.limited]),
            Row.ASSEMBLY: (nu, sold[: len(nu)]),
            Row.DEMAND: (self.takes.T @ now, sold),
        }
        matrices, items = zip(*blocks.values(), strict=True)
        matrix = np.vstack(matrices)
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        kinds = np.repeat(list(blocks), [len(some) for some in items])
        return Rows(starts, columns.copy(), matrix[rows, columns], self.width), kinds, np.concatenate(items)

    def _by_period(self) -> tuple[Array, Array, Array]:
        """(T, C) each row's constant, the slack that it keeps in reserve, and its default mass."""
        bom, worth, overage = self.bom, self.worth[1:], self.overage
        weight = worth * self.instance.allocation_weight
        is_slack = self.kind != Row.DEMAND

        limits = np.zeros((self.instance.periods, len(self.kind)))
        limits[:, self.kind == Row.STOCK] = self.holding
        limits[:, self.kind == Row.SHORTAGE] = weight - self.holding @ bom
        limits[:, self.kind == Row.ORDER] = self.cost[self._ordered]
        limits[:, is_slack] += _ROUNDING

        usual_slack = np.hstack([overage, np.maximum(weight - overage @ bom, 0)])[:, self.item]
        cushion = np.where(is_slack, _ROUNDING / 2 + _CUSHION * usual_slack, 0)

        # With none of an item left, its slack is what a unit short costs the cheapest of its products.
        unit_short = np.where(bom > 0, np.abs(weight[:, None]) / np.where(bom > 0, bom, 1), np.inf).min(axis=2)
        mass = np.hstack([np.where(np.isinf(unit_short), overage, unit_short), np.abs(weight)])[:, self.item]
        mass = np.where(self._is_supply, usual_slack, mass)
        return limits, cushion, np.maximum(mass, 1e-3 * worth * self.money)

    def _demand_line(self, t: int) -> Array:
        """(J, 4) each product's best demand as a clipped line in its own marginal cost, near the riskless demand."""
        instance = self.instance
        usual, lower, upper = instance.riskless_demand[t], instance.lower[t], instance.upper[t]
        step = 1e-5 * np.maximum(usual, 1e-3 * self.unit)
        revenues = instance.curve.marginal_revenue(t, np.vstack([usual, usual + np.diag(step)]))
        margins = self.worth[t + 1] * (revenues - instance.assembly_cost[t])
        curvature = (margins[1:] - margins[0]) / step[:, None]
        fall = np.where(lower < upper, -np.diag(np.linalg.pinv(curvature)), 0)
        return np.column_stack([usual + fall * margins[0], fall, lower, upper]) / self.unit

    def best_sales(self, t: int, cost: Array) -> tuple[Array, Array]:
        """(N, J) best demands in natural units at (N, J) marginal costs, and (N,) what they earn."""
        instance, worth = self.instance, self.worth[t + 1]
        unit_cost = cost / worth + instance.assembly_cost[t]
        no_limits = instance.bom[:0], np.zeros((len(cost), 0))
        demand = best_demand(instance.curve, t, unit_cost, *no_limits, instance.lower[t], instance.upper[t])
        return demand, worth * np.sum((instance.price(t, demand) - unit_cost) * demand, axis=1) / self.unit

    def at_cost(self) -> Array:
        """(T + 1, W) shadow prices that value every unit at its cost, as the end of the horizon does."""
        prices = np.zeros((len(self.cost), self.width))
        prices[:, : len(self.bom)] = self.cost
        return prices

    def slacks(self, prices: Array, t: int, count: int) -> Array:
        """(count, C) rows of the periods from t on, for (T + 1, W) `prices`."""
        out = np.empty((count, len(self.kind)))
        times(self.rows, prices[t : t + count + 1].ravel(), out)
        return out + self.limits[t : t + count]

    def binding(self, count: int, decided: bool = False) -> AnyArray:
        """(count, C) which rows of the coming periods count, before this period's decision or once it is `decided`."""
        first = np.select([self.kind == Row.ORDER, self.kind == Row.DEMAND], [self._lead + decided, decided], 0)
        return np.arange(count)[:, None] >= first

    def is_feasible(self, prices: Array) -> bool:
        periods = self.instance.periods
        is_slack = self.binding(periods) & (self.kind != Row.DEMAND)
        return bool((self.slacks(prices, 0, periods)[is_slack] >= 0).all())

    def variances(self, t: int, count: int, smoothing: Smoothing) -> tuple[Array, Array]:
        """(count, C) each row's squared spread from the noise after period t, and per unit of variance in period t."""
        variance = self.variance[t : t + count, self.item]
        later = np.ascontiguousarray(1e-7 + 1e-4 * variance)  # A spread of 0 would leave the row out.
        now = np.zeros(variance.shape)
        for age in range(min(self.instance.longest_lead_time + 2, count)):
            # Stock feels the noise since it was ordered; an order feels that of the period before it.
            remembered = smoothing.memory**age if age else smoothing.last
            weight = np.where(self._is_supply, age == self._lead + 1, np.where(age <= self._lead, remembered, 0))
            now[age] = weight * smoothing.spread**2
            later[age + 1 :] += now[age] * variance[1 : count - age]
        return later, now

    def window(self, prices: Array, t: int, count: int, smoothing: Smoothing, precision: float) -> Window:
        """The rows as they are when period t's decision is due, to be solved within `precision` cushions."""
        span = slice(t, t + count)
        later, now = self.variances(t, count, smoothing)
        spread = np.sqrt(later + now * self.variance[t, self.item])
        return Window(
            spread=np.ascontiguousarray(np.where(self.binding(count), spread, 0)),
            mass=self._mass[span] * smoothing.mass,
            slack=self.slacks(prices, t, count) - self.cushion[span],
            tolerance=precision * self.cushion[span],
            demand=self.demand_lines[span],
        )

    def supplies(self, state: State, window: Window) -> Array:
        """(N, H W) what one or N states bring to each period, less the demand at the window's prices."""
        count = len(window.spread)
        components, products = self.bom.shape
        supplies = np.zeros((state.inventory.size // components, count, self.width))
        stock, capacity, _ = np.split(supplies, [components, components + self.limited.sum()], axis=2)
        stock[:, 0] = state.inventory
        if state.pipeline is not None:
            stock[:, : state.pipeline.shape[-2]] += state.pipeline[..., :count, :]
        stock /= self.unit * self.sizes
        capacity[:] = self.capacity[self._ordered][state.period :][:count, self.limited]
        supplies[:, 0] -= state.backlog @ self.takes.T / self.unit
        free, fall, least, most = np.moveaxis(window.demand, 2, 0)
        supplies -= np.clip(free - fall * window.slack[:, -products:], least, most) @ self.takes.T
        return supplies.reshape(len(supplies), -1)
