"""The [fitted] table of an instance file, which says what it was made from, and so what was typed in since."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, InstanceError
from ato_gym.data.readers.periods import Calendar
from ato_gym.data.readers.table import Layout
from ato_gym.instances.fields import Table
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

_BY_NAME = ["where", "columns", "prices", "assumed", "measures"]
_KEYS = [
    "last_period",
    "period_length",
    "per",
    "rows",
    "one_per_row",
    "ignore",
    "whole",
    "assumed_stock",
    "replay",
    *_BY_NAME,
]
_NEVER_FITTED = ("discount", "endless", "allocation", "priority")
_TYPED_IN = {
    "supply": ("lead_time", "capacity", "minimum_order", "batch", "failure", "recovery"),
    "costs": ("ordering",),
    "demand": ("fill_rate", "levels"),
}


@dataclass(frozen=True, eq=False)
class Origin:
    last_period: str
    period_length: str
    per: str | None
    layout: Layout  # the choices that gave the sales their meaning
    prices: dict[str, Array]  # each product's lowest and highest
    assumed: dict[str, list[str]]  # by cost, the items whose figure is still the assumed one
    measures: dict[str, str]  # of the components that are not counted in pieces
    whole: AnyArray  # (I,) mask of the components that are ordered in whole pieces
    assumed_stock: AnyArray  # (I,) mask of those whose starting stock is still the assumed one

    def calendar(self, period: int) -> Calendar:
        """The calendar that starts with the instance's `period`."""
        last = Calendar.starting(self.last_period, self.period_length)
        return replace(last, origin=last.origin + (period + 1) * last.step)


def origin_of(instance: Instance) -> Origin | None:
    """None if `fit` did not write the instance."""
    if "fitted" not in (content := instance.to_dict()):
        return None
    table = Table(content["fitted"], "fitted", _KEYS)
    try:
        where, columns, prices, assumed, measures = (dict(table.get(key, {})) for key in _BY_NAME)
        columns = {role: str(name) for role, name in columns.items()}
        layout = Layout(
            columns,
            where=where,
            rows=table.content.get("rows"),
            ignore=list(table.get("ignore", [])),
            one_per_row=table.flag("one_per_row"),
        )
        stock = dict(table.get("assumed_stock", {}))
        return Origin(
            last_period=str(table.get("last_period")),
            period_length=str(table.get("period_length")),
            per=table.content.get("per"),
            layout=layout,
            prices={name: np.array(ends, float).reshape(2) for name, ends in prices.items()},
            assumed={key: items for key in assumed if (items := _unchanged(instance, key, assumed[key]))},
            measures={name: str(measure) for name, measure in measures.items()},
            whole=np.isin(instance.components, list(table.get("whole", []))),
            assumed_stock=instance.initial_inventory == [stock.get(name, np.nan) for name in instance.components],
        )
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):
        raise InstanceError("the [fitted] table is not as `ato-gym fit` wrote it; fit again, or remove it") from None


def _unchanged(instance: Instance, key: str, values: Mapping[str, float]) -> list[str]:
    items = instance.components if key in ("procurement", "holding") else instance.products
    costs = getattr(instance, f"{key}_cost")[0]
    return [item for item, cost in zip(items, costs, strict=True) if item in values and cost == values[item]]


def lost_edits(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The keys of the `old` file's mapping that say something which the `new` one does not."""
    lost = [key for key in _NEVER_FITTED if key in old]
    for section, keys in _TYPED_IN.items():
        before, now = old.get(section, {}), new.get(section, {})
        lost += [f"{section}.{key}" for key in keys if key in before and not _is_kept(before[key], now.get(key))]
    for key, assumed in old.get("fitted", {}).get("assumed", {}).items():
        typed = old.get("costs", {}).get(key, assumed)
        still_assumed = new["fitted"].get("assumed", {}).get(key, {})
        if any(
            not isinstance(typed, Mapping) or typed.get(item) != assumed[item]
            for item in assumed.keys() & still_assumed
        ):
            lost.append(f"costs.{key}")
    return lost


def _is_kept(before: Any, now: Any) -> bool:
    """Whether every item that had a figure has one still. It may be a newer one, from the parts list."""
    if isinstance(before, Mapping) and now is not None:
        return all(item in now and not isinstance(value, Mapping) for item, value in before.items())
    return now is not None
