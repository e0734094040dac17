"""Demand that moves: each product's factor f, which multiplies its demand at any price, and the past that shows it."""

from dataclasses import dataclass

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.types import Array

SPLITS = ("train", "test")
LEAST_FACTOR = 1e-30  # that has a logarithm
SOLD_OUT = 1e-5  # A smaller share of a period's demand, left unmet, is a rounding error.
_ONE_IN_A_MILLION = 4.75  # standard deviations
_ROOM_TO_GROW = 3.0  # The test dates may pass every train date, and must not shape an agent's units.


@dataclass(frozen=True, eq=False)
class Drift:
    """f = exp(l - std^2 / 2), where the level l is a Gaussian autoregression with (J,) `persistence` and `std`.

    common: the correlation between the products' steps. `normals` are (..., 1 + J), the shared one first.
    """

    persistence: Array
    std: Array
    common: float = 0.0

    @property
    def spread(self) -> Array:
        """(J,) standard deviation of f."""
        return np.sqrt(np.expm1(self.std**2))

    @property
    def highest(self) -> Array:
        """(J,) factors that are passed once in a million periods."""
        return np.exp(_ONE_IN_A_MILLION * self.std - self.std**2 / 2)

    @property
    def step_std(self) -> Array:
        """(J,) standard deviation of what is new in a period's level."""
        return self.std * np.sqrt(1 - self.persistence**2)

    def correlated(self, normals: Tensor) -> Tensor:
        """(..., J) standard normals that share the `common` part of their variance."""
        return self.common**0.5 * normals[..., :1] + (1 - self.common) ** 0.5 * normals[..., 1:]

    def factor(self, level: Tensor) -> Tensor:
        return namespace(level).exp(level - like(self.std**2 / 2, level))

    def level(self, factor: Tensor) -> Tensor:
        xp = namespace(factor)
        return xp.log(xp.clip(factor, LEAST_FACTOR, None)) + like(self.std**2 / 2, factor)

    def next_factor(self, factor: Tensor, normals: Tensor) -> Tensor:
        """(..., J) factors a period later. In the steady state, those a period earlier have the same distribution."""
        kept = like(self.persistence, factor) * self.level(factor)
        return self.factor(kept + like(self.step_std, factor) * self.correlated(normals))


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """Real sales on D dates, of which the first three fifths are the train dates and the rest the test dates.

    factors: (D, S) each series' sales over its mean on the train dates.
    is_by_product: whether series j is product j's. Otherwise each episode draws a series for each product.
    split: the dates on which an episode's counted periods lie.
    warm_up: an episode's first periods, which are not counted and may lie on earlier dates.
    lead_in: the table's first dates, which are kept for the past and the warm-up and are never counted.
    span: the first date and the one after the last, if only a part of the split is played.
    """

    factors: Array
    is_by_product: bool
    split: str
    warm_up: int
    lead_in: int
    span: tuple[int, int] | None = None

    @property
    def train_dates(self) -> int:
        return count_train_dates(len(self.factors))

    @property
    def dates(self) -> range:
        """Those on which a counted period may lie."""
        if self.span:
            return range(*self.span)
        if self.split == "train":
            return range(self.lead_in, self.train_dates)
        return range(self.train_dates, len(self.factors))

    @property
    def spread(self) -> Array:
        """(J,) or (1,) standard deviation of f, on the train dates."""
        return self._on_train_dates.std(axis=0)

    @property
    def highest(self) -> Array:
        """(J,) or (1,) factors that no train date passes."""
        return np.maximum(self._on_train_dates.max(axis=0), _ROOM_TO_GROW)

    @property
    def _on_train_dates(self) -> Array:
        """A column of factors for each product, or one for all."""
        factors = self.factors[: self.train_dates]
        return factors if self.is_by_product else factors.reshape(-1, 1)

    def factor(self, series: Tensor, date: Tensor) -> Tensor:
        """(..., J) factors of (..., J) series on (..., 1) dates.

        Dates before the table repeat its lead-in, and dates after the split begin the table again. So an episode may
        be played for any time without a look ahead, and the train split never meets a test date.
        """
        xp = namespace(date)
        row = xp.where(date < 0, date % self.lead_in, date % self.dates.stop)
        return like(self.factors, date)[xp.astype(row, xp.int32), xp.astype(series, xp.int32)]


def count_train_dates(dates: int) -> int:
    return 3 * dates // 5


@dataclass(frozen=True, eq=False)
class Past:
    """The (W, J) fields of one system's `State` that hold its last W periods."""

    past_sales: Array
    past_prices: Array | None = None
    past_stockouts: Array | None = None
