"""The tuned copy of `envs.graph.view`, for systems whose graph shows no past and no half of a period."""

from typing import Any

from ato_gym._kernels.compiler import inlined, kernel, short_loops
from ato_gym.model.types import AnyArray, Array

LIMIT = 1e9  # of every entry of a graph


@kernel
def write_graphs(
    places: AnyArray,
    edges: AnyArray,
    due_rows: AnyArray,
    units: Array,
    blank_components: AnyArray,
    blank_products: AnyArray,
    period: AnyArray,
    state: Array,
    components: AnyArray,
    products: AnyArray,
    first: int,
    step: int,
) -> None:
    """Write N systems to the (., items, columns) tables from `first` on, in every `step`-th. They may be padded.

    places: one record of where each field of a packed state and each column begin.
    due_rows: (H, I) the last row of the pipeline that is due by each period. units: (I + J,) mean use and demand.
    blank_components, blank_products: (T or 1, items, columns) the tables of an empty state.
    """
    short_loops()
    at, parts = places[0], due_rows.shape[1]
    for n in range(len(state)):
        t, system = min(period[n], len(blank_products) - 1), first + n * step
        _copy_table(components[system], blank_components[t])
        _copy_table(products[system], blank_products[t])
        _write_components(at, edges, due_rows, units[:parts], state[n], components[system])
        _write_products(at, units[parts:], state[n], products[system])


@inlined
def _copy_table(table: AnyArray, blank: AnyArray) -> None:
    target, source = table.flat, blank.flat
    for place in range(blank.size):
        target[place] = source[place]


@inlined
def _write_components(at: Any, edges: AnyArray, due_rows: AnyArray, use: Array, state: Array, table: AnyArray) -> None:
    edge = 0
    for i in range(len(use)):
        owed, due, row = 0.0, 0.0, 0
        while edge < len(edges) and edges[edge].component == i:
            owed += edges[edge].amount * state[at.backlog + edges[edge].product]
            edge += 1
        table[i, at.on_hand_column] = min(state[at.inventory + i] / use[i], LIMIT)
        table[i, at.owed_column] = min(owed / use[i], LIMIT)
        for ahead in range(len(due_rows)):
            while row <= due_rows[ahead, i]:
                due += state[at.pipeline + row * len(use) + i]
                row += 1
            table[i, at.due_column + ahead] = min(due / use[i], LIMIT)
        if at.has_disruptions:
            table[i, at.supplier_down_column] = 1 - state[at.supplier_up + i]


@inlined
def _write_products(at: Any, demand: Array, state: Array, table: AnyArray) -> None:
    for j in range(len(demand)):
        waited = 0.0
        for age in range(at.ages):
            waited += (age + 1) * state[at.backlog_by_age + age * len(demand) + j]
        table[j, at.backlog_column] = min(state[at.backlog + j] / demand[j], LIMIT)
        table[j, at.waited_column] = min(waited / demand[j], LIMIT)
        if at.has_market:
            table[j, at.market_level_column] = state[at.market + j]
            table[j, at.market_sensitivity_column] = state[at.market + len(demand) + j]
