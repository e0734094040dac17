"""The validated, immutable description of one system."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ato_gym.model.arrays import Tensor, dot, each_period, like, namespace, numbers
from ato_gym.model.counts import Counts
from ato_gym.model.curves import Curve, FixedDemand, Vary
from ato_gym.model.movement import Drift, Past, SalesHistory
from ato_gym.model.noise import Noise, NormalNoise
from ato_gym.model.options import Option
from ato_gym.model.types import AnyArray, Array, State

_AGES = 24  # First come first served tells apart waits of up to this many periods beyond the longest lead time.


def _frozen(array: AnyArray) -> AnyArray:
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
    lead_time: AnyArray  # (I,) whole periods; the longest, where it is random
    capacity: Array  # (T, I), infinite where there is no limit
    initial_inventory: Array  # (I,)
    initial_backlog: Array  # (J,)
    initial_pipeline: Array  # (L, I)
    source: str = "{}"  # the file's mapping, as JSON
    lost_sales: bool = False
    counts: Counts | None = None  # demand, orders and assembly are then in whole units
    ordering_cost: Array | None = None  # (T, I), paid in a period with an order
    levels: int = 0  # of the price menu; 0 for none
    endless: bool = False
    vary: Vary | None = None
    allocation: str = "myopic"  # or "priority" or "fcfs"
    priority: tuple[int, ...] | None = None  # the file's order of the products
    lead_time_chances: Array | None = None  # (L + 1, I) of each lead time, if any is random
    failure: Array | None = None  # (I,) chance that a supplier who is up is down in the next period
    recovery: Array | None = None  # (I,) the reverse
    minimum_order: Array | None = None  # (I,)
    batch: Array | None = None  # (I,) 0 where any amount may be ordered
    fill_rate: Array | None = None  # (J,) targets
    drift: Drift | None = None
    history: SalesHistory | None = None  # in place of drift and noise
    window: int = 0  # W, the periods of the past in a state
    initial_past: Past | None = None  # if the file gives one. Otherwise each episode draws its own.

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
        for value in self._numbers():
            # Single precision hides the last-digit differences between machines in derived values.
            single = (np.asarray(value, np.float32) + 0.0).astype("<f4")  # Adding zero turns -0.0 into 0.0.
            digest.update(f"{np.shape(value)}".encode() + single.tobytes())
        return digest.hexdigest()[:32]

    def _numbers(self) -> Iterator[Any]:
        """An optional field counts, with its name, only where it is used. So a new one changes no stored hash."""
        for part in fields(self):
            value = getattr(self, part.name)
            if part.default is MISSING:
                yield from (leaf for leaf in _leaves(value) if not isinstance(leaf, str | tuple))
            elif part.name != "source" and (isinstance(value, np.ndarray) or value != part.default):
                yield from (list(x.encode()) if isinstance(x, str) else x for x in (part.name, *_leaves(value)))

    @property
    def data_by_period(self) -> dict[str, Array]:
        """All that may change from one period to the next, under its key in a file."""
        kinds = "procurement", "assembly", "holding", "shortage", "ordering"
        data = {f"costs.{kind}": getattr(self, f"{kind}_cost") for kind in kinds}
        if isinstance(self.curve, FixedDemand):
            data |= {"demand.mean": self.curve.mean, "demand.price": self.curve.prices}
        else:
            data["demand.scale"] = self.curve.scale
        data |= {"demand.lower": self.lower, "demand.upper": self.upper, "supply.capacity": self.capacity}
        for key, noise in (("demand.additive", self.additive), ("demand.multiplicative", self.multiplicative)):
            data[key] = np.hstack([noise.std, noise.clip]) if isinstance(noise, NormalNoise) else noise.values
        return {key: values for key, values in data.items() if values is not None}

    @cached_property
    def is_stationary(self) -> bool:
        """Whether all periods have the same data, as those of an endless instance must."""
        return self.endless or all((values == values[0]).all() for values in self.data_by_period.values())

    @property
    def whole_units(self) -> bool:
        return self.counts is not None

    @property
    def random_counts(self) -> Counts | None:
        """The distribution that demand is drawn from, if it is a count. A history's demand is only rounded."""
        return None if self.history else self.counts

    @property
    def moves(self) -> bool:
        """Whether each period has a factor on each product's demand, from a drift or a history."""
        return bool(self.drift or self.history)

    @cached_property
    def factor_spread(self) -> Array:
        """(J,) standard deviation of that factor."""
        movement = self.drift or self.history
        return _frozen(np.full(len(self.products), movement.spread if movement else 0.0))

    @cached_property
    def most_factor(self) -> Array:
        """(J,) factors that are hardly ever passed."""
        movement = self.drift or self.history
        return _frozen(np.full(len(self.products), movement.highest if movement else 1.0))

    @property
    def priced(self) -> bool:
        """Whether a decision has prices in it."""
        return not isinstance(self.curve, FixedDemand)

    @cached_property
    def options(self) -> frozenset[Option]:
        """The options that this instance uses."""
        used = {
            Option.PRICING: (self.lower < self.upper).any(),
            Option.LEAD_TIMES: self.longest_lead_time,
            Option.CAPACITY: np.isfinite(self.capacity).any(),
            Option.LOST_SALES: self.lost_sales,
            Option.WHOLE_UNITS: self.whole_units,
            Option.FIXED_ORDER_COSTS: self.ordering_cost is not None,
            Option.PRICE_MENU: self.levels,
            Option.ENDLESS: self.endless,
            Option.VARYING_MARKET: self.vary,
            Option.PRIORITY: self.allocation == "priority",
            Option.FCFS: self.allocation == "fcfs",
            Option.RANDOM_LEAD_TIMES: self.lead_time_chances is not None,
            Option.DISRUPTIONS: self.failure is not None,
            Option.MINIMUM_ORDERS: self.minimum_order is not None,
            Option.BATCHES: self.batch is not None,
            Option.DRIFT: self.drift,
            Option.HISTORY: self.history,
        }
        return frozenset(option for option in Option if used[option])

    @property
    def features(self) -> tuple[str, ...]:
        """What this instance uses beyond the paper's model with lead times and capacity, in words."""
        beyond = self.options - {Option.PRICING, Option.LEAD_TIMES, Option.CAPACITY}
        return tuple(option.value for option in Option if option in beyond)

    @property
    def longest_lead_time(self) -> int:
        return len(self.initial_pipeline)

    @property
    def in_transit(self) -> AnyArray:
        """(L, I) mask of the pipeline's places that can hold an order."""
        return np.arange(self.longest_lead_time)[:, None] < self.lead_time

    @cached_property
    def lead_time_distribution(self) -> Array:
        """(L + 1, I) the chance of each lead time from 0 to L."""
        if self.lead_time_chances is not None:
            return self.lead_time_chances
        return _frozen(1.0 * (np.arange(self.longest_lead_time + 1)[:, None] == self.lead_time))

    @cached_property
    def mean_lead_time(self) -> Array:
        """(I,)"""
        return _frozen(np.arange(self.longest_lead_time + 1.0) @ self.lead_time_distribution)

    @cached_property
    def lead_time_spread(self) -> AnyArray:
        """(I,) the longest lead time less the shortest."""
        return _frozen(self.lead_time - np.argmax(self.lead_time_distribution > 0, axis=0))

    @cached_property
    def arrival_chance(self) -> Array:
        """(L + 1, I) the chance that an open order arrives now, if it must arrive within k periods."""
        age = self.lead_time - np.arange(self.longest_lead_time + 1)[:, None]
        chances = np.take_along_axis(self.lead_time_distribution, np.maximum(age, 0), axis=0) * (age >= 0)
        return _frozen(chances / np.cumsum(chances, axis=0))

    @cached_property
    def availability(self) -> Array:
        """(I,) the share of periods in which each supplier is up."""
        if self.failure is None or self.recovery is None:
            return _frozen(np.ones(len(self.bom)))
        return _frozen(self.recovery / (self.failure + self.recovery))

    @cached_property
    def smallest_order(self) -> Array:
        """(I,) the least order that the minimum and the batch size allow, apart from none; 0 if there is no rule."""
        least = np.zeros(len(self.bom)) if self.minimum_order is None else self.minimum_order
        if self.batch is not None:
            batches = np.maximum(np.ceil(least / np.where(self.batch > 0, self.batch, 1) - 1e-9), 1)
            least = np.where(self.batch > 0, batches * self.batch, least)
        return _frozen(least)

    @cached_property
    def has_order_cycles(self) -> AnyArray:
        """(I,) whether a fixed cost or a minimum stands in the way of small orders."""
        has_minimum = np.zeros(len(self.bom), bool) if self.minimum_order is None else self.minimum_order > 0
        return _frozen(has_minimum if self.ordering_cost is None else has_minimum | self.ordering_cost.any(axis=0))

    @cached_property
    def largest_order(self) -> Array:
        """(T, I) the largest allowed order within the capacity."""
        most = self.capacity
        if self.batch is not None:
            unit = np.where(self.batch > 0, self.batch, 1)
            most = np.where(self.batch > 0, np.floor(most / unit + 1e-9) * unit, most)
        return _frozen(np.where(most >= self.smallest_order, most, 0.0))

    @cached_property
    def priority_order(self) -> AnyArray:
        """(J,) the products, first served first: the file's order, or else by falling mean weight."""
        by_weight = np.argsort(-self.allocation_weight.mean(axis=0), kind="stable")
        return _frozen(by_weight if self.priority is None else np.array(self.priority))

    @property
    def backlog_ages(self) -> int:
        """A, the rows of `State.backlog_by_age`; 0 if the order of waiting plays no part."""
        if self.allocation != "fcfs" or self.lost_sales:
            return 0
        return self.longest_lead_time + _AGES if self.endless else min(self.longest_lead_time + _AGES, self.periods)

    def service_cost(self, demand: Tensor, served: Tensor) -> Tensor:
        """(N,) the units by which (N, J) demand `served` at once falls short of the fill-rate targets."""
        xp, target = namespace(demand), 0.0 if self.fill_rate is None else like(self.fill_rate, demand)
        return xp.sum(xp.clip(target * demand - served, 0.0, None), axis=-1)

    @property
    def has_limited_supply(self) -> bool:
        """Whether any component has a lead time or a capacity."""
        return bool(self.longest_lead_time or np.isfinite(self.capacity).any())

    @cached_property
    def parts_cost(self) -> Array:
        """(T + 1, J) procurement cost of a product's components."""
        return _frozen(each_period(self.procurement_cost, self.bom))

    @cached_property
    def weight_before_price(self) -> Array:
        """(T, J) gain from assembling a unit now, apart from revenue that would otherwise be lost."""
        otherwise = -self.parts_cost[1:] if self.lost_sales else self.discount * self.assembly_cost[1:]
        return _frozen(
            self.shortage_cost + otherwise - self.assembly_cost[:-1] + each_period(self.holding_cost, self.bom)
        )

    def allocation_weights(self, period: int, price: Tensor) -> Tensor:
        """(..., J) w of problem (6) at (..., J) prices, which count only where sales are lost."""
        return like(self.weight_before_price, price)[period] + self.lost_sales * price

    @cached_property
    def allocation_weight(self) -> Array:
        """(T, J) w of problem (6). Where sales are lost, it is taken at the prices of the riskless demand."""
        if not self.lost_sales:
            return self.weight_before_price
        return _frozen(self.weight_before_price + self.by_period(self.price, self.riskless_demand))

    @cached_property
    def riskless_demand(self) -> Array:
        """(T, J) demand that would earn most with no noise and no stock, brought within its bounds."""
        cost = self.assembly_cost + self.parts_cost
        best = self.by_period(self.curve.riskless_demand, cost[:-1])
        return _frozen(np.clip(best, self.lower, self.upper))

    @cached_property
    def typical_sizes(self) -> Array:
        """(T, I + J) positive sizes of each component's use and each product's demand, for choosing units."""
        demand = np.maximum(self.riskless_demand, 0.1 * self.upper)
        sizes = np.hstack([each_period(demand, self.bom.T), demand])
        return _frozen(np.where(sizes > 0, sizes, np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)))

    @cached_property
    def least_order(self) -> Array:
        """(T, I) below this an order is none, so that a rounding error pays no fixed cost."""
        charged = self.ordering_cost is not None and not self.whole_units and self.ordering_cost > 0
        return _frozen(1e-5 * self.typical_sizes[:, : len(self.components)] * charged)

    @cached_property
    def most_mean(self) -> Array:
        """(T, J) no decision, market or eps gives a larger mean demand than this, with `most_factor`."""
        most = self.upper
        if self.vary:
            most = self.by_period(partial(self.curve.most_in_market, vary=self.vary), most)
        return _frozen(most * (1 + self.multiplicative.highest) * self.most_factor)

    @cached_property
    def most_demand(self) -> Array:
        """(T, J) largest new demand that can come. Counts have no limit, and pass this once in a million."""
        if self.counts:
            means = self.most_mean[: 1 if self.endless else None]
            return _frozen(self.counts.rarely_above(means, 1e-6) + 0 * self.most_mean)
        return _frozen(self.most_mean + self.additive.highest * self.most_factor)

    def by_period(self, function: Callable[[int, Array], Array], values: Array) -> Array:
        """`function` of each period and its row of `values`."""
        if self.endless:
            return np.repeat(function(0, values[0])[None], len(values), axis=0)
        return np.array([function(t, row) for t, row in enumerate(values)])

    def over_lead_time(self, values: Array) -> Array:
        """(T, I) sums of (T, I) `values` over periods t to t + lead time, or to the last period if that is sooner."""
        if self.endless:
            return values * (self.lead_time + 1)
        ends = np.minimum(np.arange(self.periods)[:, None] + self.lead_time + 1, self.periods)
        totals = np.vstack([np.zeros(len(self.bom)), np.cumsum(values, axis=0)])
        return np.take_along_axis(totals, ends, axis=0) - totals[:-1]

    def price(self, period: int, expected_demand: Array) -> Array:
        """(..., J) prices that give the (..., J) expected demands."""
        return self.curve.price(period, expected_demand)

    def menu(self, period: int) -> Array:
        """(K, J) each product's expected demands on the price menu. With no menu, the one row `lower`."""
        return np.linspace(self.lower[period], self.upper[period], max(self.levels, 1))

    def true_demand(self, period: int, expected_demand: Tensor, market: Tensor | None) -> Tensor:
        """(..., J) mean demand in a (..., 2, J) `market`, at the prices that the file's curve sets."""
        if market is None:
            return expected_demand
        return self.curve.in_market(period, numbers(expected_demand), market[..., 0, :], market[..., 1, :])

    def initial_state(self) -> State:
        """The starting state, with no batch axis.

        It lacks what each episode draws: the market, the suppliers and the factors. Its past is the file's, or typical.
        """
        pipeline = self.initial_pipeline if self.longest_lead_time else None
        nothing = _frozen(np.zeros(len(self.products))) if self.vary else None
        ages = self.as_oldest(self.initial_backlog) if self.backlog_ages else None
        state = State(0, self.initial_inventory, self.initial_backlog, pipeline, None, nothing, nothing, None, ages)
        return replace(state, **vars(self.whole_past(self.initial_past))) if self.window else state

    def whole_past(self, given: Past | None, period: int = 0) -> Past:
        """`given`, with typical values for what it lacks: mean demand at the riskless price of `period`, all served."""
        demand = np.tile(self.riskless_demand[period], (self.window, 1))
        past = given or Past(np.rint(demand) if self.whole_units else demand)
        if self.priced and past.past_prices is None:
            past = replace(past, past_prices=self.price(period, demand))
        if self.lost_sales and past.past_stockouts is None:
            past = replace(past, past_stockouts=0 * demand)
        return past

    def as_oldest(self, backlog: Array) -> Array:
        """(..., A, J) a (..., J) backlog of unknown age, which comes before all demand that follows."""
        return backlog[..., None, :] * (np.arange(self.backlog_ages) == self.backlog_ages - 1)[:, None]

    def state_value(self, state: State) -> Array:
        """W_t: stock and orders in transit at cost, less the cost of building the backlog."""
        position, t = state.position, state.period
        cost, to_build = like(self.procurement_cost, position)[t], like(self.backlog_cost, position)[t]
        return dot(position, cost) - dot(numbers(state.backlog), to_build)

    @cached_property
    def backlog_cost(self) -> Array:
        """(T + 1, J) cost of buying and building a unit that is owed."""
        return _frozen(self.parts_cost + self.discount * self.assembly_cost)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return self.name, self.components, self.products, self.exact_content

    @cached_property
    def exact_content(self) -> bytes:
        """Like `fingerprint`, but sensitive to every digit."""
        arrays = (np.asarray(value, float) for value in self._numbers())
        return hashlib.sha256(b"".join(f"{array.shape}".encode() + array.tobytes() for array in arrays)).digest()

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
