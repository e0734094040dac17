"""The graph of running systems, whose states are packed rows that may be in different periods and halves."""

from dataclasses import replace
from typing import Any

import numpy as np

from ato_gym._kernels.graph import write_graphs
from ato_gym._kernels.packing import state_layout, unpack_state
from ato_gym._kernels.tables import pack_tables, records
from ato_gym.envs.graph.columns import COMPONENT_COLUMNS, COMPONENTS, PRODUCT_COLUMNS, PRODUCTS
from ato_gym.envs.graph.view import GraphView
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.model.types import AnyArray, Array

_FIELDS = ("inventory", "backlog", "pipeline", "backlog_by_age", "supplier_up", "market")
_COLUMNS = ("on_hand", "owed", "due", "supplier_down", "backlog", "waited", "market_level", "market_sensitivity")


class PackedGraph:
    def __init__(self, units: GraphUnits) -> None:
        self.units, self.spaces, instance = units, units.spaces, units.instance
        shows_sales = instance.window or units.allocates or (units.hidden and instance.vary)
        self._kernel_tables = None if shows_sales else _kernel_tables(units.view)

    def decode(self, action: Any, period: AnyArray, rows: Array, batch: tuple[int, ...]) -> Array:
        return self.units.as_flat(action, batch)

    def write(self, period: AnyArray, rows: Array, seen: dict[str, AnyArray], first: int, step: int) -> None:
        """Fill the tables of `seen` from its system `first` on, in every `step`-th. They may be padded."""
        if self._kernel_tables:
            write_graphs(*self._kernel_tables, period, rows, seen["components"], seen["products"], first, step)
            return
        units, instance = self.units, self.units.instance
        if instance.endless:  # All that tells its periods apart is whether there are last sales to see.
            period = np.minimum(period, units.hidden)
        halves = 2 * period + (rows[:, -1] > 0) * units.allocates
        for half in np.unique(halves).tolist():
            picked = np.flatnonzero(halves == half)
            state = unpack_state(instance, half // 2, rows[picked], bool(half % 2))
            for name, table in units.view.observe(state.hidden() if units.hidden else state.visible()).items():
                seen[name][first + step * picked, : table.shape[1]] = table


def _kernel_tables(view: GraphView) -> tuple[AnyArray, AnyArray, AnyArray, Array, AnyArray, AnyArray]:
    """The first arguments of `write_graphs`."""
    instance, columns = view.instance, COMPONENT_COLUMNS | PRODUCT_COLUMNS
    layout, size = state_layout(instance)
    places = {name: layout[name].start for name in _FIELDS} | {
        f"{name}_column": columns[name].start for name in _COLUMNS
    }
    uses = {"has_disruptions": instance.failure is not None, "has_market": bool(instance.vary)}
    empty = replace(unpack_state(instance, 0, np.zeros((1, size))), last_sales=None)
    periods = 1 if instance.endless else instance.periods
    return (
        records(1, (), **places, **uses, ages=instance.backlog_ages),
        pack_tables(instance).edges,
        view.due_rows,
        np.concatenate([view.use, view.demand]),
        np.ascontiguousarray(COMPONENTS.joined(view.component_state(empty) | view.component_data, periods)),
        np.ascontiguousarray(PRODUCTS.joined(view.product_state(empty) | view.product_data, periods)),
    )
