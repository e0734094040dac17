"""The tuned copy of `model.dynamics`, as stages over lanes. `component` and `product` are a period's records."""

from typing import Any

import numpy as np

from ato_gym._kernels.accounts import add_costs, add_sales, add_value
from ato_gym._kernels.allocator import allocate_lanes
from ato_gym._kernels.assembly import assemble, grow_older, serve_in_turn
from ato_gym._kernels.compiler import kernel, merged
from ato_gym._kernels.demand import draw_demand, enter_market, offer, set_prices
from ato_gym._kernels.lanes import Lanes, add, copy, fill, load, load_entries, store_entries
from ato_gym._kernels.linking import Link, call
from ato_gym._kernels.movement import drift_on, mark_stockouts, next_date, remember
from ato_gym._kernels.packing import GAIN, PROFIT, REVENUE, SALVAGE
from ato_gym._kernels.pinning import Pinned, value_of
from ato_gym._kernels.supply import next_suppliers, place_orders, receive, receive_early
from ato_gym._kernels.tables import Tables
from ato_gym.model.types import Array

WHOLE_PERIOD, FIRST_HALF, SECOND_HALF = range(3)


@kernel
def advance(pinned: Any, t: int, part: int, count: int, with_gain: bool) -> bool:
    """Play a `part` of period `t`: update the lanes' state and fill their record. `pinned` is the tables and the lanes.

    A whole period allocates by the rule. A second half takes the record of the first, and a request for z in `queue`.
    Returns whether every allocation was solved. The record's gain is right only `with_gain`.
    """
    tables, lanes = value_of(pinned)
    if part != SECOND_HALF:
        _before_allocation(tables, lanes, t, count, with_gain)
    if part == FIRST_HALF:
        return True
    for j in range(len(lanes.backlog)):  # From here to the assembly, it holds all that is owed.
        add(lanes.backlog[j], 1.0, lanes.demand[j], count)
    if part == SECOND_HALF or tables.rules[t].in_turn:
        _allocate_in_turn(tables, lanes, t, count, part == SECOND_HALF)
    elif not allocate_lanes(
        tables.allocation, lanes.allocation, lanes.solver, t, lanes.limits, lanes.price, lanes.assembled, count
    ):
        return False
    _after_allocation(tables, lanes, t, count, with_gain)
    return True


def link_advance(pinned: Pinned) -> Link:
    return Link(advance, bool, pinned, 0, 0, 0, True)


@merged
def _before_allocation(tables: Tables, lanes: Lanes, t: int, count: int, with_gain: bool) -> None:
    component, product, rules, record = tables.component[t], tables.product[t], tables.rules[t], lanes.record
    level, q = lanes.decision[: len(component)], lanes.decision[len(component) :][: len(product)]
    for row in range(GAIN + 1):
        fill(record[row], 0.0, count)
    if with_gain:
        add_value(component, product, -1.0, lanes.inventory, lanes.backlog, lanes.pipeline, record[GAIN], count)
    place_orders(component, rules, level, lanes.inventory, lanes.pipeline, lanes.supplier_up, lanes.order, count)
    receive(component, lanes.order, lanes.inventory, lanes.pipeline, count)
    if len(tables.arrival_chance):
        receive_early(tables.arrival_chance, lanes.delivery, lanes.inventory, lanes.pipeline, count)
    offer(product, rules.levels, q, count)
    set_prices(product, rules, tables.inverse_slope, q, lanes.price, lanes.spare[0], count)
    if len(lanes.market):
        enter_market(product, rules, lanes.market, lanes.price, q, lanes.spare[0], count)
    draw_demand(product, rules, tables.guides, t, q, lanes.shocks, lanes.factor, lanes.demand, lanes.spare, count)
    if with_gain:
        add_sales(-rules.discount, lanes.price, lanes.spare, record[GAIN], count)


@merged
def _allocate_in_turn(tables: Tables, lanes: Lanes, t: int, count: int, is_requested: bool) -> None:
    """By priority, by age, or as much of the request as is owed and the stock can meet."""
    products, whole, free = len(lanes.backlog), tables.rules[t].whole_units != 0, lanes.decision
    ages = 0 if is_requested else tables.rules[t].backlog_ages
    for i in range(len(lanes.inventory)):
        copy(free[i], lanes.inventory[i], count)
    for j in range(products):
        fill(lanes.assembled[j], 0.0, count)
        for n in range(count if is_requested else 0):
            wanted = min(max(lanes.queue[j, n], 0.0), lanes.backlog[j, n])
            lanes.queue[j, n] = np.rint(wanted) if whole else wanted
    newest = lanes.queue if is_requested else lanes.demand if ages else lanes.backlog
    for age in range(ages, -1, -1):
        queue = lanes.backlog_by_age[(age - 1) * products :] if age else newest
        serve_in_turn(
            tables.turns, tables.by_product, whole, ages > 0, queue, free, lanes.assembled, lanes.spare[0], count
        )


@merged
def _after_allocation(tables: Tables, lanes: Lanes, t: int, count: int, with_gain: bool) -> None:
    component, product, rules, record = tables.component[t], tables.product[t], tables.rules[t], lanes.record
    assemble(tables.edges, lanes.assembled, lanes.inventory, lanes.backlog, count)
    sales = lanes.assembled if rules.lost_sales else lanes.demand
    add_sales(rules.discount, lanes.price, sales, record[REVENUE], count)
    add_costs(
        component, product, rules.discount, lanes.order, lanes.assembled, lanes.inventory, lanes.backlog, record, count
    )
    if rules.window:
        _move_on(tables, lanes, t, sales, count)
    for j in range(len(product)):
        if rules.lost_sales:
            fill(lanes.backlog[j], 0.0, count)
        if len(lanes.last_price):
            copy(lanes.last_price[j], lanes.price[j], count)
            copy(lanes.last_sales[j], sales[j], count)
    if rules.backlog_ages:
        grow_older(lanes.backlog_by_age, lanes.demand, lanes.backlog, lanes.spare[0], lanes.queue[0], count)
    if rules.disruptions:
        next_suppliers(component, lanes.supplier, lanes.supplier_up, count)
    for row in range(REVENUE, SALVAGE):
        add(record[PROFIT], 1.0, record[row], count)
    if with_gain or rules.salvage:
        worth, component, product = lanes.spare[0], tables.component[t + 1], tables.product[t + 1]
        fill(worth, 0.0, count)
        add_value(component, product, rules.discount, lanes.inventory, lanes.backlog, lanes.pipeline, worth, count)
        add(record[GAIN], 1.0, record[PROFIT], count)
        add(record[GAIN], 1.0, worth, count)
        add(record[SALVAGE], float(rules.salvage), worth, count)
        add(record[PROFIT], float(rules.salvage), worth, count)


@merged
def _move_on(tables: Tables, lanes: Lanes, t: int, sales: Array, count: int) -> None:
    """Add this period to the past, and go on to the next one's factors. The backlog still holds what was unmet."""
    rules = tables.rules[t]
    mark_stockouts(lanes.backlog, lanes.demand, lanes.spare, count)
    remember(lanes.past_stockouts, lanes.spare, count)
    remember(lanes.past_sales, sales, count)
    remember(lanes.past_prices, lanes.price, count)
    if rules.history:
        next_date(tables.history, rules.lead_in, lanes.series, lanes.date[0], lanes.factor, count)
    else:
        drift_on(tables.product[t], lanes.drift, lanes.factor, count)


@kernel
def play(advance: Any, pinned: Any, t: int, part: int, state: Array, choice: Array, luck: Array, record: Array) -> bool:
    """`advance` for any number N of packed rows. `state` and the (size, N) `record` are updated in place.

    choice: the decisions or, for a second half, the requests for z.
    """
    tables, lanes = value_of(pinned)
    for low in range(0, len(state), lanes.state.shape[1]):
        high = min(low + lanes.state.shape[1], len(state))
        load_entries(lanes.state, state[low:high], tables.live)
        load(lanes.queue if part == SECOND_HALF else lanes.decision, choice[low:high])
        load(lanes.luck, luck[low:high])
        for row in range(len(record) if part == SECOND_HALF else 0):
            copy(lanes.record[row], record[row][low:], high - low)
        if not call(advance, (pinned, t, part, high - low, True)):
            return False
        store_entries(state[low:high], lanes.state, tables.live)
        for row in range(len(record)):
            copy(record[row][low:], lanes.record[row], high - low)
    return True
