"""What a policy sees, what it returns, and what comes of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ato_gym.model.arrays import Tensor, namespace, numbers

Array = NDArray[np.float64]
AnyArray = NDArray[Any]


@dataclass(frozen=True, eq=False)
class State:
    """N systems at the start of the same period. The batch axis may be left out for one system.

    period: counted from 0.
    inventory: (N, I) components on hand.
    backlog: (N, J) demand not yet served.
    pipeline: (N, L, I) orders in transit, where L is the longest lead time and row k arrives k periods
        from now, before assembly; with a random lead time, at the latest then. None means that nothing is in transit.
    supplier_up: (N, I) 1 or 0, where suppliers can fail. None until an episode has drawn it.
    backlog_by_age: (N, A, J) under first come first served. Row k has waited k + 1 periods, and the last row no less.

    Only where each episode draws its own market:
    market: (N, 2, J) the factors on each product's demand level, then on its price sensitivity. None if hidden.
    last_price, last_sales: (N, J) of the period before, or zeros. Where demand waits, all of it counts as sales.

    Only where demand moves, for the last W periods, oldest first:
    past_sales: (N, W, J). Where demand waits, all of it counts as sales.
    past_prices: (N, W, J), where a decision has prices in it.
    past_stockouts: (N, W, J) 1 where some demand was lost and else 0, where sales can be lost.

    The simulator's own, which `visible` keeps from a policy:
    factor: (N, J) this period's f, where demand moves.
    series, date: (N, J) columns and the (N, 1) row of a history.

    Only halfway through a period, when `inventory` is the stock at assembly and `backlog` is still the old one:
    demand, price: (N, J) the new demand and its prices.
    order: (N, I) the order just placed.
    """

    period: int
    inventory: Array
    backlog: Array
    pipeline: Array | None = None
    market: Array | None = None
    last_price: Array | None = None
    last_sales: Array | None = None
    supplier_up: Array | None = None
    backlog_by_age: Array | None = None
    demand: Array | None = None
    price: Array | None = None
    order: Array | None = None
    past_sales: Array | None = None
    past_prices: Array | None = None
    past_stockouts: Array | None = None
    factor: Array | None = None
    series: Array | None = None
    date: Array | None = None

    @property
    def position(self) -> Array:
        """(N, I) stock on hand plus on order."""
        inventory = numbers(self.inventory)
        if self.pipeline is None:
            return inventory
        return inventory + namespace(inventory).sum(numbers(self.pipeline), axis=-2)

    @property
    def owed(self) -> Array:
        """(N, J) the backlog, and halfway through a period the new demand too."""
        return self.backlog if self.demand is None else self.demand + self.backlog

    def visible(self) -> "State":
        """What a policy sees of this state."""
        return self if self.factor is None else replace(self, factor=None, series=None, date=None)

    def hidden(self) -> "State":
        """What a policy sees of this state when the market is hidden."""
        return replace(self.visible(), market=None)


@dataclass(frozen=True, eq=False)
class Decision:
    """order_up_to: (N, I) level of stock on hand plus on order. expected_demand: (N, J), which sets the prices."""

    order_up_to: Array
    expected_demand: Array


class Luck(NamedTuple):
    """What chance decides in one period of N systems. No action changes it, and no policy sees it.

    shocks: (N, 1 + J) eps - 1, then xi or, for counts, uniform numbers.
    delivery: (N, S, I) uniform numbers for the orders that could arrive 1 to S periods before they must.
    supplier: (N, I) uniform numbers that decide which suppliers are up in the next period.
    drift: (N, 1 + J) standard normals that move the factors on to the next period's, the shared one first.
    """

    shocks: Tensor
    delivery: Tensor | None = None
    supplier: Tensor | None = None
    drift: Tensor | None = None


class Accounts(NamedTuple):
    """(N,) money of one period, signed."""

    revenue: Tensor
    procurement: Tensor
    assembly: Tensor
    holding: Tensor
    shortage: Tensor


PARTS = (*Accounts._fields, "salvage")
ACCOUNTS = (*PARTS[:2], "ordering", *PARTS[2:])  # with the fixed order costs taken out of procurement


@dataclass(frozen=True, eq=False)
class Transition:
    """One period of N systems. `parts` is (N, 6), signed, in the order of `PARTS`, and sums to `profit`."""

    state: State
    profit: Array
    parts: Array
    gain: Array  # profit less the revenue that is due to luck, plus the change in the state's value W
    price: Array
    demand: Array
    assembled: Array
    order: Array

    @property
    def served(self) -> Array:
        """(N, J) the new demand that was served at once. A product's backlog is served before it."""
        return served_at_once(self.demand, self.assembled, self.state.backlog)


def served_at_once(demand: Tensor, assembled: Tensor, backlog: Tensor) -> Tensor:
    """(N, J) how much of a period's new `demand` was served, given the `backlog` that it ended with."""
    xp = namespace(demand)
    return xp.minimum(assembled, xp.clip(demand - backlog, 0.0, None))


@runtime_checkable
class Policy(Protocol):
    """Anything that decides in the model's terms.

    It may also have `allocate(state, demand)`, which gets the halfway state and the new demand, and asks for (N, J) z.
    """

    def decide(self, state: State) -> Decision: ...
