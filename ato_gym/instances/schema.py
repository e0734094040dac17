"""From the file's mapping to an `Instance`, refusing what the model cannot run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ato_gym._utils.errors import InstanceError
from ato_gym.instances.checks import check_instance
from ato_gym.instances.demand_schema import CURVE_KEYS, read_bounds, read_curve, read_noise
from ato_gym.instances.fields import Table, check_text, first, locate
from ato_gym.instances.movement_schema import read_movement
from ato_gym.instances.options_schema import read_counts, read_levels, read_priority, read_targets, read_vary
from ato_gym.instances.supply_schema import read_supply
from ato_gym.model.arrays import each_period
from ato_gym.model.assembly import RULES
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import PAST_FIELDS
from ato_gym.model.types import AnyArray, Array

FORMAT = 1
MAX_PERIODS = 2_000
MAX_COMPONENTS, MAX_PRODUCTS = 2_000, 1_000

_KEYS = ["format", "name", "periods", "discount", "components", "products", "bom"]
_KEYS += ["costs", "demand", "supply", "initial", "endless", "vary", "fitted", "allocation", "priority"]


def parse_instance(mapping: Mapping[str, Any], default_name: str = "instance", folder: Path = Path()) -> Instance:
    """Validate `mapping`, which is left unchanged and may hold NumPy arrays. Its relative paths begin at `folder`."""
    try:
        content = _plain(mapping)
    except RecursionError:
        raise InstanceError("the instance is nested too deeply") from None
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int | float) and version > FORMAT:
        raise InstanceError(f"format is {version}, but this release reads up to format {FORMAT}; upgrade ato-gym")
    top = Table(content, "", _KEYS)
    default_name = default_name.encode(errors="replace").decode()  # A file's name need not be valid Unicode.
    content = top.content = {"format": FORMAT, "name": default_name, **content}
    top.whole("format", 1, FORMAT)
    if not isinstance(content["name"], str):
        raise InstanceError(f"name must be text in quotes, not {content['name']!r}")
    check_text("name", content["name"])
    _check_notes(top)
    periods = top.whole("periods", 1, MAX_PERIODS)
    discount = float(top.shaped("discount", [()], "one number", 1.0))
    if not 0 < discount <= 1:
        raise InstanceError(f"discount is {discount:g}; give a number above 0 and at most 1")
    components, products = top.names("components", MAX_COMPONENTS), top.names("products", MAX_PRODUCTS)
    bom = _read_bom(top, components, products)

    costs = top.table("costs", ["procurement", "assembly", "holding", "shortage", "ordering"])

    def cost(key: str, items: Sequence[str], default: float | None = None) -> Array:
        rows = costs.per_item(key, items, [periods, periods + 1], default)
        return np.vstack([rows, rows[-1:]])[: periods + 1]

    procurement, assembly = cost("procurement", components), cost("assembly", products)
    model, demand = top.variant("demand", "model", CURVE_KEYS)
    curve = read_curve(model, demand, periods, products)
    lower, upper = read_bounds(demand, curve, assembly + each_period(procurement, bom), products)
    supply = read_supply(top, components, periods, "counts" in demand)
    initial = top.table("initial", ["inventory", "backlog", "pipeline", *PAST_FIELDS], optional=True)
    movement = read_movement(top, demand, initial, products, folder)
    ordering = cost("ordering", components, 0.0)[:periods]
    instance = Instance(
        name=content["name"],
        periods=periods,
        discount=discount,
        components=components,
        products=products,
        bom=bom,
        procurement_cost=procurement,
        assembly_cost=assembly,
        holding_cost=cost("holding", components)[:periods],
        shortage_cost=cost("shortage", products)[:periods],
        curve=curve,
        lower=lower,
        upper=upper,
        additive=read_noise(demand, "additive", periods, products),
        multiplicative=read_noise(demand, "multiplicative", periods, ["eps"]),
        initial_inventory=initial.per_item("inventory", components, default=0.0),
        initial_backlog=initial.per_item("backlog", products, default=0.0),
        initial_pipeline=_read_pipeline(initial, supply["lead_time"], components),
        source=json.dumps(content),
        lost_sales=demand.word("unmet", ["backlog", "lost"], "backlog") == "lost",
        counts=read_counts(demand, products),
        ordering_cost=ordering if ordering.any() else None,
        levels=read_levels(demand, lower, upper),
        endless=top.flag("endless"),
        vary=read_vary(top, products),
        allocation=top.word("allocation", RULES, "myopic"),
        priority=read_priority(top, products),
        fill_rate=read_targets(demand, products),
        **supply,
        **movement,
    )
    check_instance(instance)
    return instance


def _plain(value: Any, null: float | None = None) -> Any:
    """A copy in the types that JSON has. Within `capacity`, null means no limit."""
    if isinstance(value, Mapping):
        return {key: _plain(item, np.inf if key == "capacity" else null) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _plain(item, null) for item in value]
    if isinstance(value, int) and abs(value) > 1e300:
        return np.nan
    return null if value is None else value


def _check_notes(top: Table) -> None:
    """`fit` leaves notes under [fitted]. They play no part in the model, and are only kept."""
    try:
        json.dumps({**top.get("fitted", {})}, allow_nan=False)
    except (TypeError, ValueError):
        raise InstanceError("fitted must be a table of text and finite numbers; put a date in quotes") from None


def _read_bom(top: Table, components: Sequence[str], products: Sequence[str]) -> Array:
    if isinstance(top.get("bom"), Mapping):
        by_product = top.table("bom", products)
        for product in products:
            by_product.get(product)
        return np.column_stack([by_product.per_item(product, components, default=0.0) for product in products])
    shape = (len(components), len(products))
    bom = top.shaped("bom", [shape], f"{shape[0]} rows (one per component) of {shape[1]} (one per product)")
    if (index := first(bom < 0)) is not None:
        raise InstanceError(
            f"bom: {products[index[1]]!r} takes a negative amount of {components[index[0]]!r}; give 0 or more"
        )
    return bom


def _read_pipeline(initial: Table, lead_time: AnyArray, components: Sequence[str]) -> Array:
    longest = int(lead_time.max())
    if "pipeline" not in initial or initial.get("pipeline") == []:
        return np.zeros((longest, len(components)))
    if not longest:
        raise InstanceError("initial.pipeline needs a lead time; add supply.lead_time, or remove the pipeline")
    pipeline = initial.per_item("pipeline", components, [longest], 0.0)
    if (index := first((pipeline > 0) & (np.arange(longest)[:, None] >= lead_time))) is not None:
        raise InstanceError(
            f"initial.pipeline of {locate(index, components)} cannot be in transit with a lead time of "
            f"{lead_time[index[1]]}; make it 0"
        )
    return pipeline
