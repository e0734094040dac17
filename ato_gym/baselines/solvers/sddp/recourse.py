"""The value of a plan: the best allocation under the next period's cuts, averaged over the scenarios."""

from dataclasses import replace

import numpy as np

from ato_gym._kernels.allocation import allocation_slopes
from ato_gym.baselines.solvers.sddp.program import Program
from ato_gym.baselines.solvers.sddp.stage import Layout
from ato_gym.model.types import AnyArray, Array, Transition
from ato_gym.simulation.scenarios import Scenarios


class RecourseStage:
    """Chooses the shortages u = d - z. Variables: those, and the value of the next state.

    Its parameters are an outcome: the next net stock and pipeline, then the demand owed, d.
    """

    def __init__(self, layout: Layout, period: int, cuts: Array) -> None:
        bom, stocks = layout.instance.bom, layout.stocks
        components, products = bom.shape
        self.layout, self.cuts = layout, cuts[:0]
        self._weight = layout.instance.allocation_weight[period] / layout.money
        table = np.zeros((2 * products + components, products + 1 + layout.state_size + 1))
        table[:, :products] = np.vstack([np.eye(products), -np.eye(products), -bom])
        table[:products, products + 1 + stocks : -1] = -np.eye(products)
        table[2 * products :, products + 1 : products + 1 + components] = -np.eye(components)
        self.program = Program(np.r_[-self._weight, 1.0], products, table)
        # What a shortage leaves to the next state: a backlog, or the components of a sale that is lost.
        self._carry = np.eye(layout.state_size)[:, stocks:]
        if layout.instance.lost_sales:
            self._carry = np.eye(layout.state_size)[:, :components] @ bom
        self.add(cuts)

    def add(self, cuts: Array) -> None:
        """Add cuts on the value of the next state."""
        by_stock, by_backlog, constant = cuts[:, : self.layout.stocks], cuts[:, :-1] @ self._carry, cuts[:, -1:]
        self.program.add(np.hstack([-by_backlog, np.ones_like(constant), -by_stock, 0 * by_backlog, constant]))
        self.cuts = np.vstack([self.cuts, np.hstack([by_stock, by_backlog, constant])])
        self._rough = np.ascontiguousarray(self.cuts.T, np.float32)

    def outcomes(self, plans: Array, shocks: Array) -> Array:
        """(N, state_size) outcomes of one plan, or of N, under N shocks."""
        layout, bom = self.layout, self.layout.instance.bom
        surprise = shocks[:, :1] * plans[..., layout.state_size :] + shocks[:, 1:] / layout.unit
        outcomes = np.array(np.broadcast_to(plans[..., : layout.state_size], (len(shocks), layout.state_size)))
        owed = outcomes[:, layout.stocks :] = np.maximum(outcomes[:, layout.stocks :] + surprise, 0)
        outcomes[:, : len(bom)] = np.maximum(outcomes[:, : len(bom)] - surprise @ bom.T, -owed @ bom.T)
        return outcomes

    def next_states(self, outcomes: Array, by_rule: AnyArray | bool = False) -> Array:
        """The states after the best allocation, or after the environment's where (N, 1) `by_rule` says so."""
        shortages = np.maximum(self.program.solve_batch(outcomes).solution[:, :-1], 0)
        if np.any(by_rule):
            shortages = np.where(by_rule, self._by_rule(outcomes)[1], shortages)
        return outcomes * (np.arange(outcomes.shape[1]) < self.layout.stocks) + shortages @ self._carry.T

    def regret(self, step: Transition) -> Array:
        """(N,) by how much, under the cuts, the best allocation beats the one that the environment made."""
        state, bom = step.state, self.layout.instance.bom
        owed = step.demand if self.layout.instance.lost_sales else state.backlog + step.assembled
        outcomes = self.layout.vector(replace(state, inventory=state.inventory + step.assembled @ bom.T, backlog=owed))
        best = self.program.solve_batch(outcomes).solution @ self.program.objective
        return np.maximum(best - self.program.value((owed - step.assembled) / self.layout.unit, outcomes), 0)

    def _by_rule(self, outcomes: Array) -> tuple[Array, Array]:
        """The stock on hand, and the shortages that the environment's allocation leaves."""
        bom, owed = self.layout.instance.bom, outcomes[:, self.layout.stocks :]
        stock = np.maximum(outcomes[:, : len(bom)] + owed @ bom.T, 0)
        return stock, owed - allocation_slopes(bom, self._weight, stock, owed, self._weight)[0]

    def cut(self, plan: Array, scenarios: Scenarios, tolerance: float) -> Array:
        """A cut on the value of plans, within `tolerance` of touching at this one."""
        bom, stocks, chances = self.layout.instance.bom, self.layout.stocks, scenarios.probabilities
        outcomes = self.outcomes(plan, scenarios.shocks)
        values, slopes, gap = self._under_one_cut(outcomes)
        order = np.argsort(gap * chances)
        unsure = order[np.cumsum((gap * chances)[order]) > tolerance]
        if len(unsure):
            solutions, slopes[unsure], _ = self.program.solve_batch(outcomes[unsure])
            values[unsure] = solutions @ self.program.objective
        by_demand = (chances * scenarios.shocks[:, 0]) @ (slopes[:, stocks:] - slopes[:, : len(bom)] @ bom)
        mean_slopes = np.r_[chances @ slopes, by_demand]
        return np.r_[mean_slopes, chances @ values - mean_slopes @ plan]

    def _under_one_cut(self, outcomes: Array) -> tuple[Array, Array, Array]:
        """An upper bound on each outcome's value, its slopes, and how far above the value it can be.

        Under the one cut that binds after the ordinary allocation, the problem is (6) with other weights.
        """
        bom, stocks = self.layout.instance.bom, self.layout.stocks
        owed, (stock, shortage) = outcomes[:, stocks:], self._by_rule(outcomes)
        points = np.hstack([outcomes[:, :stocks], shortage, np.ones((len(owed), 1))])
        # Any cut gives a valid bound, so single precision is enough to pick one.
        binding = self.cuts[np.argmin(points.astype(np.float32) @ self._rough, axis=1)]
        attained = np.sum(points * binding, axis=1) - shortage @ self._weight
        weight = self._weight - binding[:, stocks:-1]
        assembled, by_stock, by_owed = allocation_slopes(bom, weight, stock, owed, weight)
        gap = np.sum(weight * (shortage - owed + assembled), axis=1)
        slopes = np.hstack([binding[:, :stocks], by_owed - weight + by_stock @ bom])
        slopes[:, : len(bom)] += by_stock
        return attained + gap, slopes, np.maximum(gap, 0)
