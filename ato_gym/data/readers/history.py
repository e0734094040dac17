"""A sales history on a regular grid of periods."""

from dataclasses import dataclass, field, replace

import numpy as np

from ato_gym.model.types import AnyArray, Array


@dataclass(frozen=True)
class Reading:
    """How a sales file was taken."""

    rows: str = "summary"  # or "log", in which a period without a row sold nothing
    currency: str = ""
    unused: tuple[str, ...] = ()  # headings
    later: int = 0  # periods from the last one kept to the end of the file
    priced: bool = True  # If the file has no prices, each is 1.


@dataclass(frozen=True, eq=False)
class History:
    """N periods that have records, oldest first, and J products."""

    products: tuple[str, ...]
    time: AnyArray  # (N,) whole periods since the first; a missing period leaves a gap
    price: Array  # (N, J); where a product has no record, its last known price
    quantity: Array  # (N, J); NaN where a product has no record
    unit_cost: Array  # (N, J); NaN where it is not given
    censored: AnyArray  # (N, J) mask of the records in which stock ran out, so that more could have been sold
    reading: Reading = field(default_factory=Reading)

    def __len__(self) -> int:
        return len(self.time)

    def part(self, start: int, stop: int) -> "History":
        """The periods in places `start` to `stop`."""
        names = ("time", "price", "quantity", "unit_cost", "censored")
        return replace(self, **{name: getattr(self, name)[start:stop] for name in names})

    @property
    def seen(self) -> AnyArray:
        """(N, J) mask of the records."""
        return ~np.isnan(self.quantity)

    @property
    def whole(self) -> AnyArray:
        """(J,) mask of the products that only ever sold whole units."""
        return np.nansum(self.quantity % 1, axis=0) == 0

    @property
    def idle_share(self) -> Array:
        """(J,) share of the records with stock in which nothing sold."""
        stocked = self.seen & ~self.censored
        return (stocked & (self.quantity == 0)).sum(axis=0) / np.maximum(stocked.sum(axis=0), 1)

    @property
    def price_range(self) -> tuple[Array, Array]:
        """(J,) lowest and highest price."""
        return self.price.min(axis=0), self.price.max(axis=0)

    @property
    def price_variation(self) -> Array:
        """(J,) standard deviation of the price over its mean."""
        return self.price.std(axis=0) / self.price.mean(axis=0)
