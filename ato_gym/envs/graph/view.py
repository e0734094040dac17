"""A batch of states as the graph's columns. It is array code, so gradients pass through it."""

import numpy as np

from ato_gym.envs.graph.columns import COMPONENTS, HORIZON, PAST, PRODUCTS, Columns
from ato_gym.envs.graph.data import component_data, mean_sizes, product_data
from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.instance import Instance
from ato_gym.model.past import demand_at
from ato_gym.model.types import State


class GraphView:
    """Amounts are in periods of the item's own mean use or demand. Money is in the cost of holding all that use."""

    def __init__(self, instance: Instance) -> None:
        self.instance, (self.use, self.demand) = instance, mean_sizes(instance)
        self.component_data, self.product_data = component_data(instance), product_data(instance)

        # The pipeline files an order under the latest period in which it can arrive, and `due` under the usual one.
        late = instance.lead_time - np.floor(instance.mean_lead_time + 0.5).astype(int)
        self.due_rows = np.minimum(np.arange(HORIZON)[:, None] + late, instance.longest_lead_time - 1)
        self.due_rows[-1] = instance.longest_lead_time - 1

    def observe(self, state: State) -> dict[str, Tensor]:
        """(N, I, F) `components` and (N, J, G) `products`, in the array library of `state`."""
        count, stock = len(state.inventory), state.inventory
        data = [{name: like(column, stock) for name, column in table.items()} for table in self.data(state.period)]
        return {
            "components": COMPONENTS.joined(self.component_state(state) | data[0], count),
            "products": PRODUCTS.joined(self.product_state(state) | data[1], count),
        }

    def data(self, period: int) -> list[Columns]:
        """The components' and the products' columns that no state changes, for one system."""
        row = 0 if self.instance.endless else min(period, self.instance.periods - 1)
        tables = self.component_data, self.product_data
        return [{name: rows[min(row, len(rows) - 1), None] for name, rows in table.items()} for table in tables]

    def component_state(self, state: State, periods: int = HORIZON) -> Columns:
        """periods: how many of the first rows of `due` are wanted."""
        stock = state.inventory
        xp, use, nothing = namespace(stock), like(self.use, stock), like(np.zeros((1, len(self.use))), stock)
        due = xp.broadcast_to(nothing, (1, periods, len(self.use)))
        if state.pipeline is not None:
            due = xp.cumulative_sum(state.pipeline, axis=1)[:, self.due_rows[:periods], np.arange(len(self.use))]
        return {
            "on_hand": stock / use,
            "owed": state.owed @ like(self.instance.bom.T, stock) / use,
            "due": due / use,
            "supplier_down": nothing if state.supplier_up is None else 1 - state.supplier_up,
            "halfway": nothing + (state.demand is not None),
        }

    def product_state(self, state: State) -> Columns:
        instance, stock = self.instance, state.inventory
        size, nothing = like(self.demand, stock), like(np.zeros((1, len(self.demand))), stock)
        waited = nothing
        if state.backlog_by_age is not None:
            waited = like(np.arange(1.0, instance.backlog_ages + 1), stock) @ state.backlog_by_age / size
        sales, offers, stockouts = self._past(state)
        is_halfway = state.demand is not None
        return {
            "backlog": state.backlog / size,
            "waited": waited,
            "past_sales": _latest(sales, nothing) / size,
            "past_offers": _latest(offers, nothing) / size,
            "past_stockouts": _latest(stockouts, nothing),
            "market_level": nothing + 1 if state.market is None else state.market[:, 0],
            "market_sensitivity": nothing + 1 if state.market is None else state.market[:, 1],
            "demand": state.demand / size if is_halfway else nothing,
            "offer": instance.curve.demand(state.period, state.price) / size if is_halfway else nothing,
            "halfway": nothing + is_halfway,
        }

    def _past(self, state: State) -> tuple[Tensor | None, Tensor | None, Tensor | None]:
        """(N, W, J) sales, the mean demands at their prices, and stockouts. A hidden market has one such period."""
        if state.past_sales is not None:
            return state.past_sales, demand_at(self.instance, state), state.past_stockouts
        if state.market is None and state.last_sales is not None and state.period:
            return (
                state.last_sales[:, None],
                self.instance.curve.demand(state.period - 1, state.last_price)[:, None],
                None,
            )
        return None, None, None


def _latest(past: Tensor | None, nothing: Tensor) -> Tensor:
    """(N, PAST, J) the last rows of `past`, after zeros if it has fewer."""
    xp = namespace(nothing)
    past = nothing[:, None][:, :0] if past is None else past[:, -PAST:]
    blank = xp.broadcast_to(nothing, (len(past), PAST - past.shape[1], nothing.shape[1]))
    return xp.concat([blank, past], axis=1)
