"""The definition of one period. docs/model.md states the same, line by line.

It runs on NumPy, torch and JAX arrays with a leading axis of N systems. The environments use a compiled copy in
`ato_gym._kernels`, which the tests hold equal to this.
"""

from dataclasses import replace
from typing import NamedTuple

from array_api_compat import is_lazy_array

from ato_gym._utils.errors import InputError
from ato_gym.model.arrays import Tensor, dot, like, namespace
from ato_gym.model.assembly import Allocate, by_rule, grow_older
from ato_gym.model.instance import Instance
from ato_gym.model.movement import SOLD_OUT
from ato_gym.model.relaxation import EXACT, Relaxation
from ato_gym.model.state_fields import luck_fields
from ato_gym.model.supply import next_suppliers, place_order, receive
from ato_gym.model.types import Accounts, Decision, Luck, State, Transition


class Halfway(NamedTuple):
    state: State  # with the new demand, its prices and the order
    gain: Tensor  # (N,) so far: less the first state's value, and less the revenue that is due to luck


def step(
    instance: Instance,
    state: State,
    decision: Decision,
    shocks: Luck | Tensor,
    allocate: Allocate | None = None,
    relax: Relaxation = EXACT,
) -> Transition:
    """Play one period on its `Luck`, or on (N, 1 + J) shocks alone where supply is certain and nothing drifts.

    allocate: a faster way to solve problem (6), or one that is differentiated at a known basis.
    relax: gives slopes to what moves in steps, and changes no value.
    """
    luck = whole_luck(instance, shocks)
    halfway = before_allocation(instance, state, decision, luck, relax)
    return after_allocation(instance, halfway, by_rule(instance, halfway.state, allocate, relax), luck, relax)


def whole_luck(instance: Instance, given: Luck | Tensor) -> Luck:
    luck = given if isinstance(given, Luck) else Luck(given)
    if any(getattr(luck, field.name) is None for field in luck_fields(instance)):
        cause = "demand drifts" if instance.drift else "supply is uncertain"
        raise InputError(f"{cause} in {instance.name!r}, so a step needs `Simulator.luck`, not only shocks")
    return luck


def before_allocation(
    instance: Instance, state: State, decision: Decision, luck: Luck, relax: Relaxation = EXACT
) -> Halfway:
    """Order, receive, set the prices and draw the demand."""
    t = state.period
    order = place_order(instance, state, decision.order_up_to, relax)
    stock, pipeline = receive(instance, state, order, luck.delivery)
    offered = offer(instance, t, decision.expected_demand, relax)
    price = instance.price(t, offered)
    mean = instance.true_demand(t, offered, state.market)
    demand, surprise = draw_demand(instance, mean, luck.shocks, state.factor if instance.moves else 1.0, relax)
    gain = -instance.state_value(state) - instance.discount * dot(surprise, price)
    return Halfway(replace(state, inventory=stock, pipeline=pipeline, demand=demand, price=price, order=order), gain)


def after_allocation(
    instance: Instance, halfway: Halfway, assembled: Tensor, luck: Luck, relax: Relaxation = EXACT
) -> Transition:
    """Build (N, J) `assembled`, which the stock must allow, and count the period's money."""
    xp, state, t = namespace(assembled), halfway.state, halfway.state.period
    demand, price, order = state.demand, state.price, state.order
    assert demand is not None and price is not None and order is not None
    left = relax.positive(state.inventory - assembled @ like(instance.bom, assembled).T)
    unmet = relax.positive(state.owed - assembled)
    sales, backlog = (assembled, 0 * unmet) if instance.lost_sales else (demand, unmet)

    after = replace(state, period=t + 1, inventory=left, backlog=backlog, demand=None, price=None, order=None)
    if instance.vary:
        after = replace(after, last_price=price, last_sales=sales)
    if state.backlog_by_age is not None:
        after = replace(after, backlog_by_age=grow_older(state.backlog_by_age, demand, unmet))
    if instance.failure is not None:
        after = replace(after, supplier_up=next_suppliers(instance, state.supplier_up, luck.supplier))
    if instance.window:
        after = remember(instance, after, sales, price, sold_out=unmet > SOLD_OUT * demand)
        after = move_on(instance, after, luck)

    flows = accounts(instance, t, order, price, sales, assembled, left, unmet)
    worth = instance.discount * instance.state_value(after)
    salvage = worth * ((t + 1 == instance.periods) & (not instance.endless))
    parts, gain = xp.stack([*flows, salvage], axis=-1), sum(flows) + halfway.gain + worth
    return Transition(after, sum(flows) + salvage, parts, gain, price, demand, assembled, order)


def offer(instance: Instance, period: int, expected_demand: Tensor, relax: Relaxation = EXACT) -> Tensor:
    """The (N, J) allowed q nearest to the one asked for."""
    xp = namespace(expected_demand)
    lower, upper = like(instance.lower, expected_demand)[period], like(instance.upper, expected_demand)[period]
    q = xp.where(expected_demand < lower, lower, xp.where(expected_demand > upper, upper, expected_demand))
    if not instance.levels:
        return q
    spacing = (upper - lower) / (instance.levels - 1)
    return relax(lower + spacing * xp.round((q - lower) / (spacing + (spacing == 0))), q)


def draw_demand(
    instance: Instance, mean: Tensor, shocks: Tensor, factor: Tensor = 1.0, relax: Relaxation = EXACT
) -> tuple[Tensor, Tensor]:
    """(N, J) new demand D, and its luck: the part of it that has mean zero whatever was seen and decided."""
    xp, scaled = namespace(mean), mean * (1 + shocks[:, :1])
    if counts := instance.random_counts:
        held = relax.held(factor * scaled)
        most = instance.most_mean.max(axis=0) if is_lazy_array(held) else max(float(xp.max(held)), 0)
        count = counts.quantile(held, shocks[:, 1:], counts.ceiling(most))
        uncut = relax(count, factor * scaled * counts.slope(count, held))
    else:
        uncut = factor * (scaled + shocks[:, 1:])
        uncut = relax(xp.round(uncut), uncut) if instance.whole_units else uncut
    surprise = 0 * uncut if instance.history else uncut - factor * mean
    return relax.positive(uncut), surprise


def remember(instance: Instance, state: State, sales: Tensor, price: Tensor, sold_out: Tensor) -> State:
    """`state` with this period at the end of its past, and without the oldest."""
    xp = namespace(sales)

    def ending_with(latest: Tensor, past: Tensor) -> Tensor:
        return xp.concat([past[:, 1:], xp.astype(latest, sales.dtype)[:, None]], axis=1)

    return replace(
        state,
        past_sales=ending_with(sales, state.past_sales),
        past_prices=ending_with(price, state.past_prices) if instance.priced else None,
        past_stockouts=ending_with(sold_out, state.past_stockouts) if instance.lost_sales else None,
    )


def move_on(instance: Instance, state: State, luck: Luck) -> State:
    """`state` with the next period's factors."""
    if instance.drift:
        return replace(state, factor=instance.drift.next_factor(state.factor, luck.drift))
    assert instance.history and state.date is not None
    return replace(state, factor=instance.history.factor(state.series, state.date + 1), date=state.date + 1)


def accounts(
    instance: Instance,
    period: int,
    order: Tensor,
    price: Tensor,
    sales: Tensor,
    assembled: Tensor,
    left: Tensor,
    unmet: Tensor,
) -> Accounts:
    """The period's money. An order is paid at once, and the rest at the period's end."""
    alpha = instance.discount

    def cost(rates: Tensor, amounts: Tensor) -> Tensor:
        return dot(amounts, like(rates, amounts)[period])

    return Accounts(
        revenue=alpha * dot(sales, price),
        procurement=-cost(instance.procurement_cost, order) - fixed_costs(instance, period, order),
        assembly=-alpha * cost(instance.assembly_cost, assembled),
        holding=-alpha * cost(instance.holding_cost, left),
        shortage=-alpha * cost(instance.shortage_cost, unmet),
    )


def fixed_costs(instance: Instance, period: int, order: Tensor) -> Tensor:
    """(N,) what it costs to place (N, I) orders, whatever their size."""
    if instance.ordering_cost is None:
        return 0.0
    return namespace(order).sign(order) @ like(instance.ordering_cost, order)[period]
