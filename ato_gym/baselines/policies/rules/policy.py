"""Rules that order each component by its own net position: stock on hand and on order, less what the backlog needs."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.allocator import allocations
from ato_gym._utils.errors import InputError
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.lead_time_demand import orderable
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import as_numbers, checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State

RULES = ("base-stock", "capped-base-stock", "s-S")
_ROUNDING = 1e-9


class Settings(NamedTuple):
    """(..., I) and (..., J) parameters of one period, or of each."""

    reorder_point: Array  # nothing is ordered above this net position
    level: Array  # to which the net position is raised
    cap: Array  # on an order
    expected_demand: Array

    def decide(self, instance: Instance, state: State) -> Decision:
        position = state.position
        net = position - state.backlog @ instance.bom.T
        due = net <= self.reorder_point + _ROUNDING * np.abs(self.reorder_point)
        order = orderable(instance, state.period, np.where(due, np.clip(self.level - net, 0, self.cap), 0))
        return Decision(position + order, np.broadcast_to(self.expected_demand, state.backlog.shape).copy())


class Rule(NamedTuple):
    """A candidate of the search."""

    settings: Settings  # with a row for each period, or one row for an endless instance
    reserve: Array  # (J,)

    @property
    def key(self) -> bytes:
        """The same for rules that are the same."""
        return b"".join((part + 0.0).tobytes() for part in (*self.settings, self.reserve))


class RulePolicy:
    """Raise a component's net position to `level` if it is at most `reorder_point`, ordering at most `cap`.

    Each is one number, one per component, or a row of those per period. `expected_demand` sets the prices, and is by
    default the demand that would earn most with no noise. An order is rounded up to an allowed size, and one that would
    arrive too late is not placed.
    """

    def __init__(
        self,
        instance: InstanceLike,
        level: Any,
        reorder_point: Any = None,
        cap: Any = np.inf,
        expected_demand: Any = None,
    ) -> None:
        self.instance = instance = load_instance(instance)
        require("base-stock", instance)
        demand = instance.riskless_demand if expected_demand is None else expected_demand
        level = _by_period("level", level, shape := instance.holding_cost.shape)
        self.settings = Settings(
            reorder_point=level if reorder_point is None else _by_period("reorder_point", reorder_point, shape),
            level=level,
            cap=_by_period("cap", cap, shape),
            expected_demand=_by_period("expected_demand", demand, instance.lower.shape),
        )
        if (self.settings.cap < 0).any():
            raise InputError("cap must not be negative")

    def decide(self, state: State) -> Decision:
        state = checked_state(self.instance, state)
        return Settings(*(part[state.period] for part in self.settings)).decide(self.instance, state)

    def parameters(self) -> dict[str, Any]:
        """The arguments that make this rule, with one row where the periods do not differ."""
        parts = self.settings._asdict()
        if np.array_equal(parts["reorder_point"], parts["level"]):
            del parts["reorder_point"]
        if np.isinf(parts["cap"]).all():
            del parts["cap"]
        return {name: (rows[0] if (rows == rows[0]).all() else rows).tolist() for name, rows in parts.items()}


class RationingPolicy(RulePolicy):
    """A `RulePolicy` that also allocates. It does so by the myopic program, but limits each product that has a reserve.

    reserve: for each product, how many units' worth it must leave of the parts that it shares with products of
        greater weight, once those are served. What is sure to arrive in the next period counts towards that.
    """

    def __init__(self, instance: InstanceLike, level: Any, reserve: Any, **rule: Any) -> None:
        super().__init__(instance, level, **rule)
        self.reserve, products = as_numbers("reserve", reserve), len(self.instance.products)
        if self.reserve.shape != (products,) or not (np.isfinite(self.reserve) & (self.reserve >= 0)).all():
            raise InputError(f"reserve needs {products} numbers that are not negative, not {reserve!r:.60}")

    def allocate(self, state: State, demand: Array) -> Array:
        return rationed(self.instance, self.reserve, state, demand)

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"reserve": self.reserve.tolist()}


@lru_cache(maxsize=16)
def serving_order(instance: Instance) -> tuple[AnyArray, AnyArray]:
    """The products by falling weight, and an (I, J) mask of the parts that each shares with one before it."""
    order = np.argsort(-instance.allocation_weight.mean(axis=0), kind="stable")
    uses = instance.bom[:, order] > 0
    return order, (uses & (uses.cumsum(axis=1) > 1))[:, np.argsort(order)]


def rationed(instance: Instance, reserve: Array, state: State, demand: Array) -> Array:
    """(..., J) what to build from the halfway `state`, given (..., J) reserves. None is kept after the last period."""
    order, shared = serving_order(instance)
    stock, built = np.array(state.inventory, float), 1.0 * state.backlog + demand
    if not instance.endless and state.period + 1 == instance.periods:
        reserve = np.zeros_like(reserve)
    coming = 0 * stock if state.pipeline is None else state.pipeline[..., 0, :]
    for j in order:
        parts = np.flatnonzero(needs := instance.bom[:, j])
        kept = np.maximum(reserve[..., j, None] * shared[parts, j] * needs[parts] - coming[..., parts], 0)
        free = ((stock[..., parts] - kept) / needs[parts]).min(axis=-1, initial=np.inf)
        built[..., j] = np.clip(np.floor(free + _ROUNDING) if instance.whole_units else free, 0, built[..., j])
        stock[..., parts] -= built[..., j, None] * needs[parts]
    most = np.atleast_2d(np.where(reserve > 0, built, state.backlog + demand))
    weight, stock = instance.allocation_weight[state.period], np.atleast_2d(state.inventory)
    return allocations(instance.bom, weight, stock, most, instance.whole_units).reshape(built.shape)


def _by_period(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = as_numbers(name, value)
    if np.isnan(array).any() or array.shape not in ((), shape[1:], shape):
        raise InputError(f"{name} needs one number, {shape[1]} numbers or {shape[0]} rows of them, not {value!r:.60}")
    return np.broadcast_to(array, shape)
