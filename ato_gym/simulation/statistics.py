"""Where a policy's profit comes from, and how well it serves each product."""

import numpy as np

from ato_gym._utils.intervals import student
from ato_gym.model.dynamics import fixed_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import ACCOUNTS, PARTS, Array, Transition


class EpisodeStatistics:
    """Totals of the steps that it is given. Call `end_episodes` after the last period of each batch."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._accounts, self._episodes = instance, np.zeros(len(ACCOUNTS)), 0
        self._batch: Array | float = 0.0  # (2, N, J) each episode's demand, and what was not served at once
        self._sums, self._squares = np.zeros((2, len(instance.products))), np.zeros((2, 2, len(instance.products)))

    def add(self, step: Transition, weight: float, revalued: Array | float = 0.0) -> None:
        """`revalued` is the change in each episode's stock and backlog at cost, where that counts as salvage."""
        instance = self._instance
        short = step.demand - step.assembled if instance.lost_sales else np.minimum(step.demand, step.state.backlog)
        accounts = dict(zip(PARTS, step.parts.sum(axis=0), strict=True))
        accounts["ordering"] = -np.sum(fixed_costs(instance, step.state.period - 1, step.order))
        accounts["procurement"] -= accounts["ordering"]
        accounts["salvage"] += np.sum(revalued)
        self._accounts += weight * np.array([accounts[name] for name in ACCOUNTS])
        # A discount is on money alone, but the window of an endless instance is on service too.
        self._batch += (weight if instance.endless else 1) * np.stack([step.demand, short])

    def end_episodes(self) -> None:
        batch, self._batch = np.asarray(self._batch), 0.0
        self._episodes += batch.shape[1]
        self._sums += batch.sum(axis=1)
        self._squares += np.einsum("anj,bnj->abj", batch, batch)

    @property
    def unserved(self) -> Array:
        """(J,) new demand that was not served in its own period, in all episodes together."""
        return self._sums[1]

    @property
    def fill_rate(self) -> float:
        demanded, unserved = self._sums.sum(axis=1)
        return float(1 - unserved / demanded) if demanded else 1.0

    def fill_rates(self) -> tuple[Array, Array]:
        """(J,) shares of demand served at once, and the half widths of these ratios' intervals; 0 for one episode."""
        demanded, count = np.where(self._sums[0] > 0, self._sums[0], 1), self._episodes
        missed = self.unserved / demanded
        residual = self._squares[1, 1] - 2 * missed * self._squares[0, 1] + missed**2 * self._squares[0, 0]
        factor = student(count) * np.sqrt(count / (count - 1)) if count > 1 else 0.0
        return 1 - missed, factor * np.sqrt(np.maximum(residual, 0)) / demanded

    def parts(self, profit: float | None = None) -> dict[str, float]:
        """Made to add up to `profit`. Revenue takes the difference; where there is none, the costs share it."""
        accounts = self._accounts
        missing = 0.0 if profit is None else profit - accounts.sum()
        shares = np.eye(len(ACCOUNTS))[0] if accounts[0] or not accounts.any() else np.abs(accounts)
        parts = dict(zip(ACCOUNTS, (accounts + missing * shares / shares.sum()).tolist(), strict=True))
        if self._instance.ordering_cost is None:
            del parts["ordering"]
        return parts


def cost_of_uncertainty(parts: dict[str, float]) -> float:
    """What a policy with these parts of profit pays for holding, shortages and fixed order costs."""
    return -(parts["holding"] + parts["shortage"] + parts.get("ordering", 0.0))
