"""The paper's bound, averaged over a family's markets.

Take any multipliers v >= 0 that depend on a period's shock alone, with B'v <= alpha w and a mean equal to the overage
cost. By weak duality in problem (7), no decision gains more in that period than the largest, over q, of

    E[(alpha (p(q) - unit_cost) - B'v)'D]

whatever the market is, and also where D is cut at zero. The multipliers that are best for the file's own market serve
for all, so one linear program a period is enough. With additive noise and no cut, this is each market's own bound.
"""

import math

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.errors import InputError
from ato_gym._utils.intervals import half_width
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.batches import list_cost
from ato_gym.baselines.policies.markets.offers import best_offer, ranges
from ato_gym.baselines.two_stage import unit_cost
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.curves import LinearDemand, LogitDemand
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array
from ato_gym.simulation.scenarios import demands, is_enumerable, scenarios

_REPLICATES, _SCENARIOS, _MARKETS = 6, 256, 512
_LADDER = np.r_[0, 3.0 ** -np.arange(1, 8), -(3.0 ** -np.arange(1, 8))]  # shares of the range of q


def markets_bound(instance: InstanceLike, markets: Array | None = None) -> Bound:
    """No policy, even one that is told the market, earns more on average over (N, 2, J) `markets` or the family."""
    from scipy.stats import qmc

    instance = load_instance(instance)
    if instance.moves:
        require("markets-bound", instance)
    vary, size, exact = ranges(instance, "this bound"), len(instance.products), is_enumerable(instance)
    reason, tables = _why_none(instance), {}
    if not reason and not (tables := cached(_tables, instance)):
        reason = "the paper's bound needs every shortage to cost more than putting off the purchase saves"
    if reason:
        return Bound(math.inf, 0.0, True, "markets", reason)
    if whole_family := markets is None:
        seeds = np.random.default_rng(derive_seed("solve", 0)).spawn(_REPLICATES)
        markets = vary.market(
            np.vstack([qmc.Sobol(2 * size, seed=s).random(_MARKETS) for s in seeds]).reshape(-1, 2, size)
        )
    elif np.shape(markets)[1:] != (2, size):
        raise InputError(f"markets must have the shape (N, 2, {size}), not {np.shape(markets)}")
    periods = zip(tables["grid"], tables["sold"], tables["charge"], strict=True)
    gains = [instance.discount**t * _gains(instance, t, np.asarray(markets), *table) for t, table in enumerate(periods)]
    totals = np.sum(gains, axis=0) + (0 if instance.endless else instance.state_value(instance.initial_state()))
    ci95 = 0.0 if exact else half_width(totals.mean(axis=1))
    if whole_family:
        ci95 = math.hypot(ci95, half_width(totals.mean(axis=0).reshape(_REPLICATES, -1).mean(axis=1)))
    return Bound(float(totals.mean()), ci95, exact and not whole_family, "markets")


def _why_none(instance: Instance) -> str | None:
    cost, slow = instance.procurement_cost, instance.lead_time > 0
    if isinstance(instance.curve, LogitDemand):
        return "no bound is known for logit demand in a varying market"
    if (instance.discount * cost[1:, slow] > cost[:-1, slow]).any():
        return "the paper's bound does not hold where a component with a lead time rises in cost"
    return None


def _tables(instance: Instance) -> dict[str, Array]:
    """Per period, a (G, J) `grid` of mean demands and each replicate's E[D] and E[B'v D] on it. Empty with no v."""
    grids, tables = [], []
    for t in range(1 if instance.endless else instance.periods):
        size, most = instance.typical_sizes[t, len(instance.bom) :], instance.most_mean[t]
        grids.append(np.vstack([np.linspace(0, 3 * size, 96, False), np.geomspace(3 * size, 4 * size + most, 32)]))
        for replicate in range(1 if is_enumerable(instance) else _REPLICATES):
            shocks, chances = scenarios(instance, t, _SCENARIOS, replicate)
            if (multipliers := _multipliers(instance, t, shocks, chances)) is None:
                return {}
            means = np.repeat(grids[-1], len(chances), axis=0)
            rows = np.tile(shocks, (len(grids[-1]), 1))
            drawn = demands(instance, rows, means).reshape(len(grids[-1]), len(chances), -1)
            uncut = drawn if instance.counts else (means * (1 + rows[:, :1]) + rows[:, 1:]).reshape(drawn.shape)
            # Only what the cut adds is sampled; the rest of the mean is known.
            sold, charge = grids[-1] + chances @ (drawn - uncut), multipliers @ instance.bom
            tables.append([sold, chances @ charge * sold + chances @ ((charge - chances @ charge) * drawn)])
    sold, charge = np.moveaxis(np.reshape(tables, (len(grids), -1, 2, *grids[0].shape)), 2, 0)
    return {"grid": np.array(grids), "sold": sold, "charge": charge}


def _multipliers(instance: Instance, t: int, shocks: Array, chances: Array) -> Array | None:
    """(K, I) solution of the dual of problem (7) at the riskless demand."""
    from scipy import optimize, sparse

    bom, curve, lowest = instance.bom, instance.curve, instance.price(t, instance.lower[t])
    if isinstance(curve, LinearDemand):
        lowest = lowest - np.maximum(curve.inverse, 0) @ (instance.upper[t] - instance.lower[t]) / curve.scale[t]
    use = demands(instance, shocks, instance.riskless_demand[t]) @ bom.T
    affordable = sparse.kron(sparse.eye(len(use)), bom.T)
    weight = np.tile(instance.discount * instance.allocation_weights(t, lowest), len(use))
    mean, overage = sparse.kron(chances[None], sparse.eye(len(bom))), overage_costs(instance)[t]
    objective = -(chances[:, None] * use).ravel() * len(use) / (use.max() or 1)
    if instance.lost_sales:  # Stock net of a backlog is then never negative, so a lower mean will do.
        found = optimize.linprog(objective, sparse.vstack([affordable, mean]), np.r_[weight, overage])
    else:
        found = optimize.linprog(objective, affordable, weight, mean, overage)
    return found.x.reshape(use.shape) if found.success else None


def _gains(instance: Instance, t: int, markets: Array, grid: Array, sold: Array, charge: Array) -> Array:
    """(replicates, N) limits on one period's gain.

    Where a price depends on another product's q, that term is replaced by a larger one that touches it at the best
    offer. The products can then be searched one by one, on a grid and on ladders around the best point so far.
    """
    alpha, curve, lower, upper = instance.discount, instance.curve, instance.lower[t], instance.upper[t]
    fall = alpha * curve.inverse / curve.scale[t] if isinstance(curve, LinearDemand) else np.zeros((len(lower),) * 2)
    own, cross, centre = np.diag(fall), fall - np.diag(np.diag(fall)), np.full(len(instance.bom), np.inf)
    centre = best_offer(instance, t, markets, list_cost(instance, t), centre)
    margin = alpha * (instance.price(t, centre) - unit_cost(instance, t))

    def read(table: Array, offer: Array) -> Array:
        demand = instance.true_demand(t, offer, markets)
        return np.stack([np.interp(demand[..., j], grid[:, j], table[:, j]) for j in range(len(lower))], axis=-1)

    def gain(offer: Array, sold: Array, charge: Array) -> Array:
        sales, usual, move = read(sold, offer), read(sold, centre), offer - centre
        allowance = (np.abs(cross).sum(axis=1) * (sales - usual) ** 2 + np.abs(cross).sum(axis=0) * move**2) / 2
        return (margin - own * move) * sales - read(charge, offer) - usual @ cross * move + allowance

    def best_of(offers: Array) -> Array:
        values = np.array([gain(offer, sold.mean(axis=0), charge.mean(axis=0)) for offer in offers])
        return np.take_along_axis(offers, values.argmax(axis=0)[None], axis=0)[0]

    spread = instance.menu(t) if instance.levels else np.linspace(lower, upper, 9)
    offers = spread[:, None] + 0 * centre
    best = best_of(offers if instance.levels else np.vstack([offers, centre[None]]))
    for _ in range(0 if instance.levels or not instance.priced else 3):
        best = best_of(np.clip(best + _LADDER[:, None, None] * (upper - lower), lower, upper))
    return np.array([gain(best, *tables).sum(axis=1) for tables in zip(sold, charge, strict=True)])
