"""An upper bound from solving each component alone, with a share of each product's cost of unmet demand.

A linear program picks the shares. docs/whole-units.md has the proof.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.decomposition.income import can_list_offers, most_income, most_unmet, unmet_cost
from ato_gym.baselines.bounds.decomposition.one_component import Charges, Component
from ato_gym.baselines.bounds.reliable_supply import with_lead_times
from ato_gym.model.instance import Instance
from ato_gym.model.size import is_large
from ato_gym.model.types import Array

_SCALES = np.r_[0, 2 ** -np.arange(0, 8, 0.5)]
_FORESEEN = (0.0, 0.3, 0.55, 0.75, 0.9, 1.0)
_BUDGETS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.07)
_REFERENCES = (0.7, 0.8, 0.9, 1.0)  # shares of the riskless demand
_REPLICATES = 4
_MOST_ITEMS, _MOST_PRICED = 60, 15


class _Column(NamedTuple):
    """One way to charge a component."""

    component: int
    charges: Charges
    opening: int | None = None  # if given, it charges only for what the start must lose up to this period

    def cost(self, components: list[Component]) -> float:
        component = components[self.component]
        if self.opening is None:
            return component.least_cost(self.charges)
        return self.charges.rate[0] * component.short_at_first[self.opening]


def is_coarse(instance: Instance) -> bool:
    """Whether the components' shares go by their holding costs, for lack of time to try many."""
    return is_large(instance, _MOST_PRICED if _prices_lost_sales(instance) else _MOST_ITEMS)


def _prices_lost_sales(instance: Instance) -> bool:
    """A higher price then turns demand away for less than a lost sale costs, so only a part of that is charged."""
    return instance.lost_sales and bool((instance.upper > instance.lower).any())


def decompose(instance: Instance, progress: bool = False) -> dict[str, Any]:
    """The `value`, `ci95` and `exact` of the bound."""
    views = [(instance, instance.lower, 1.0)]
    if (instance.upper > instance.lower).any():
        is_listed = instance.lost_sales and can_list_offers(instance)
        views = [(instance, instance.riskless_demand if is_listed else instance.lower, 1.0)]
        if not is_coarse(instance):
            views += [(instance, instance.lower, 0.5), (instance, instance.lower, 0.0)]
        if is_listed and instance.endless and sum(instance.bom.shape) <= _MOST_ITEMS:
            # What is refunded for demand above the reference grows with the lead time, so having none can be tighter.
            instant = with_lead_times(instance, 0 * instance.lead_time)
            views += [(instant, share * instance.riskless_demand, 1.0) for share in _REFERENCES]
    with progress_bar(progress, "bound", sum(len(list(_columns(view[0]))) for view in views), "problem") as bar:
        return min((_bound(*view, bar) for view in views), key=lambda bound: bound["value"])


def _bound(instance: Instance, demand: Array, holding: float, bar: Any) -> dict[str, Any]:
    """The bound in which the components face `demand` and count this share of their `holding` costs."""

    def build(replicate: int) -> list[Component]:
        return [Component(instance, i, demand, holding, replicate) for i in range(len(instance.components))]

    columns = list(_columns(instance))
    components, costs = build(0), np.zeros(len(columns))
    for k, column in enumerate(columns):
        costs[k] = column.cost(components)
        bar.update()
    saving, tried = np.transpose([component.saving for component in components]) @ instance.bom, []
    for part in _BUDGETS if _prices_lost_sales(instance) else _BUDGETS[:1]:
        shares, charged = _best_shares(instance, columns, costs, part)
        tried.append((most_income(instance, demand, saving, charged), shares))
    income, shares = min(tried, key=lambda pair: pair[0] - pair[1] @ costs)
    if all(component.exact for component in components):
        return {"value": income - shares @ costs, "ci95": 0.0, "exact": True}
    samples = map(build, range(1, 1 + _REPLICATES))
    values = [income - sum(shares[k] * columns[k].cost(sample) for k in np.flatnonzero(shares)) for sample in samples]
    return {"value": np.mean(values), "ci95": half_width(values), "exact": False}


def _columns(instance: Instance) -> Iterator[_Column]:
    budget = np.maximum(unmet_cost(instance), 0)
    periods, coarse = np.arange(len(budget)), is_coarse(instance)
    has_opening = instance.lost_sales and not instance.endless
    fair = budget / np.maximum(instance.holding_cost[periods] @ instance.bom, 1e-300)
    for i, (parts, lead) in enumerate(zip(instance.bom, instance.lead_time, strict=True)):
        if coarse:
            least = fair[:, parts > 0].min(axis=1) if parts.any() else 0
            for part in _BUDGETS[-3:] if _prices_lost_sales(instance) else _BUDGETS[:1]:
                yield _Column(i, Charges(part * least * instance.holding_cost[periods, i], _FORESEEN[-2] * (lead > 0)))
            continue
        most = (budget[:, parts > 0] / parts[parts > 0]).max(axis=1, initial=0)
        shapes = [most]
        if has_opening and instance.longest_lead_time:
            shapes.append(most * (periods >= instance.longest_lead_time))
            yield from (_Column(i, Charges(1.0 * (periods <= t)), t) for t in periods[:lead])
        splits = _FORESEEN if instance.lost_sales and lead else _FORESEEN[:1]
        yield from (_Column(i, Charges(k * shape, split)) for shape in shapes for k in _SCALES for split in splits)


def _best_shares(instance: Instance, columns: list[_Column], costs: Array, part: float) -> tuple[Array, Array]:
    """The columns' weights, and their (T, J) charge on a unit unmet. Any beyond this `part` of its cost is refunded."""
    from scipy import sparse
    from scipy.optimize import linprog

    budget = part * unmet_cost(instance)
    loads = [sparse.csr_array(np.kron(c.charges.rate, instance.bom[c.component])[None]) for c in columns]
    charged = sparse.vstack(loads).T
    mixes = np.arange(len(instance.bom))[:, None] == [c.component if c.opening is None else -1 for c in columns]
    unlimited = instance.endless and not instance.lost_sales
    result = linprog(
        np.r_[-costs, most_unmet(instance).ravel()],
        A_ub=sparse.hstack([charged, -sparse.identity(budget.size)]),
        b_ub=budget.ravel(),
        A_eq=np.pad(1.0 * mixes, ((0, 0), (0, budget.size))),
        b_eq=np.ones(len(mixes)),
        bounds=[(0, None)] * len(columns) + [(0, 0 if unlimited else None)] * budget.size,
    )
    if not result.success:
        raise SolverError(f"the bound of {instance.name!r} could not be found: {result.message}")
    shares = result.x[: len(columns)]
    return shares, (charged @ shares).reshape(budget.shape)
