"""An instance as a few arrays of named records, since each array adds to the cost of calling a kernel."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.allocator import AllocationTables, allocation_tables
from ato_gym._kernels.counts import Guides, guide_tables
from ato_gym._kernels.movement import drift_fields, history_table
from ato_gym._kernels.packing import state_layout
from ato_gym._kernels.supply import supply_fields
from ato_gym.model.curves import LinearDemand, LogitDemand
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import state_fields
from ato_gym.model.types import AnyArray, Array

LINEAR, LOGIT, FIXED = range(3)


class Tables(NamedTuple):
    """`pack_tables` names the fields of the records. Period T holds what values the last state."""

    edges: AnyArray  # (E,) records of the bill of materials, by component
    by_product: AnyArray  # the same by product
    turns: AnyArray  # (J,) records of the products, the first served first, with their part of `by_product`
    live: AnyArray  # the entries of a packed state that can differ from 0
    arrival_chance: Array  # (S I,) of an early arrival, for the first rows of a packed pipeline
    component: AnyArray  # (T + 1, I) records
    product: AnyArray  # (T + 1, J) records
    rules: AnyArray  # (T + 1,) records
    inverse_slope: Array  # (J, J) of a linear curve
    history: Array  # (dates, S) factors
    allocation: AllocationTables
    guides: Guides


def records(rows: int, shape: tuple[int, ...], **fields: Any) -> AnyArray:
    """(rows, *shape) records. A field may lack the first axis, or its last rows, which then repeat the one before."""
    kinds = [(name, np.int64 if np.asarray(value).dtype.kind in "bi" else float) for name, value in fields.items()]
    table = np.zeros((rows, *shape), np.dtype(kinds, align=True))
    for name, value in fields.items():
        by_row = np.ndim(value) > len(shape)
        table[name] = np.asarray(value)[np.minimum(np.arange(rows), len(value) - 1)] if by_row else value
    return table


def _edges_of(items: AnyArray, owners: AnyArray) -> dict[str, AnyArray]:
    """Where each item's edges begin and end, among edges that are sorted by their `owners`."""
    return {"first_edge": np.searchsorted(owners, items), "end_of_edges": np.searchsorted(owners, items, "right")}


@lru_cache(maxsize=16)
def pack_tables(instance: Instance) -> Tables:
    curve, rows, (components, products) = instance.curve, instance.periods + 1, instance.bom.shape
    inverse_slope, scale, top, rate = np.zeros((0, 0)), np.ones(1), np.zeros((1, products)), np.zeros(products)
    if isinstance(curve, LinearDemand):
        kind, level, inverse_slope, scale = LINEAR, curve.inverse @ curve.intercept, curve.inverse, curve.scale
        top = np.outer(curve.scale, curve.intercept)
    elif isinstance(curve, LogitDemand):
        kind, level, rate = LOGIT, curve.utility / curve.sensitivity, 1 / curve.sensitivity
        scale = curve.market * curve.scale
    else:
        kind, level = FIXED, curve.prices
    parts, takes = np.nonzero(instance.bom)
    edges = records(1, parts.shape, component=parts, product=takes, amount=instance.bom[parts, takes])[0]
    by_product, order = edges[np.argsort(takes, kind="stable")], instance.priority_order
    component = records(
        rows,
        (components,),
        procurement=instance.procurement_cost,
        holding=instance.holding_cost,
        ordering=0.0 if instance.ordering_cost is None else instance.ordering_cost,
        **supply_fields(instance),
        **_edges_of(np.arange(components), parts),
    )
    product = records(
        rows,
        (products,),
        assembly=instance.assembly_cost,
        shortage=instance.shortage_cost,
        backlog_cost=instance.backlog_cost,
        lower=instance.lower,
        upper=instance.upper,
        price_level=level,  # the price at no demand (linear), at even odds (logit), or the fixed one
        price_rate=rate,  # the fall in a logit price per unit of log odds
        free_demand=top,  # linear demand at no price
        dispersion=np.array(instance.counts.dispersion if instance.counts else 1, float),
        **drift_fields(instance),
    )
    rules = records(
        rows,
        (),
        discount=float(instance.discount),
        curve=kind,
        scale=scale,
        levels=instance.levels,
        lost_sales=instance.lost_sales,
        whole_units=instance.whole_units,
        random_counts=bool(instance.random_counts),
        window=instance.window,
        history=bool(instance.history),
        lead_in=instance.history.lead_in if instance.history else 0,
        in_turn=instance.allocation != "myopic",
        backlog_ages=instance.backlog_ages,
        disruptions=instance.failure is not None,
        geometric=bool(instance.counts and instance.counts.distribution == "geometric"),
        salvage=(np.arange(rows) == instance.periods - 1) & (not instance.endless),
    )
    layout = state_layout(instance)[0]
    return Tables(
        edges,
        by_product,
        records(1, (products,), product=order, **_edges_of(order, by_product["product"]))[0],
        np.concatenate([layout[field.name].start + field.entries for field in state_fields(instance)]).astype(
            np.uint64
        ),
        instance.arrival_chance[1 : 1 + instance.lead_time_spread.max()].flatten(),
        component,
        product,
        rules,
        np.array(inverse_slope, float, order="C"),
        history_table(instance),
        allocation_tables(instance),
        guide_tables(instance),
    )
