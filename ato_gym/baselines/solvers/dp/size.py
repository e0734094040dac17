"""Whether dynamic programming applies to an instance and fits it, found without building anything."""

import math
from collections.abc import Iterable

import numpy as np

from ato_gym._utils.errors import one_of
from ato_gym.baselines.methods import why_unsupported
from ato_gym.baselines.solvers.dp.demand import highest_counts, offer_count
from ato_gym.baselines.solvers.dp.position import is_position_enough, tracked_lead_time
from ato_gym.baselines.solvers.dp.truncation import StateTruncation, first_cut
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

MOST_ENTRIES = 3e7  # in one table, which keeps the memory near a gigabyte
MOST_WORK = 2e11  # multiplications, a few minutes' worth
_SWEEPS, _FOLLOWED = 12, 150  # times that an endless instance improves its policy, and follows one
_GROWTH = 4  # in the work, by the time that the cut holds the backlog of several products
_ALLOCATION = 100  # multiplications that take as long as one
_RESOLUTION = 1_000


def why_no_dp(instance: InstanceLike, most_work: float = MOST_WORK, allocation: str = "rule") -> str | None:
    """Why `solve_dp` refuses this instance, or None if it does not."""
    instance = load_instance(instance)
    if not instance.whole_units:
        return "its quantities are continuous, and dp needs whole units (demand.counts)"
    if instance.vary:
        return "it has a varying market, and dp needs a known one; remove [vary]"
    if not instance.levels and (instance.upper > instance.lower).any():
        return "its prices are continuous, and dp needs a price menu; set demand.levels"
    reason = why_unsupported("dp", instance) or why_backlog_grows(instance)
    most_work /= 1 if instance.lost_sales or len(instance.products) == 1 else _GROWTH
    return reason or why_too_large(instance, first_cut(instance), most_work, chooses(instance, allocation))


def chooses(instance: Instance, allocation: str) -> bool:
    """Whether the allocation must be solved for. Where the position is enough, the rule's is the best."""
    return one_of("allocation", allocation, ("rule", "agent")) == "agent" and not is_position_enough(instance)


def why_backlog_grows(instance: Instance) -> str | None:
    """Why an endless instance has no steady state under its best policy, or None if it has one."""
    if instance.lost_sales or not instance.endless:
        return None
    uses, capacities = instance.bom @ instance.lower[0], instance.largest_order[0] * instance.availability
    for name, use, capacity in zip(instance.components, uses, capacities, strict=True):
        if use and use >= capacity:
            return f"demand takes {use:g} of {name!r} a period and the capacity is {capacity:g}, so the backlog grows"
    for name, demand, cost in zip(instance.products, instance.upper[0], instance.shortage_cost[0], strict=True):
        if demand and not cost:
            return f"{name!r} waits at no cost, so its backlog grows without end; set costs.shortage"
    return None


def why_too_large(
    instance: Instance, cut: StateTruncation, most_work: float = MOST_WORK, chosen: bool = False
) -> str | None:
    axes = list(zip(cut.position.tolist(), cut.order.tolist(), tracked_lead_time(instance).tolist(), strict=True))
    backlogs = _product(cut.backlog + 1.0)
    states = backlogs * _product(_count(position, order, lead - 1) for position, order, lead in axes)
    ordered = backlogs * _product(_count(position, order, lead) for position, order, lead in axes)
    size = f"it has {_words(states)} states, or {_words(ordered)} with the orders"
    periods = 1 if instance.endless else instance.periods
    if ordered > MOST_ENTRIES:
        return f"{size}, and dp holds {_words(MOST_ENTRIES)}"
    if states * periods > MOST_ENTRIES:
        return f"it has {_words(states)} states in each of {periods:,} periods, and dp holds {_words(MOST_ENTRIES)}"
    choices, top = offer_count(instance), highest_counts(instance)
    usual, stocks = top + 1.0, ordered / backlogs if chosen else _product(cut.position + 1.0)
    if instance.lost_sales:
        top = np.minimum(top, buildable(instance, cut.position))
        usual = np.minimum(top, buildable(instance, cut.position / (instance.lead_time + 2))) + 1.0
    allocations = stocks * _product(top + cut.backlog + 1.0) * (choices if instance.lost_sales else 1)
    if (entries := max(allocations, choices * stocks * backlogs, choices * _product(top + 1.0))) > MOST_ENTRIES:
        return f"{size}, with {_words(entries)} outcomes of demand and prices, and dp holds {_words(MOST_ENTRIES)}"
    orders = sum(order / 2 for _, order, lead in axes if not lead)
    sweep, follow = ordered * (choices * _product(usual) + orders), states * _product(usual)
    work = _SWEEPS * sweep + _FOLLOWED * follow if instance.endless else periods * (sweep + follow)
    if (work := work + _ALLOCATION * allocations * periods) > most_work:
        return f"{size}, which take {_words(work)} operations, and dp stops at {_words(most_work)}"
    return None


def buildable(instance: Instance, stock: AnyArray) -> AnyArray:
    """(..., J) the most of each product that (..., I) stock could build if the others took none."""
    each = np.where(instance.bom > 0, stock[..., None] // np.maximum(instance.bom, 1), 2.0**40)
    return each.min(axis=-2).astype(int)


def _count(position: int, order: int, orders: int) -> float:
    """The ways to hold up to `position` as stock and this many `orders`, each up to `order`. Rough when vast."""
    step, orders = 1 + position // _RESOLUTION, max(orders, 0)
    ways, scale = np.ones(position // step + 1), float(step)
    for _ in range(orders):
        ways = ways.cumsum()
        ways[order // step + 1 :] -= ways[: -(order // step + 1)]
        scale, ways = scale * float(ways.max()) * min(step, order + 1), ways / ways.max()
    return scale * float(ways.sum())


def _product(numbers: Iterable[float]) -> float:
    product = 1.0
    for number in numbers:
        if (product := product * float(number)) == math.inf:
            break
    return product


def _words(count: float) -> str:
    if count < 1e9:
        return f"{count:,.0f}"
    return f"about {count:.0e}".replace("e+", "e") if count < math.inf else "over 1e300"
