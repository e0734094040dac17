"""The columns of the graph's two tables, which are the same for every instance. docs/graph.md says what each holds."""

from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

from ato_gym._kernels.graph import LIMIT
from ato_gym.model.arrays import Tensor, namespace

HORIZON, PAST = 20, 16  # periods that are shown ahead, and behind
Columns = dict[str, Tensor]  # (N, items), or for a series (N, periods, items). N is 1 where all systems agree.


class Table(NamedTuple):
    """The columns of one kind of item: those that the state sets, and those that only the period does."""

    state: tuple[str, ...]
    data: tuple[str, ...]

    @property
    def places(self) -> dict[str, slice]:
        names = self.state + self.data
        ends = list(accumulate((_SERIES.get(name, 1) for name in names), initial=0))
        return dict(zip(names, map(slice, ends, ends[1:]), strict=True))

    @property
    def width(self) -> int:
        return self.places[self.data[-1]].stop

    def joined(self, columns: Mapping[str, Tensor], count: int) -> Tensor:
        """(count, items, width) in single precision."""
        parts = [columns[name] if name in _SERIES else columns[name][:, None] for name in self.state + self.data]
        xp = namespace(parts[0])
        rows = xp.concat([xp.broadcast_to(part, (count, *part.shape[1:])) for part in parts], axis=1)
        return xp.astype(xp.clip(rows, -LIMIT, LIMIT), xp.float32).swapaxes(1, 2)

    def split(self, table: Tensor) -> Columns:
        """The inverse of `joined`."""
        rows = table.swapaxes(-1, -2)
        return {name: rows[..., at if name in _SERIES else at.start, :] for name, at in self.places.items()}


_SERIES = {"due": HORIZON, "coming": HORIZON, "past_sales": PAST, "past_offers": PAST, "past_stockouts": PAST}
_SYSTEM = ("ending", "whole_units", "lost_sales")
COMPONENTS = Table(
    state=("on_hand", "owed", "due", "supplier_down", "halfway"),
    data=(
        *("log_use", "holding", "unit_cost", "ordering", "lead_time", "lead_time_std", "longest_lead_time"),
        *("load", "smallest_order", "failure", "outage", "lead_demand", "reach", "top", *_SYSTEM),
    ),
)
PRODUCTS = Table(
    state=(
        *("backlog", "waited", "past_sales", "past_offers", "past_stockouts", "market_level", "market_sensitivity"),
        *("demand", "offer", "halfway"),
    ),
    data=(
        *("log_demand", "coming", "demand_std", "shared_std", "level_std", "persistence", "weight", "price"),
        *("price_slope", "lower", "upper", "menu_step", "market_effect", "fill_rate", "rank", "by_priority", "fcfs"),
        *_SYSTEM,
    ),
)
COMPONENT_COLUMNS, PRODUCT_COLUMNS = COMPONENTS.places, PRODUCTS.places


def by_name(observation: Mapping[str, Tensor]) -> tuple[Columns, Columns]:
    """The components' and the products' columns, as views: (..., items) each, or (..., periods, items) for a series."""
    return COMPONENTS.split(observation["components"]), PRODUCTS.split(observation["products"])
