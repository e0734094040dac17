"""Work space with one array per field and the systems along its last axis, so that stages become vector instructions.

A stage works on the first `count` lanes, whose systems are all in the same period.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.allocator import AllocationWork, allocation_work, link_solver
from ato_gym._kernels.compiler import inlined
from ato_gym._kernels.linking import Link
from ato_gym._kernels.packing import halfway_layout, luck_layout, state_layout
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

WIDTH = 128  # Few enough that the stages share their data through the processor's first cache.
_NARROWEST, _MOST_ENTRIES = 32, 2**16  # A large system has fewer lanes, so that they fit in the second cache.


class Lanes(NamedTuple):
    """Each is (rows, W). A field that the instance does not use has no rows."""

    row: Array  # a system's packed row in `halfway_layout`, of which all down to `order` are views
    state: Array
    limits: Array  # of the allocation: the inventory and the backlog
    inventory: Array
    backlog: Array
    pipeline: Array  # L I rows, by period of arrival
    backlog_by_age: Array
    supplier_up: Array
    last_price: Array
    last_sales: Array
    past_sales: Array  # W J rows, oldest first
    past_prices: Array
    past_stockouts: Array
    market: Array  # factors on the level, then on the sensitivity
    factor: Array
    series: Array
    date: Array
    record: Array  # the `SCALARS`, and then the next four
    price: Array
    demand: Array
    assembled: Array
    order: Array
    luck: Array  # of which the next four are views
    shocks: Array
    delivery: Array
    supplier: Array
    drift: Array
    decision: Array  # I + J rows, and J to spare for an action's request; work space once it is carried out
    queue: Array  # a request for z, of J rows
    spare: Array  # J rows for use within a stage
    control_gain: Array  # (W,)
    indices: AnyArray  # (W,) for use within a stage
    allocation: AllocationWork
    solver: Link


def new_work(instance: Instance, count: int = WIDTH) -> Lanes:
    """Work space for up to `count` systems at a time. Each thread needs its own."""
    components, products = instance.bom.shape
    in_use = 3 * (components + products) + instance.lead_time.sum() + instance.window * products
    width = min(count, WIDTH, max(_NARROWEST, _MOST_ENTRIES // in_use // 8 * 8))

    def rows(size: int) -> Array:
        """They start on a cache line, where vector instructions are fastest."""
        memory = np.zeros(size * width + 8)
        return memory[-memory.ctypes.data // 8 % 8 :][: size * width].reshape(size, width)

    (in_row, row_size), (in_luck, luck_size) = halfway_layout(instance), luck_layout(instance)
    row, luck, state_size = rows(row_size), rows(luck_size), state_layout(instance)[1]
    allocation = allocation_work(instance, width)
    return Lanes(
        row=row,
        state=row[:state_size],
        limits=row[: components + products],
        record=row[state_size:-1],
        luck=luck,
        decision=rows(components + 2 * products),
        queue=rows(products),
        spare=rows(products),
        control_gain=rows(1)[0],
        indices=rows(1)[0].view(np.int64),
        allocation=allocation,
        solver=link_solver(instance, allocation),
        **{name: row[place] for name, place in in_row.items()},
        **{name: luck[place] for name, place in in_luck.items()},
    )


@inlined
def fill(target: Array, value: float, count: int) -> None:
    for n in range(count):
        target[n] = value


@inlined
def copy(target: Array, source: Array, count: int) -> None:
    for n in range(count):
        target[n] = source[n]


@inlined
def add(target: Array, factor: float, source: Array, count: int) -> None:
    if factor != 0:
        for n in range(count):
            target[n] += factor * source[n]


@inlined
def load(lanes: Array, rows: Array) -> None:
    """Lay (count, K) rows along (K, W) lanes."""
    for k in range(rows.shape[1]):
        for n in range(len(rows)):
            lanes[k, n] = rows[n, k]


@inlined
def load_entries(lanes: Array, rows: Array, entries: AnyArray) -> None:
    """Like `load`, for some of the K `entries`."""
    for k in entries:
        for n in range(len(rows)):
            lanes[k, n] = rows[n, k]


@inlined
def store_entries(rows: Array, lanes: Array, entries: AnyArray) -> None:
    for k in entries:
        for n in range(len(rows)):
            rows[n, k] = lanes[k, n]
