"""The costs of a fitted instance: what the user gave, and assumptions for the rest."""

from dataclasses import dataclass

import numpy as np

from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import Parts
from ato_gym.model.types import Array

_RECENT = 8  # The unit cost is the median of this many latest records, so one deal or typo does not set it.
ASSUMED = "ASSUMED"


@dataclass(frozen=True)
class Rates:
    """What stands in for a cost that no table gives."""

    cost_share: float = 0.6  # of the typical price
    holding_rate: float = 0.01  # of a component's cost, per period
    shortage_rate: float = 0.25  # of the typical price, per period of waiting or per lost sale


@dataclass(frozen=True, eq=False)
class Cost:
    """One kind of cost, with where each item's figure comes from."""

    items: tuple[str, ...]
    values: Array
    origins: tuple[str, ...]

    @property
    def assumed(self) -> list[str]:
        return [item for item, origin in zip(self.items, self.origins, strict=True) if origin.startswith(ASSUMED)]


def complete_costs(history: History, price: Array, parts: Parts, rates: Rates) -> dict[str, Cost]:
    """The four costs of the instance file, by key. `price` is each product's typical one."""
    unit_cost = _recent_costs(history)
    share = f"{ASSUMED}: {100 * rates.cost_share:g}% of the typical price (--cost-share)"
    guesses: list[tuple[Array, str]]
    if parts.to_stock:
        guesses = [(unit_cost, "the median of the latest unit costs in the sales"), (rates.cost_share * price, share)]
    else:
        whole = np.where(np.isnan(unit_cost), rates.cost_share * price, unit_cost)
        guesses = [(_even_shares(parts, whole), f"{ASSUMED}: an even share of its products' unit cost")]
    procurement = _first_known(parts.components, parts.given["cost"], guesses)

    rest = np.maximum(unit_cost - procurement.values @ parts.bom, 0)
    guesses = [(np.zeros(len(price)), f"{ASSUMED}: none")]
    if not parts.to_stock:
        guesses.insert(0, (rest, f"{ASSUMED}: the unit cost in the sales, less the components"))
    holding = f"{ASSUMED}: {100 * rates.holding_rate:g}% of its cost (--holding-rate)"
    carrying = [(parts.given["holding_share"] * procurement.values, "your table's share of its cost")]
    carrying.append((rates.holding_rate * procurement.values, holding))
    shortage = f"{ASSUMED}: {100 * rates.shortage_rate:g}% of the typical price (--shortage-rate)"
    return {
        "procurement": procurement,
        "assembly": _first_known(history.products, parts.given["assembly"], guesses),
        "holding": _first_known(parts.components, parts.given["holding"], carrying),
        "shortage": _first_known(history.products, parts.given["shortage"], [(rates.shortage_rate * price, shortage)]),
    }


def assumed_prices(history: History, parts: Parts, rates: Rates) -> Array:
    """(J,) prices for sales that have none: those of which the unit costs are the usual share, or else 1."""
    listed = np.nan_to_num(parts.given["cost"]) @ parts.bom + np.nan_to_num(parts.given["assembly"])
    unit_cost = np.fmax(_recent_costs(history), listed)
    return np.where(unit_cost > 0, unit_cost / (rates.cost_share or 1.0), 1.0)


def _recent_costs(history: History) -> Array:
    """(J,) unit costs from the sales; NaN where they have none."""
    recorded = [column[~np.isnan(column)][-_RECENT:] for column in history.unit_cost.T]
    return np.array([np.median(values) if len(values) else np.nan for values in recorded])


def _even_shares(parts: Parts, unit_cost: Array) -> Array:
    """(I,) costs that spread what is left of each product's cost over its components without one."""
    unknown = np.isnan(parts.given["cost"])
    left = np.maximum(
        unit_cost - np.nan_to_num(parts.given["cost"]) @ parts.bom - np.nan_to_num(parts.given["assembly"]), 0
    )
    each = left / np.maximum(unknown @ parts.bom, 1e-12)
    users = parts.bom > 0
    return users @ each / np.maximum(users.sum(axis=1), 1)


def _first_known(items: tuple[str, ...], given: Array, guesses: list[tuple[Array, str]]) -> Cost:
    sources = [(given, "from your table"), *guesses]
    picks = [next((values[k], why) for values, why in sources if not np.isnan(values[k])) for k in range(len(items))]
    return Cost(items, np.array([value for value, _ in picks]), tuple(why for _, why in picks))
