"""The planner: each period it plans past the longest lead time, with costs softened by the noise still to come."""

import numpy as np

from ato_gym._kernels.allocation import allocation_slopes
from ato_gym.baselines.bounds.relaxation import least_shortage_cost
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Row, Smoothing
from ato_gym.baselines.solvers.planning.newton import LEAST_MASS
from ato_gym.baselines.solvers.planning.plans import first_prices, plans
from ato_gym.baselines.solvers.planning.work import planner_episode_seconds
from ato_gym.instances.states import checked_state
from ato_gym.model.types import Array, Decision, State, Transition

_ROUGH = 30.0  # cushions, the precision that is enough for a decision


class Planner:
    """Takes the first step of a plan. Past the plan's end, components keep the values of `first_prices`."""

    def __init__(self, network: DualProgram, smoothing: Smoothing) -> None:
        self.program = network
        self.instance = network.instance
        self.episode_seconds = planner_episode_seconds(self.instance)
        self._smoothing = smoothing
        self._prices = first_prices(network, smoothing)

    def _plan(self, state: State) -> tuple[Array, Array]:
        """(N, W) shadow prices of this period, and the (N, H, C) quantities of the plan."""
        program, t = self.program, state.period
        periods = min(program.horizon, self.instance.periods - t)
        window = program.window(self._prices, t, periods, self._smoothing, _ROUGH)
        logs = np.log(np.maximum(window.slack / window.mass, LEAST_MASS))
        changes, quantities = plans(program, window, program.supplies(state, window), logs)
        return self._prices[t] + changes[:, : program.width], quantities

    def decide(self, state: State) -> Decision:
        instance, program = self.instance, self.program
        state = checked_state(instance, state)
        t, lead_time = state.period, instance.lead_time
        prices, quantities = self._plan(state)
        demand, _ = program.best_sales(t, prices @ program.takes)

        periods = quantities.shape[1]
        planned = quantities[:, np.minimum(lead_time, periods - 1), np.flatnonzero(program.kind == Row.ORDER)]
        planned = np.clip(planned * program.unit * program.sizes, 0, instance.capacity[t])
        # An order that comes too late is worth only a rise in cost, which needs a capacity.
        gains_value = program.cost[-1] > program.cost[t] + 1e-9
        too_late = np.where(gains_value & np.isfinite(instance.capacity[t]), instance.capacity[t], 0)
        order = np.where(lead_time < periods, planned, too_late)
        return Decision(state.position + order.reshape(state.inventory.shape), demand.reshape(state.backlog.shape))

    def overstock_prices(self, state: State) -> Array:
        """(..., I) by how much a unit is worth less than its cost, in the program's units. 0 where it is ordered."""
        program, t = self.program, state.period
        values = self._plan(state)[0][:, : len(program.bom)]
        imprecision = _ROUGH * program.cushion[t, program.kind == Row.ORDER]
        return np.maximum(program.cost[t] - values - imprecision, 0).reshape(state.inventory.shape)

    def allocation_gain(self, step: Transition) -> Array:
        """(N,) about what choosing a step's allocation as freely as the dual bound does would gain, discounted."""
        program, instance, state = self.program, self.instance, step.state
        t, bom = state.period - 1, instance.bom
        weight = instance.allocation_weight[t] * instance.discount ** (t + 1)
        if not program.floored:  # The bound may even take products apart.
            return state.backlog @ weight - least_shortage_cost(bom, weight, state.inventory - state.backlog @ bom.T)[0]
        if state.period < instance.periods:  # A backlog is worth keeping where it lets components be saved.
            weight = weight - self._plan(state)[0][:, -bom.shape[1] :] * program.money
        stock = state.inventory + step.assembled @ bom.T
        owed = state.backlog + step.assembled
        best = allocation_slopes(bom, weight, stock, owed, weight)[0]
        return np.sum(weight * (best - step.assembled), axis=1)
