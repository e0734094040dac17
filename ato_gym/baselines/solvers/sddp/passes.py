"""The forward and backward passes of SDDP.

Few cuts in many dimensions promise most where nothing is known, and following them there teaches little. So paths
first keep within a trust region around a guide's decision, which widens as the cuts keep their promises. Once set free
they follow the cuts' own policy, half of them with the environment's allocation. This only chooses where cuts are
made; each is valid everywhere.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.intervals import half_width
from ato_gym.baselines.bounds.no_noise import no_noise_planes
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.solvers.sddp.recourse import RecourseStage
from ato_gym.baselines.solvers.sddp.stage import DecisionStage, Layout
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Policy, Transition
from ato_gym.simulation.scenarios import is_enumerable, scenarios

PATHS = 2  # per iteration
_CHILDREN = 16  # further next states tried per path, of which the worst approximated get cuts
# The least and the first radius of the trust region, as shares of a period's demand.
_AROUND_HEURISTIC, _AROUND_GUIDE, _MOST_RADIUS = (0.05, 0.3), (0.02, 0.05), 1e3
_REPLICATES = 10
_FIRST_REPLICATE = 1_000  # The paper's bound uses the lower ones.


class Pool:
    """A growing set of cuts on one concave function, with the points where they were made."""

    def __init__(self, size: int) -> None:
        self.cuts, self.points, self._pruned_at = np.zeros((0, size + 1)), np.zeros((0, size)), 100

    def values(self, points: Array) -> Array:
        """(N, cuts) height of each cut at each point."""
        return points @ self.cuts[:, :-1].T + self.cuts[:, -1]

    def offer(self, cut: Array, point: Array, least: float) -> bool:
        """Keep `cut` if it lowers the bound at `point` by `least`, which keeps near copies out."""
        if cut @ np.r_[point, 1] > self.values(point).min(initial=np.inf) - least:
            return False
        self.cuts, self.points = np.vstack([self.cuts, cut]), np.vstack([self.points, point])
        return True

    def prune(self) -> bool:
        """Now and then, drop the cuts that are lowest at none of the points. Returns whether it did."""
        if len(self.points) < 1.25 * self._pruned_at:
            return False
        lowest = [self.values(part).argmin(axis=1) for part in np.array_split(self.points, 1 + len(self.points) // 500)]
        self.cuts, self._pruned_at = self.cuts[np.unique(np.concatenate(lowest))], len(self.points)
        return True


class Visit(NamedTuple):
    """One period of the sampled paths, with values under the cuts of the forward pass."""

    states: Array
    decisions: Array
    plans: Array
    best: Array  # the value of the best decision
    safe: Array  # of the guide's


class Passes:
    """The cuts of every period, on a fixed set of scenarios, and the step that improves them."""

    def __init__(self, instance: Instance, count: int, seed: int, guide: Policy | None = None) -> None:
        self.instance, self.layout, self._count = instance, Layout(instance), count
        layout, periods = self.layout, range(instance.periods)
        self._generator = np.random.default_rng(derive_seed("solve", seed))
        self._replicate = _FIRST_REPLICATE + seed * (_REPLICATES + 1) * instance.periods
        self._scenarios = [scenarios(instance, t, count, self._replicate + t) for t in periods]
        self.plan_pools = [Pool(layout.plan_size) for _ in periods]
        self._next_pools = [Pool(layout.state_size) for _ in periods]
        self._next_pools[-1].offer(np.zeros(layout.state_size + 1), np.zeros(layout.state_size), 0)
        planes = no_noise_planes(instance)
        for t in periods[1:]:
            cut = layout.net_of_cost(t, planes["stock"][t], planes["backlog"][t], planes["constant"][t])
            self._next_pools[t - 1].offer(cut, np.zeros(layout.state_size), 0)
        self._deciding = [DecisionStage(layout, t, self.plan_pools[t].cuts) for t in periods]
        self._allocating = [RecourseStage(layout, t, self._next_pools[t].cuts) for t in periods]
        self._guide, self.free = guide or DecouplingHeuristic(instance), False
        self._least_radius, first = _AROUND_GUIDE if guide else _AROUND_HEURISTIC
        self._radius = np.full(instance.periods, first)
        self._start = layout.vector(instance.initial_state())
        self._start_value = float(instance.state_value(instance.initial_state()))
        for t in reversed(periods):  # One cut each, from any feasible point, makes every program bounded.
            state, demand = np.zeros(layout.state_size), instance.riskless_demand[t] / layout.unit
            self._cut_plans(t, (layout.to_plan @ np.r_[instance.bom @ demand, demand, state])[None], 0.0)
            if t:
                self._cut_states(t, state[None], 0.0)

    def bound(self) -> float:
        stage = self._deciding[0]
        value = stage.cut(self._start, stage.decide(self._start[None]).binding[0]) @ np.r_[self._start, 1]
        return float(self._start_value + value * self.layout.unit * self.layout.money)

    def iterate(self, precision: float) -> float:
        """Sample paths and add cuts along them. Returns by how much the bound was too high along a path, on average.

        That estimates the distance between the bound and the policy's profit. Errors below `precision` are let be.
        """
        unit = self.layout.unit * self.layout.money
        least = precision / unit / self.instance.periods
        visits, error = self._forward(), 0.0
        for t, visit in reversed(list(enumerate(visits))):
            self._cut_plans(t, np.unique(visit.plans.round(9), axis=0), least)
            found, weight = self._deciding[t].value(visit.states, visit.decisions), self.instance.discount**t
            error += weight * np.mean(np.maximum(visit.best - found, 0))
            change = np.where(found + least >= visit.safe, 1.15, 0.95).prod()
            self._radius[t] = np.clip(self._radius[t] * change, self._least_radius, _MOST_RADIUS)
            if t:
                others = self._next_states(t - 1, np.repeat(visits[t - 1].plans, _CHILDREN, axis=0))
                error += weight * self._cut_states(t, np.vstack([visit.states, others]), least)
        return float(error * unit)

    def _forward(self) -> list[Visit]:
        layout, instance = self.layout, self.instance
        states, visits = np.tile(self._start, (PATHS, 1)), []
        for t, stage in enumerate(self._deciding):
            choice, state = stage.decide(states), layout.state(t, states)
            usual = self._guide.decide(state)
            centre = np.hstack([usual.order_up_to - state.position, usual.expected_demand]) / layout.unit
            typical = np.maximum(instance.riskless_demand[t], instance.riskless_demand.mean(axis=0) / 4)
            sizes = np.r_[instance.bom @ typical, typical] / layout.unit
            distance = np.max(np.abs(choice.decisions - centre) / np.where(sizes > 0, sizes, 1), axis=1, keepdims=True)
            share = 1.0 if self.free else self._radius[t] / np.maximum(distance, self._radius[t])
            decisions = centre + (choice.decisions - centre) * share
            plans = np.hstack([decisions, states]) @ layout.to_plan.T
            visits.append(Visit(states, decisions, plans, choice.values, stage.value(states, centre)))
            states = self._next_states(t, plans)
        return visits

    def _next_states(self, t: int, plans: Array) -> Array:
        shocks, chances = self._scenarios[t]
        drawn = shocks[self._generator.choice(len(shocks), len(plans), p=chances)]
        by_rule = self.free & (np.arange(len(plans))[:, None] >= len(plans) / 2)
        return self._allocating[t].next_states(self._allocating[t].outcomes(plans, drawn), by_rule)

    def _cut_plans(self, t: int, plans: Array, least: float) -> None:
        pool, known = self.plan_pools[t], len(self.plan_pools[t].cuts)
        for plan in plans:
            pool.offer(self._allocating[t].cut(plan, self._scenarios[t], least), plan, least / 10)
        self._deciding[t].add(pool.cuts[known:])
        if pool.prune():
            self._deciding[t] = DecisionStage(self.layout, t, pool.cuts)

    def _cut_states(self, t: int, states: Array, least: float) -> float:
        """Cut where the value of period t's states is most overstated. Returns the mean overstatement."""
        pool, stage = self._next_pools[t - 1], self._deciding[t]
        known, (_, values, binding) = len(pool.cuts), stage.decide(states)
        excess = pool.values(states).min(axis=1, initial=np.inf) - values
        error = float(np.maximum(excess, 0).mean())
        for _ in range(2 * PATHS):
            worst = excess.argmax()
            state = states[worst]
            if excess[worst] <= least or not pool.offer(stage.cut(state, binding[worst]), state, least / 10):
                break
            excess = np.minimum(excess, states @ pool.cuts[-1, :-1] + pool.cuts[-1, -1] - values)
        self._allocating[t - 1].add(pool.cuts[known:])
        if pool.prune():
            self._allocating[t - 1] = RecourseStage(self.layout, t - 1, pool.cuts)
        return error

    def allocation_cost(self, steps: Iterable[Transition]) -> float:
        """What the environment's allocation gave away in these episodes, on average and as the cuts value it."""
        regrets = [stage.regret(step).mean() for stage, step in zip(self._allocating, steps, strict=True)]
        weights = self.instance.discount ** np.arange(1, len(regrets) + 1)
        return float(weights @ regrets * self.layout.unit * self.layout.money)

    def final_bound(self) -> Bound:
        """The bound, with the error that sampling the scenarios gives it, measured along fresh paths."""
        instance, totals = self.instance, np.zeros(_REPLICATES)
        if is_enumerable(instance):
            return Bound(self.bound(), 0.0, True, "sddp")
        for t, visit in enumerate(self._forward()):
            for k in range(_REPLICATES):
                fresh = scenarios(instance, t, self._count, self._replicate + (k + 1) * instance.periods + t)
                values = [self._allocating[t].cut(plan, fresh, np.inf) @ np.r_[plan, 1] for plan in visit.plans]
                totals[k] += instance.discount ** (t + 1) * np.mean(values) * self.layout.unit * self.layout.money
        # The bound rests on one set of scenarios, so its error is that of one replicate, not of their mean.
        return Bound(self.bound(), half_width(totals) * _REPLICATES**0.5, False, "sddp")
