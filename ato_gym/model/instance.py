"""The validated, immutable description of one system."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ato_gym.model.curves import Curve
from ato_gym.model.noise import Noise
from ato_gym.model.types import AnyArray, Array, State


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """T periods, I components and J products. Made by `load_instance`; every array is read-only."""

    name: str
    periods: int
    discount: float
    components: tuple[str, ...]
    products: tuple[str, ...]
    bom: Array  # (I, J)
    procurement_cost: Array  # (T + 1, I)
    assembly_cost: Array  # (T + 1, J)
    holding_cost: Array  # (T, I)
    shortage_cost: Array  # (T, J)
    curve: Curve
    lower: Array  # (T, J)
    upper: Array  # (T, J)
    additive: Noise  # xi
    multiplicative: Noise  # eps - 1
    lead_time: AnyArray  # (I,) whole periods
    capacity: Array  # (T, I), infinite where there is no limit
    initial_inventory: Array  # (I,)
    initial_backlog: Array  # (J,)
    initial_pipeline: Array  # (L, I)
    source: str = field(default="{}")  # the file's mapping, as JSON

    def __post_init__(self) -> None:
        for value in _leaves(self):
            if isinstance(value, np.ndarray):
                _frozen(value)

    def to_dict(self) -> dict[str, Any]:
        """The file's mapping, in plain types that JSON can hold."""
        return json.loads(self.source)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the numbers that define the problem; names play no part."""
        digest = hashlib.sha256()
        for value in _leaves(self):
            if not isinstance(value, str | tuple):
                # Single precision hides the last-digit differences between machines in derived values.
                single = (np.asarray(value, np.float32) + 0.0).astype("<f4")  # Adding zero turns -0.0 into 0.0.
                digest.update(f"{np.shape(value)}".encode() + single.tobytes())
        return digest.hexdigest()[:32]

    @property
    def longest_lead_time(self) -> int:
        return len(self.initial_pipeline)

    @property
    def in_transit(self) -> AnyArray:
        """(L, I) mask of the pipeline's places that can hold an order."""
        return np.arange(self.longest_lead_time)[:, None] < self.lead_time

    @property
    def has_limited_supply(self) -> bool:
        """Whether any component has a lead time or a capacity."""
        return bool(self.longest_lead_time or np.isfinite(self.capacity).any())

    @cached_property
    def allocation_weight(self) -> Array:
        """(T, J) gain from assembling a unit now rather than a period later: w of problem (6)."""
        later = self.shortage_cost + self.discount * self.assembly_cost[1:]
        return _frozen(later - self.assembly_cost[:-1] + self.holding_cost @ self.bom)

    @cached_property
    def riskless_demand(self) -> Array:
        """(T, J) demand that would earn most with no noise and no stock, brought within its bounds."""
        cost = self.assembly_cost + self.procurement_cost @ self.bom
        best = [self.curve.riskless_demand(t, cost[t]) for t in range(self.periods)]
        return _frozen(np.clip(best, self.lower, self.upper))

    @cached_property
    def most_demand(self) -> Array:
        """(T, J) largest new demand that any decision and noise can give."""
        return _frozen(self.upper * (1 + self.multiplicative.highest) + self.additive.highest)

    def over_lead_time(self, values: Array) -> Array:
        """(T, I) sums of (T, I) `values` over periods t to t + lead time, or to the last period if that is sooner."""
        ends = np.minimum(np.arange(self.periods)[:, None] + self.lead_time + 1, self.periods)
        totals = np.vstack([np.zeros(len(self.bom)), np.cumsum(values, axis=0)])
        return np.take_along_axis(totals, ends, axis=0) - totals[:-1]

    def price(self, period: int, expected_demand: Array) -> Array:
        """(..., J) prices that give the (..., J) expected demands."""
        return self.curve.price(period, np.asarray(expected_demand, dtype=float))

    def initial_state(self) -> State:
        """The starting state, with no batch axis."""
        pipeline = self.initial_pipeline if self.longest_lead_time else None
        return State(0, self.initial_inventory, self.initial_backlog, pipeline)

    def state_value(self, state: State) -> Array:
        """W_t: stock and orders in transit at cost, less the cost of building the backlog."""
        cost = self.procurement_cost[state.period]
        to_build = cost @ self.bom + self.discount * self.assembly_cost[state.period]
        return state.position @ cost - np.asarray(state.backlog) @ to_build

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return self.name, self.components, self.products, self.exact_content

    @cached_property
    def exact_content(self) -> bytes:
        """Like `fingerprint`, but sensitive to every digit."""
        numbers = (np.asarray(value, float) for value in _leaves(self) if not isinstance(value, str | tuple))
        return hashlib.sha256(b"".join(f"{array.shape}".encode() + array.tobytes() for array in numbers)).digest()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance, tuple(getattr(self, part.name) for part in fields(self))

    def __repr__(self) -> str:
        sizes = f"{self.periods} periods, {len(self.components)} components, {len(self.products)} products"
        return f"<Instance {self.name!r}: {sizes}>"


def _leaves(node: Any) -> Iterator[Any]:
    if is_dataclass(node):
        for part in fields(node):
            yield from _leaves(getattr(node, part.name))
    else:
        yield node
