"""Who gets the parts: the allocation rules, for N systems halfway through a period. Array code, like `dynamics`."""

from collections.abc import Callable, Sequence

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.instance import Instance
from ato_gym.model.optimal_allocation import best_allocation, best_whole_allocation
from ato_gym.model.relaxation import EXACT, Relaxation
from ato_gym.model.types import State

RULES = ("myopic", "priority", "fcfs")

Allocate = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]  # z from B, w, the stock and what is owed


def by_rule(instance: Instance, state: State, solver: Allocate | None = None, relax: Relaxation = EXACT) -> Tensor:
    """(N, J) z under the instance's rule. `solver` is another way to solve the myopic program."""
    if instance.allocation == "myopic":
        solver = solver or (best_whole_allocation if instance.whole_units else best_allocation)
        weights = instance.allocation_weights(state.period, state.price)
        return solver(like(instance.bom, weights), weights, state.inventory, state.owed)
    if state.backlog_by_age is None:
        return _in_turn(instance, state.inventory, [state.owed], relax, keeps_parts=False)
    oldest_first = [state.backlog_by_age[:, k] for k in reversed(range(instance.backlog_ages))]
    return _in_turn(instance, state.inventory, [*oldest_first, state.demand], relax, keeps_parts=True)


def cut(instance: Instance, request: Tensor, stock: Tensor, owed: Tensor, relax: Relaxation = EXACT) -> Tensor:
    """(N, J) as much of a request for z as is owed and the stock can meet, in priority order."""
    xp = namespace(request)
    request = xp.minimum(relax.positive(request), owed)
    request = relax(xp.round(request), request) if instance.whole_units else request
    return _in_turn(instance, stock, [request], relax, keeps_parts=False)


def _in_turn(
    instance: Instance, stock: Tensor, queues: Sequence[Tensor], relax: Relaxation, keeps_parts: bool
) -> Tensor:
    """Serve (N, J) queues one after another, each by priority. A unit that must wait may keep the parts it can get."""
    xp, built = namespace(stock), [0 * stock[:, 0]] * len(instance.products)
    for queue in queues:
        for j in instance.priority_order.tolist():
            needs, wanted = like(instance.bom[:, j], stock), queue[:, j]
            possible = xp.min(xp.where(needs > 0, stock / (needs + (needs == 0)), np.inf), axis=1)
            units = xp.minimum(wanted, possible)
            units = relax(xp.minimum(wanted, xp.floor(possible)), units) if instance.whole_units else units
            stock = relax.positive(stock - (wanted if keeps_parts else units)[:, None] * needs)
            built[j] = built[j] + units
    return xp.stack(built, axis=1)


def grow_older(by_age: Tensor, demand: Tensor, unmet: Tensor) -> Tensor:
    """The next period's (N, A, J) backlog. What is `unmet` is each product's newest demand."""
    xp, rows = namespace(demand), []
    for queue in [demand, *(by_age[:, k] for k in range(by_age.shape[1]))][: by_age.shape[1] - 1]:
        rows.append(xp.minimum(queue, unmet))
        unmet = unmet - rows[-1]
    return xp.stack([*rows, unmet], axis=1)
