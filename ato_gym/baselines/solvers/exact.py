"""Exact answers for discrete noise, over the whole scenario tree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.convex import at_most, maximise, mean_revenue, money_unit, quantity_unit
from ato_gym.baselines.methods import require
from ato_gym.baselines.pricing import component_units
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Array, Decision, Policy, State
from ato_gym.simulation.scenarios import all_outcomes, outcome_count
from ato_gym.simulation.tree import WALKABLE, walk_tree

MAX_PROGRAM_SIZE = 150_000  # leaves of the tree times items
MAX_WALK_SIZE = 20_000_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """The optimal expected total from a state, and a first decision that attains it."""

    profit: float
    decision: Decision


class Stage(NamedTuple):
    """One period of a solved tree. All but `profit` belong to its first node, and money is discounted to the root."""

    profit: float  # expected
    order: Array
    demand: Array
    supply: Array  # (L + 1, I) before ordering: what is on hand for this period, and what arrives in each later one
    backlog: Array
    stock_value: Array  # of one more unit
    backlog_value: Array


def _root(instance: Instance, state: State | None, limit: int) -> State:
    """The checked starting state, if the tree below it is small enough."""
    state = checked_state(instance, state or instance.initial_state())
    if state.inventory.ndim > 1:
        raise InputError("a scenario tree starts from one state, with no batch axis")
    outcomes, depth = outcome_count(instance), instance.periods - state.period
    if outcomes is None:
        raise InputError(f"{instance.name!r} has continuous noise, so its scenario tree is infinite; use --method sddp")
    most = limit // (sum(instance.bom.shape) + instance.initial_pipeline.size)
    if outcomes**depth > most:
        digits = depth * math.log10(outcomes)
        leaves = f"{outcomes**depth:,}" if digits < 15 else f"about 1e{digits:.0f}"
        raise InputError(
            f"the scenario tree has {outcomes}^{depth} = {leaves} leaves, and the limit for this many items is "
            f"{most:,}; use SDDP (--method sddp), which needs no tree"
        )
    return state


def solve_exact(instance: InstanceLike, state: State | None = None) -> Optimum:
    """Problems (1)-(2) as one convex program, from `state` or else the instance's start.

    The allocation is optimised too, so no policy earns more, whatever its allocation rule.
    """
    instance = load_instance(instance)
    require("exact", instance)
    state = _root(instance, state, MAX_PROGRAM_SIZE)
    stages = solve_tree(instance, state)
    demand = np.clip(stages[0].demand, instance.lower[state.period], instance.upper[state.period])
    return Optimum(sum(stage.profit for stage in stages), Decision(state.position + stages[0].order, demand))


def exact_bound(instance: Instance) -> Bound:
    return Bound(solve_exact(instance).profit, 0.0, True, "exact")


def solve_tree(instance: Instance, state: State) -> list[Stage]:
    """The optimum over the tree below a checked state, period by period."""
    import cvxpy as cp
    from scipy import sparse

    unit, money, sizes = quantity_unit(instance), money_unit(instance), component_units(instance.bom)
    alpha, bom, stock_unit = instance.discount, instance.bom / sizes[:, None], unit * sizes
    procurement, holding = instance.procurement_cost * sizes, instance.holding_cost * sizes
    inventory, backlog = cp.Constant(state.inventory[None] / stock_unit), cp.Constant(state.backlog[None] / unit)
    pipeline = [] if state.pipeline is None else [cp.Constant(row[None] / stock_unit) for row in state.pipeline]
    chance, weight, profits, constraints, records = np.ones(1), 1.0, [], [], []
    for t in range(state.period, instance.periods):
        nodes, (shocks, probabilities) = len(chance), all_outcomes(instance, t)
        order, demand = cp.Variable((nodes, len(bom)), nonneg=True), cp.Variable((nodes, bom.shape[1]))
        constraints += [demand >= instance.lower[None, t] / unit, at_most(demand, instance.upper[None, t] / unit)]
        # An unlimited order that arrives too late gains nothing, and left free it could come out at any size.
        futile = np.isinf(instance.capacity[t]) & (t + instance.lead_time >= instance.periods)
        capacity = np.where(futile, 0.0, instance.capacity[t]) / stock_unit
        if (limited := np.flatnonzero(np.isfinite(capacity))).size:
            constraints.append(at_most(order[:, limited], capacity[None, limited]))
        profit = alpha * mean_revenue(instance.curve, t, unit, demand, chance) - chance @ order @ procurement[t]

        before, waiting = [*pipeline, cp.Constant(np.zeros((nodes, len(bom))))], backlog
        before[0] = before[0] + inventory
        due = [old + order @ np.diag(instance.lead_time == k).astype(float) for k, old in enumerate(before)]
        children = sparse.kron(sparse.eye(nodes), np.ones((len(shocks), 1)), format="csr")
        with_factor = sparse.kron(sparse.eye(nodes), 1 + shocks[:, :1], format="csr")
        owed = with_factor @ demand + np.tile(shocks[:, 1:] / unit, (nodes, 1)) + children @ backlog
        chance = np.outer(chance, probabilities).ravel()
        assembled, unserved = (cp.Variable((len(chance), bom.shape[1]), nonneg=True) for _ in range(2))
        inventory = cp.Variable((len(chance), len(bom)), nonneg=True)
        balances = [inventory + assembled @ bom.T == children @ due[0], unserved + assembled == owed]
        constraints += balances
        pipeline, backlog, shortage = [children @ row for row in due[1:]], unserved, instance.shortage_cost[t]
        if instance.lost_sales:
            backlog, shortage = cp.Constant(np.zeros(unserved.shape)), shortage + instance.price(t, instance.lower[t])
        costs = assembled @ instance.assembly_cost[t] + unserved @ shortage + inventory @ holding[t]
        profits.append(weight * (profit - alpha * chance @ costs))
        records.append((order, demand, before, waiting, balances))
        weight *= alpha
    closing = sum(pipeline, inventory) @ procurement[-1] - backlog @ instance.backlog_cost[-1]
    profits[-1] += weight * chance @ closing
    maximise(cp.sum(cp.hstack(profits)) / money, constraints, "the scenario tree")
    return [
        Stage(
            float(unit * profit.value),
            stock_unit * np.maximum(order.value[0], 0),
            unit * demand.value[0],
            stock_unit * np.array([row.value[0] for row in before]),
            unit * waiting.value[0],
            money * stock.dual_value[0] / sizes,
            money * owed.dual_value[0],
        )
        for profit, (order, demand, before, waiting, (stock, owed)) in zip(profits, records, strict=True)
    ]


def expected_profit(instance: InstanceLike, policy: Policy, state: State | None = None) -> float:
    """The exact expected total of a deterministic policy: the real dynamics, walked over the whole tree."""
    instance = load_instance(instance)
    if beyond := [option.value for option in Option if option in instance.options - WALKABLE]:
        raise InputError(f"{instance.name!r} has {' and '.join(beyond)}, so it has no finite tree; use benchmark")
    return walk_tree(instance, policy, _root(instance, state, MAX_WALK_SIZE))
