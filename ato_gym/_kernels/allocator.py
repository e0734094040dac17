"""Problem (6) for a row of lanes, by the cheapest method that gives the definition's answer."""

from collections.abc import Callable
from functools import lru_cache
from inspect import isfunction
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.allocation import allocate
from ato_gym._kernels.bases import NO_BASES, allocate_by_bases, list_bases
from ato_gym._kernels.compiler import kernel, short_loops, stage, wide_loops
from ato_gym._kernels.linking import Link, call
from ato_gym.model import integer_program, presolve
from ato_gym.model.instance import Instance
from ato_gym.model.integer_program import NEARLY_WHOLE, TIED
from ato_gym.model.optimal_allocation import DENSE_SIZE, allocation_failed
from ato_gym.model.presolve import allocate_pieces, merge_rows
from ato_gym.model.types import AnyArray, Array

for _module in (integer_program, presolve):  # Their loops are compiled as they stand, where a kernel calls them.
    for _function in filter(isfunction, vars(_module).values()):
        if _function.__module__ == _module.__name__:
            stage(_function)

_SMALL = 128  # entries of B. Up to here, cutting a continuous problem down costs more than it saves.
_PERIOD = [
    ("first_basis", np.int64),
    ("end_of_bases", np.int64),
    ("is_listed", bool),  # whether its bases give every answer
    ("whole", bool),
    ("adds_price", bool),
]
_COMPONENT = np.dtype([("limit", np.int64), ("unit", float)], align=True)


class AllocationTables(NamedTuple):
    period: AnyArray  # (T,) records
    weight: Array  # (T, J) before the price
    bases: AnyArray  # from `list_bases`
    dense: Array  # B, or no rows if the dense simplex is never used
    component: AnyArray  # (I,) records. These three are the `Constraints` of `merge_rows`.
    starts: AnyArray
    entries: AnyArray


class AllocationWork(NamedTuple):
    lanes: Array  # (R + 1, W) the limit on each row, and one spare
    short: AnyArray  # (W + 1, max(R, W)) each lane's short rows; last, how many each has
    reals: Array  # the rest serves one system at a time
    integers: AnyArray


@lru_cache(maxsize=16)
def allocation_tables(instance: Instance) -> AllocationTables:
    adds_price = bool(instance.lost_sales)
    tables = _tables(instance.bom, instance.weight_before_price, bool(instance.whole_units), adds_price)
    if instance.bom.size > _SMALL or instance.allocation != "myopic":
        return tables
    bases, first, end = list_bases(instance)
    can_split_units = instance.whole_units and (abs(bases["slope"] - np.rint(bases["slope"])) > 1e-12).any()
    tables.period["first_basis"], tables.period["end_of_bases"] = first, end
    tables.period["is_listed"] = (first < end) & (not can_split_units)
    return tables._replace(bases=bases)


def _tables(bom: Array, weight: Array, whole: bool, adds_price: bool) -> AllocationTables:
    bom, weight = (np.array(array, float, order="C") for array in (bom, weight))
    period, component = np.zeros(len(weight), np.dtype(_PERIOD, align=True)), np.zeros(len(bom), _COMPONENT)
    period["whole"], period["adds_price"] = whole, adds_price
    component["limit"], component["unit"], starts, entries = merge_rows(bom, whole)
    dense = bom[: 0 if whole or max(bom.shape) > DENSE_SIZE else None]
    return AllocationTables(period, weight, NO_BASES, dense, component, starts, entries)


def allocation_work(instance: Instance, width: int) -> AllocationWork:
    """Work space for `width` lanes. Each thread needs its own."""
    return _work(allocation_tables(instance), width)


def _work(tables: AllocationTables, width: int) -> AllocationWork:
    rows, components, products = len(tables.starts) - 1, len(tables.component), tables.weight.shape[1]
    sizes = map(len, presolve.workspace(max(rows, len(tables.dense)), products))
    reals, integers = np.empty(next(sizes) + 3 * products + components), np.empty(next(sizes), np.int64)
    return AllocationWork(
        np.empty((rows + 1, width)), np.empty((width + 1, max(rows, width)), np.int64), reals, integers
    )


def link_solver(instance: Instance, work: AllocationWork) -> Link:
    """To `_allocate_short`, which is most of the kernels' code. Many small instances never call it."""
    tables, lanes = allocation_tables(instance), work.lanes
    is_needed = instance.allocation == "myopic" and not tables.period["is_listed"].all()
    return Link(_allocate_short, int, tables, work, 0, lanes, lanes, lanes, 0, is_needed=is_needed)


@stage
def allocate_lanes(
    tables: AllocationTables,
    work: AllocationWork,
    solver: Any,
    t: int,
    limits: Array,
    price: Array,
    assembled: Array,
    count: int,
) -> bool:
    """Write z to (J, W) `assembled`. `limits` has I rows of stock, and J of what is owed."""
    period = tables.period[t]
    bases = tables.bases[period.first_basis : period.end_of_bases]
    if len(bases):
        allocate_by_bases(bases, limits, assembled, work.lanes[0], work.short[0], count)
        has_fractions = period.whole and _has_fractions(assembled, count)
        if period.is_listed or not has_fractions:
            return True
    return call(solver, (tables, work, t, limits, price, assembled, count)) >= 0


@kernel
def _allocate_short(
    tables: AllocationTables, work: AllocationWork, t: int, limits: Array, price: Array, assembled: Array, count: int
) -> int:
    """Solve the systems that are short, one at a time. Returns the worst status, or -1 if the simplex failed."""
    short_loops()
    components, products, period, worst = len(tables.component), len(assembled), tables.period[t], 0
    weight, z, owed = work.reals[:products], work.reals[products:][:products], work.reals[2 * products :][:products]
    stock, reals = work.reals[3 * products :][:components], work.reals[3 * products + components :]
    _find_short(tables, work, t, limits, price, assembled, count)
    is_small = 0 < tables.dense.size <= _SMALL
    for n in range(count):
        short, status = work.short[n, : work.short[-1, n]], TIED if is_small else 0
        if not len(short):
            continue
        for j in range(products):
            weight[j], z[j] = tables.weight[t, j] + period.adds_price * price[j, n], assembled[j, n]
        if not is_small:
            for s in range(len(short)):
                stock[s] = work.lanes[short[s], n]
            status = allocate_pieces(
                tables.starts, tables.entries, short, stock, weight, z, period.whole, reals, work.integers
            )
        if status == TIED and len(tables.dense):  # The dense simplex's path says which optimum it is.
            for i in range(components):
                stock[i] = limits[i, n]
            for j in range(products):
                owed[j] = limits[components + j, n]
            tableau = reals[: (components + 2) * (products + 1)].reshape(components + 2, products + 1)
            if allocate(tables.dense, weight, stock, owed, z, tableau, work.integers) < 0:
                return -1
        for j in range(products):
            assembled[j, n] = z[j]
        worst = max(worst, status)
    return worst


@stage
def _find_short(
    tables: AllocationTables, work: AllocationWork, t: int, limits: Array, price: Array, top: Array, count: int
) -> None:
    """Write the most of each product that is wanted and that its own components allow, and list the rows then short."""
    wide_loops()
    components, products, rows, period = len(tables.component), len(top), len(tables.starts) - 1, tables.period[t]
    need, found, adds_price, whole = work.lanes[rows], work.short[-1], 1.0 * period.adds_price, period.whole
    for j in range(products):
        weight, owed = tables.weight[t, j], limits[components + j]
        for n in range(count):
            top[j, n] = owed[n] * (weight + adds_price * price[j, n] >= 0)
    for r in range(rows):
        for n in range(count):
            work.lanes[r, n] = np.inf
    for i in range(components):
        limit, unit = tables.component[i].limit, tables.component[i].unit
        least = top[limit] if limit < products else work.lanes[limit - products]
        if limit >= 0 and unit == 1:
            for n in range(count):
                least[n] = min(least[n], limits[i, n])
        elif limit >= 0:
            for n in range(count):
                least[n] = min(least[n], np.floor(limits[i, n] / unit) if whole else limits[i, n] / unit)
    for n in range(count):
        found[n] = 0
    for r in range(rows):
        for n in range(count):
            need[n] = 0.0
        for e in range(tables.starts[r], tables.starts[r + 1]):
            amount, most = tables.entries[e].amount, top[tables.entries[e].product]
            for n in range(count):
                need[n] += amount * most[n]
        for n in range(count):
            work.short[n, np.uint64(found[n])] = r
            found[n] += need[n] > work.lanes[r, n]


@stage
def _has_fractions(assembled: Array, count: int) -> bool:
    """Round `assembled`, and say whether that changed more than rounding errors."""
    fractions = 0
    for j in range(len(assembled)):
        for n in range(count):
            whole = np.rint(assembled[j, n])
            fractions += abs(assembled[j, n] - whole) > NEARLY_WHOLE
            assembled[j, n] = whole
    return fractions > 0


def allocator(bom: Array, whole: bool) -> Callable[[Array, Array, Array], Array]:
    """`allocations` for one bill of materials, with its tables made once."""
    tables = _tables(bom, np.zeros((1, bom.shape[1])), whole, adds_price=True)

    def solve(weight: Array, stock: Array, owed: Array) -> Array:
        width, assembled = max(1, min(len(owed), 1024, 2**14 // bom.size + 16)), np.empty(owed.shape)
        work, weight = _work(tables, width), np.broadcast_to(weight, owed.shape)
        for low in range(0, len(owed), width):  # Python hears Ctrl-C between the calls.
            rows = slice(low, low + width)
            limits, weights = (
                np.array(a.T, float, order="C") for a in (np.hstack([stock[rows], owed[rows]]), weight[rows])
            )
            z = np.empty_like(weights)
            if _allocate_short(tables, work, 0, limits, weights, z, z.shape[1]) < 0:
                raise allocation_failed()
            assembled[rows] = z.T
        return assembled

    return solve


def allocations(bom: Array, weight: Array, stock: Array, owed: Array, whole: bool = True) -> Array:
    """(N, J) z that the environment picks for (N, I) `stock` and (N, J) `owed`. Weights may be (J,)."""
    return allocator(bom, whole)(weight, stock, owed)
