"""The planner: each period it plans past the longest lead time, with costs softened by the noise still to come."""

import numpy as np

from ato_gym._kernels.allocation import allocation_slopes
from ato_gym.baselines.bounds.relaxation import least_shortage_cost
from ato_gym.baselines.solvers.planning.dual_program import ORDER, DualProgram, Smoothing
from ato_gym.baselines.solvers.planning.newton import plans, solve_newton
from ato_gym.instances.states import checked_state
from ato_gym.model.types import Array, Decision, State, Transition

_ROUGH = 30.0  # cushions, the precision that is enough for a decision


def first_prices(network: DualProgram, smoothing: Smoothing) -> Array:
    """(T + 1, width) shadow prices of the plan for the whole horizon, from the instance's start."""
    instance, prices = network.instance, network.at_cost()
    window = network.window(prices, 0, instance.periods, smoothing, 0.05)
    supply = network.supplies(_batched(instance.initial_state()), window)[0]
    prices[:-1] += solve_newton(network.rows, window, 0.0, supply, np.zeros(window.mass.shape))[0].reshape(
        -1, network.width
    )
    return prices


def _batched(state: State) -> State:
    pipeline = None if state.pipeline is None else state.pipeline.reshape(-1, *state.pipeline.shape[-2:])
    return State(state.period, np.atleast_2d(state.inventory), np.atleast_2d(state.backlog), pipeline)


class Planner:
    """Takes the first step of a plan. Past the plan's end, components keep the values of `first_prices`."""

    def __init__(self, network: DualProgram, smoothing: Smoothing) -> None:
        self.instance, self.network, self._smoothing = network.instance, network, smoothing
        self._prices = first_prices(network, smoothing)

    def _plan(self, state: State) -> tuple[Array, Array]:
        """(N, width) shadow prices of this period, and the (N, H, C) quantities of the plan."""
        network, t = self.network, state.period
        window = network.window(
            self._prices, t, min(network.horizon, self.instance.periods - t), self._smoothing, _ROUGH
        )
        logs = np.log(np.maximum(window.slack / window.mass, 1e-9))
        changes, quantities = plans(network.rows, window, network.supplies(_batched(state), window), logs)
        return self._prices[t] + changes[:, : network.width], quantities

    def overstock_prices(self, state: State) -> Array:
        """(..., I) by how much a unit is worth less than its cost, in the network's units. 0 where it is ordered."""
        network, t = self.network, state.period
        below = (
            network.cost[t]
            - self._plan(state)[0][:, : len(network.bom)]
            - _ROUGH * network.cushion[t, network.kind == ORDER]
        )
        return np.maximum(below, 0).reshape(state.inventory.shape)

    def allocation_gain(self, step: Transition) -> Array:
        """(N,) about what choosing a step's allocation as freely as the dual bound does would gain, discounted."""
        network, instance, state = self.network, self.instance, step.state
        t, bom = state.period - 1, instance.bom
        weight = instance.allocation_weight[t] * instance.discount ** (t + 1)
        if not network.floored:  # The bound may even take products apart.
            return state.backlog @ weight - least_shortage_cost(bom, weight, state.inventory - state.backlog @ bom.T)[0]
        if state.period < instance.periods:  # A backlog is worth keeping where it lets components be saved.
            weight = weight - self._plan(state)[0][:, -bom.shape[1] :] * network.money
        stock, owed = state.inventory + step.assembled @ bom.T, state.backlog + step.assembled
        return np.sum(weight * (allocation_slopes(bom, weight, stock, owed, weight)[0] - step.assembled), axis=1)

    def decide(self, state: State) -> Decision:
        instance, network, state = self.instance, self.network, checked_state(self.instance, state)
        t, lead, (prices, quantities) = state.period, instance.lead_time, self._plan(state)
        count, demand = quantities.shape[1], network.selling.best(t, prices @ network.takes)[0]
        order = quantities[:, np.minimum(lead, count - 1), np.flatnonzero(network.kind == ORDER)]
        order = np.clip(order * network.unit * network.sizes, 0, instance.capacity[t])
        # An order that comes too late is worth only a rise in cost, which needs a capacity.
        late = np.where(network.cost[-1] > network.cost[t] + 1e-9, np.nan_to_num(instance.capacity[t], posinf=0), 0)
        order = np.where(lead < count, order, late)
        return Decision(state.position + order.reshape(state.inventory.shape), demand.reshape(state.backlog.shape))
