"""An upper bound from solving each component alone, with a share of each product's cost of unmet demand.

The proof, in the symbols of docs/model.md, first for fixed prices and no discount:
1. Let N be a part's net position after ordering, u the units unmet at the end of a period, K the fixed costs paid, and
   v = w - B'h the cost of a shortage. With the change in W, a period's mean profit is (p - a - B'c_{t+1})'q less
   (c_t - c_{t+1})'N + K + h'x' + v'u.
2. Charge part i a rate g_i >= 0 for each of its units in u. Where that overcharges a product, refund the excess on the
   most that could be unmet: the period's demand or, if it waits, all demand so far. The cost is now a sum over parts.
3. If demand waits, let U be a part's use from an order until the end of the period of arrival. Its stock is then at
   least (N - U)+, and its units in u at least (U - N)+, so N is its whole state. Where c_t > c_{t+1}, what a negative N
   saves is taken out of v.
4. If sales are lost, (U - N)+ is at most the loss in those L + 1 periods together. So a share of g is charged on that
   shortfall, at g / (L + 1), and the rest on use that the firm turns away, which it may choose freely. What the
   starting stock must lose before the first arrival can be charged on its own.
5. Any rates give a lower limit on a part's cost, and so does any average of them. A linear program picks the averages.

With pricing, the parts face the demand of one reference q, on the same luck as the real demand. Demand above it is
stood in for by throwing stock away, with a refund of the holding that it would have saved for L + 1 periods. Demand
below it counts as turned away, with a refund of that charge. Each period takes the q with the most margin and refunds.
Continuous quantities and large counts are rounded to a grid, and the most that this can cost is refunded too.
"""

from typing import Any, NamedTuple

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.decomposition.income import can_list_offers, most_income, most_unmet, unmet_cost
from ato_gym.baselines.bounds.decomposition.one_component import Charges, Component
from ato_gym.baselines.bounds.reliable_supply import with_lead_times
from ato_gym.model.instance import Instance
from ato_gym.model.size import affordable
from ato_gym.model.types import Array

_SCALES = np.r_[0, 2 ** -np.arange(0, 8, 0.5)]
_FORESEEN = (0.0, 0.3, 0.55, 0.75, 0.9, 1.0)
_BUDGETS = (1.0, 0.7, 0.5, 0.3, 0.15, 0.07)
_REFERENCES = (0.7, 0.8, 0.9, 1.0)  # shares of the riskless demand
_REPLICATES = 4
_ENDLESS_SWEEPS = 150  # that a problem usually takes
_SWEEP_SECONDS = 1e-4  # for one component and period
_BUILD_SECONDS = 0.012  # likewise, with its replicates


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


class _View(NamedTuple):
    """The components face this (T, J) expected `demand`, and count this share of their `holding` costs."""

    instance: Instance
    demand: Array
    holding: float = 1.0


def decomposition_seconds(instance: Instance) -> float:
    """One view, with the fewest ways to charge each component."""
    periods = 1 if instance.endless else instance.periods
    return len(instance.components) * (periods * _BUILD_SECONDS + len(_parts(instance)) * _problem_seconds(instance))


def _problem_seconds(instance: Instance) -> float:
    return _SWEEP_SECONDS * (_ENDLESS_SWEEPS if instance.endless else instance.periods)


def _prices_lost_sales(instance: Instance) -> bool:
    """A higher price then turns demand away for less than a lost sale costs, so only a part of that is charged."""
    return instance.lost_sales and bool((instance.upper > instance.lower).any())


def _parts(instance: Instance) -> tuple[float, ...]:
    """The parts of a unit's cost that are usually worth charging."""
    return _BUDGETS[-3:] if _prices_lost_sales(instance) else _BUDGETS[:1]


def decompose(instance: Instance, progress: bool = False) -> dict[str, Any]:
    """The `value`, `ci95` and `exact` of the bound. It tries as many views and charges as the budget allows."""
    views = _views(instance)
    views = views[: affordable(decomposition_seconds(instance), most=len(views), share=0.25)]
    column_seconds = len(views) * len(instance.components) * _problem_seconds(instance)
    most = affordable(column_seconds, most=2 * len(_SCALES) * len(_FORESEEN), least=0, share=0.75)
    columns = [[column for i in range(len(view.instance.bom)) for column in _columns(view, i, most)] for view in views]
    with progress_bar(progress, "bound", sum(map(len, columns)), "problem") as bar:
        bounds = [_bound(view, some, bar) for view, some in zip(views, columns, strict=True)]
    return min(bounds, key=lambda bound: bound["value"])


def _views(instance: Instance) -> list[_View]:
    """Each gives a bound. The likeliest to be the lowest come first."""
    if not (instance.upper > instance.lower).any():
        return [_View(instance, instance.lower)]
    is_listed = instance.lost_sales and can_list_offers(instance)
    views = [_View(instance, instance.riskless_demand if is_listed else instance.lower)]
    if is_listed and instance.endless:
        # What is refunded for demand above the reference grows with the lead time, so having none can be tighter.
        instant = with_lead_times(instance, np.zeros_like(instance.lead_time))
        views += [_View(instant, share * instance.riskless_demand) for share in _REFERENCES]
    return [*views, _View(instance, instance.lower, holding=0.5), _View(instance, instance.lower, holding=0.0)]


def _bound(view: _View, columns: list[_Column], bar: Any) -> dict[str, Any]:
    instance, demand, holding = view

    def build(replicate: int) -> list[Component]:
        return [Component(instance, i, demand, holding, replicate) for i in range(len(instance.components))]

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


def _columns(view: _View, i: int, most: int) -> list[_Column]:
    """Ways to charge component i: its share by holding cost, and the `most` from a grid that are nearest to that."""
    instance = view.instance
    budget = np.maximum(unmet_cost(instance), 0)
    periods, parts, lead = np.arange(len(budget)), instance.bom[i], instance.lead_time[i]
    holding, used = instance.holding_cost[periods], parts > 0
    per_holding = budget / np.maximum(holding @ instance.bom, 1e-300)
    fair = holding[:, i] * (per_holding[:, used].min(axis=1) if used.any() else 0)
    usual = [Charges(part * fair, _FORESEEN[-2] if lead else 0.0) for part in _parts(instance)]

    highest = (budget[:, used] / parts[used]).max(axis=1, initial=0)
    shapes, opening = [highest], []
    if instance.lost_sales and not instance.endless and instance.longest_lead_time:
        shapes.append(np.where(periods >= instance.longest_lead_time, highest, 0))
        opening = [_Column(i, Charges(1.0 * (periods <= t)), t) for t in periods[:lead]]
    splits = _FORESEEN if instance.lost_sales and lead else _FORESEEN[:1]
    grid = [Charges(scale * shape, split) for shape in shapes for scale in _SCALES for split in splits]

    def distance(charges: Charges) -> float:
        ratio = (charges.rate.max() + 1e-300) / (usual[0].rate.max() + 1e-300)
        return float(abs(np.log2(ratio)) + 3 * abs(charges.foreseen - usual[0].foreseen))

    return opening + [_Column(i, charges) for charges in usual + sorted(grid, key=distance)[:most]]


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
