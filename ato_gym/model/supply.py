"""From a request to the stock: order sizes, arrivals and suppliers. Array code, like `dynamics`."""

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.instance import Instance
from ato_gym.model.relaxation import EXACT, Relaxation
from ato_gym.model.types import State


def place_order(instance: Instance, state: State, level: Tensor, relax: Relaxation = EXACT) -> Tensor:
    """(N, I) amounts bought to bring the position up to `level`. A supplier who is down takes no order."""
    order = allowed_order(instance, state.period, level - state.position, relax)
    return order if state.supplier_up is None else order * state.supplier_up


def allowed_order(instance: Instance, period: int, request: Tensor, relax: Relaxation = EXACT) -> Tensor:
    """The (N, I) allowed orders nearest to `request`. Halfway to a minimum or between two batches, the larger."""
    xp = namespace(request)
    order = request = xp.minimum(relax.positive(request), like(instance.largest_order, request)[period])
    if instance.batch is not None:
        batch = like(instance.batch, request)
        order = xp.where(batch > 0, batch * xp.floor(request / (batch + (batch == 0)) + 0.5), request)
    if instance.smallest_order.any():
        smallest = like(instance.smallest_order, request)
        order = xp.maximum(order, smallest) * (2 * request >= smallest)
    order = xp.round(order) if instance.whole_units else order
    order = order * (order >= like(instance.least_order, request)[period])
    # Under a fixed cost or a minimum, the timing is held fixed, and only an order's size has a slope.
    return relax(order, request * ((order > 0) | (like(instance.has_order_cycles, request) == 0)))


def receive(instance: Instance, state: State, order: Tensor, delivery: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """The (N, I) stock at assembly, and the next period's pipeline.

    Whether an open order arrives is drawn afresh in each period, given its age. So no state knows of an arrival.
    """
    if state.pipeline is None:
        return state.inventory + order, None
    xp, due = namespace(order), like(np.arange(instance.longest_lead_time + 1)[:, None] == instance.lead_time, order)
    orders = xp.concat([state.pipeline, 0 * order[:, None]], axis=1) + due * order[:, None]
    stock, later = state.inventory + orders[:, 0], orders[:, 1:]
    if delivery is None:
        return stock, later
    rows = delivery.shape[1]
    early = later[:, :rows] * (delivery < like(instance.arrival_chance[1 : 1 + rows], order))
    return stock + xp.sum(early, axis=1), xp.concat([later[:, :rows] - early, later[:, rows:]], axis=1)


def next_suppliers(instance: Instance, up: Tensor, uniform: Tensor) -> Tensor:
    """(N, I) who is up in the next period."""
    xp, failure, recovery = namespace(up), like(instance.failure, up), like(instance.recovery, up)
    return xp.astype(uniform < xp.where(up > 0, 1 - failure, recovery), up.dtype)
