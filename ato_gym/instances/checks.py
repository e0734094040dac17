"""What an instance's keys must satisfy together."""

import numpy as np

from ato_gym._utils.errors import InstanceError
from ato_gym.instances.fields import first, locate
from ato_gym.model.instance import Instance

MAX_MEAN_COUNT = 1_000_000


def check_instance(instance: Instance) -> None:
    if instance.endless:
        _check_nothing_changes(instance)
    if instance.lost_sales and (index := first(instance.initial_backlog > 0)) is not None:
        raise InstanceError(
            f"initial.backlog of {locate(index, instance.products)} is {instance.initial_backlog[index]:g}, "
            'but no demand waits with demand.unmet = "lost"; make it 0'
        )
    _check_demand_is_not_negative(instance)
    if instance.whole_units:
        _check_units_are_whole(instance)
    _check_an_order_fits(instance)
    _check_buying_is_limited(instance)


def _check_nothing_changes(instance: Instance) -> None:
    if instance.discount != 1:
        raise InstanceError(f"discount is {instance.discount:g}, but an endless instance is not discounted; remove it")
    for key, values in instance.data_by_period.items():
        if (index := first(values != values[0])) is not None:
            raise InstanceError(
                f"{key} changes in period {index[0]}, but an endless instance has no seasons or trends; "
                "give one value for all periods, or remove endless"
            )


def _check_units_are_whole(instance: Instance) -> None:
    remedy = "with demand.counts everything is in whole units, so give a whole number"
    if (index := first(instance.bom % 1 != 0)) is not None:
        product, component = instance.products[index[1]], instance.components[index[0]]
        raise InstanceError(f"bom: {product!r} takes {instance.bom[index]:g} of {component!r}; {remedy}")
    for key, values, items in (
        ("supply.capacity", instance.capacity, instance.components),
        ("supply.minimum_order", instance.minimum_order, instance.components),
        ("supply.batch", instance.batch, instance.components),
        ("initial.inventory", instance.initial_inventory, instance.components),
        ("initial.pipeline", instance.initial_pipeline, instance.components),
        ("initial.backlog", instance.initial_backlog, instance.products),
    ):
        if values is not None and (index := first(values != np.floor(values))) is not None:
            raise InstanceError(f"{key} of {locate(index, items)} is {values[index]:g}; {remedy}")
    most = instance.most_mean / instance.most_factor
    if (index := first(most > MAX_MEAN_COUNT)) is not None:
        raise InstanceError(
            f"the mean demand of {locate(index, instance.products)} can be {most[index]:,.0f}, and "
            f"demand.counts allows {MAX_MEAN_COUNT:,}; count in larger units, or use demand.additive"
        )


def _check_an_order_fits(instance: Instance) -> None:
    capacity, smallest = instance.capacity.max(axis=0), instance.smallest_order
    if (index := first((smallest > 0) & (capacity > 0) & ~instance.largest_order.any(axis=0))) is not None:
        rules = {"supply.minimum_order": instance.minimum_order, "supply.batch": instance.batch}
        keys = " and ".join(key for key, sizes in rules.items() if sizes is not None and sizes[index])
        raise InstanceError(
            f"by {keys} an order of {locate(index, instance.components)} is at least {smallest[index]:g}, above "
            f"supply.capacity ({capacity[index]:g}), so none could be placed; lower the one or raise the other"
        )


def _check_demand_is_not_negative(instance: Instance) -> None:
    least_factor = 1 + instance.multiplicative.lowest
    if (index := first(least_factor < -1e-12)) is not None:
        raise InstanceError(
            f"demand.multiplicative can be {least_factor[index]:g}, which makes demand negative; make it narrower"
        )
    least = instance.lower * least_factor + instance.additive.lowest
    if (index := first(least < -1e-9 * instance.lower)) is not None:
        key = "demand.lower" if instance.priced else "demand.mean"
        raise InstanceError(
            f"demand of {locate(index, instance.products)} could be negative ({least[index]:g}) at {key} = "
            f"{instance.lower[index]:g}; raise {key}, or narrow the noise (demand.additive clip or values)"
        )


def _check_buying_is_limited(instance: Instance) -> None:
    """Stock is valued at cost, so a cost that rises faster than carrying a unit costs would be free money."""
    periods, alpha, cost, lead = instance.periods, instance.discount, instance.procurement_cost, instance.lead_time
    kept = cost[periods]  # What a unit ordered in period t earns if it is never used, in that period's money.
    for t in reversed(range(periods if (cost[1:] > cost[:-1]).any() else 0)):
        arrives = t + lead < periods
        holding = instance.holding_cost[np.minimum(t + lead, periods - 1), np.arange(len(lead))]
        carry = alpha ** (lead + 1) * holding * arrives
        kept = alpha * kept - carry
        worth = np.where(arrives, np.maximum(kept, alpha * cost[t + 1] - carry), kept)
        if (i := first(np.isinf(instance.capacity[t]) & (worth > cost[t] * (1 + 1e-9) + 1e-12))) is not None:
            why = "after holding costs" if arrives[i] else "as it pays no holding cost in transit"
            raise InstanceError(
                f"costs.procurement of {locate(i, instance.components)} rises so fast after period {t} that buying "
                f"without limit pays (a unit costs {cost[t][i]:g} and is then worth {worth[i]:g} {why}); flatten the "
                f"rise, {'raise costs.holding, ' if arrives[i] else ''}or set supply.capacity"
            )
