"""The named fields of an instance's state, luck and action. Packing, checks, spaces and observations follow them."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

MOST_FACTOR = 1_000  # of a market
MOST_AMOUNT = 1e15
PAST_FIELDS = ("past_sales", "past_prices", "past_stockouts")
SECRET_FIELDS = ("factor", "series", "date")  # which no policy sees
STATE_FIELDS = (
    "inventory",
    "backlog",
    "pipeline",
    "backlog_by_age",
    "supplier_up",
    "last_price",
    "last_sales",
    *PAST_FIELDS,
    "market",
    *SECRET_FIELDS,
)
_LAST_DATE = 1e9
_ANY = float(np.finfo(float).max)


class Field(NamedTuple):
    """An array of one system. A field that an instance does not use has no entries.

    axis: what its last axis counts, "component" or "product"; None for one number.
    seen: the environment's `market` arguments under which an agent sees it.
    is_amount: whether it counts parts or products, and so is whole in whole units.
    usual: what its entries are in a state that lacks it.
    live: a mask of the entries that can differ from 0, or None for all.
    """

    name: str
    axis: str | None
    shape: tuple[int, ...]
    seen: tuple[str, ...] = ("shown", "hidden")
    is_amount: bool = False
    least: float = 0.0
    most: float = MOST_AMOUNT
    usual: float = 0.0
    live: AnyArray | None = None

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def entries(self) -> AnyArray:
        """Where the live entries lie in the flattened field."""
        return np.arange(self.size) if self.live is None else np.flatnonzero(self.live)

    def is_whole(self, instance: Instance) -> bool:
        """A field that is at most 1 is a flag."""
        return self.most == 1 or (self.is_amount and instance.whole_units)

    def items(self, instance: Instance) -> tuple[str, ...]:
        if self.axis is None:
            return ("the episode",)
        return instance.components if self.axis == "component" else instance.products


@lru_cache(maxsize=16)
def state_fields(instance: Instance) -> tuple[Field, ...]:
    """Every field of a `State` at the start of a period, used or not, in the order of `STATE_FIELDS`."""
    (components, products), varies = instance.bom.shape, bool(instance.vary)
    window, replays = instance.window, bool(instance.history)
    series = instance.history.factors.shape[1] if instance.history else 0
    return (
        Field("inventory", "component", (components,), is_amount=True),
        Field("backlog", "product", (products,), is_amount=True),
        Field("pipeline", "component", instance.initial_pipeline.shape, is_amount=True, live=instance.in_transit),
        Field("backlog_by_age", "product", (instance.backlog_ages, products), is_amount=True),
        Field("supplier_up", "component", (components * (instance.failure is not None),), most=1.0, usual=1.0),
        Field("last_price", "product", (products * varies,), ("hidden",), least=-_ANY, most=_ANY),
        Field("last_sales", "product", (products * varies,), ("hidden",), is_amount=True, most=_ANY),
        Field("past_sales", "product", (window, products), is_amount=True, most=_ANY),
        Field("past_prices", "product", (window * instance.priced, products), least=-_ANY, most=_ANY),
        Field("past_stockouts", "product", (window * instance.lost_sales, products), most=1.0),
        Field("market", "product", (2 * varies, products), ("shown",), most=MOST_FACTOR, usual=1.0),
        Field("factor", "product", (products * instance.moves,), (), usual=1.0),
        Field("series", "product", (products * replays,), (), most=series - 1),
        Field("date", None, (1 * replays,), (), least=-_LAST_DATE, most=_LAST_DATE),
    )


@lru_cache(maxsize=16)
def halfway_fields(instance: Instance) -> tuple[Field, ...]:
    """What a `State` gains once demand is drawn."""
    components, products = instance.bom.shape
    return (
        Field("demand", "product", (products,), is_amount=True),
        Field("order", "component", (components,), is_amount=True),
        Field("price", "product", (products,), ("shown", "hidden") * instance.priced, least=-_ANY, most=_ANY),
    )


@lru_cache(maxsize=16)
def luck_fields(instance: Instance) -> tuple[Field, ...]:
    """The fields of `Luck` that the instance uses. The shocks have one entry before the products'."""
    (components, products), early = instance.bom.shape, int(instance.lead_time_spread.max())
    fields = (
        Field("shocks", "product", (1 + products,), ()),
        Field("delivery", "component", (early, components), ()),
        Field("supplier", "component", (components * (instance.failure is not None),), ()),
        Field("drift", "product", ((1 + products) * bool(instance.drift),), ()),
    )
    return tuple(field for field in fields if field.size)


def action_fields(instance: Instance, allocates: bool = False) -> tuple[Field, ...]:
    """What an agent chooses: a `Decision`, and a request for z if it `allocates`."""
    components, products = instance.bom.shape
    fields = (
        Field("order_up_to", "component", (components,)),
        Field("expected_demand", "product", (products * instance.priced,)),
        Field("assemble", "product", (products * allocates,)),
    )
    return tuple(field for field in fields if field.size)
