"""Reading the [demand] table: the curve, the bounds on expected demand and the noise."""

from collections.abc import Sequence

import numpy as np

from ato_gym._utils.errors import InstanceError
from ato_gym.instances.fields import SMALLEST_DIVISOR, Table, first, locate
from ato_gym.model.curves import Curve, FixedDemand, LinearDemand, LogitDemand
from ato_gym.model.noise import DiscreteNoise, Noise, NormalNoise, no_noise
from ato_gym.model.types import Array

MAX_OUTCOMES = 10_000
DEFAULT_LOWER, DEFAULT_UPPER = 0.7, 2.0  # shares of the riskless demand, as in the paper's study

_SHARED = ["additive", "multiplicative", "counts", "unmet", "levels", "fill_rate", "drift", "history", "window"]
_PRICED = ["scale", "lower", "upper", *_SHARED]
CURVE_KEYS = {
    "linear": ["intercept", "slope", *_PRICED],
    "logit": ["market", "utility", "sensitivity", *_PRICED],
    "fixed": ["mean", "price", *_SHARED],
}


def read_curve(model: str, demand: Table, periods: int, products: Sequence[str]) -> Curve:
    if model == "fixed":
        return FixedDemand(
            *(demand.per_item(key, products, [periods, periods + 1])[:periods] for key in ("mean", "price"))
        )
    scale = demand.shaped("scale", [(), (periods,)], f"one number per period ({periods})", 1.0) * np.ones(periods)
    if (index := first(scale < SMALLEST_DIVISOR)) is not None:
        raise InstanceError(f"demand.scale in period {index[0]} is {scale[index]:g}; give a positive number")
    if model == "logit":
        market = float(demand.shaped("market", [()], "one number"))
        sensitivity = demand.per_item("sensitivity", products)
        if market < SMALLEST_DIVISOR:
            raise InstanceError(f"demand.market is {market:g}; give a positive number")
        if (index := first(sensitivity < SMALLEST_DIVISOR)) is not None:
            raise InstanceError(f"demand.sensitivity of {locate(index, products)} is 0; give a positive number")
        return LogitDemand(market, demand.per_item("utility", products, signed=True), sensitivity, scale)
    size = len(products)
    slope = demand.shaped("slope", [(), (size,), (size, size)], f"{size} numbers or a {size} x {size} matrix")
    slope = slope if slope.ndim == 2 else np.eye(size) * slope
    own = np.diag(slope)
    if (index := first(own < SMALLEST_DIVISOR)) is not None:
        raise InstanceError(
            f"demand.slope of {locate(index, products)} is {own[index]:g}, so revenue is not concave; "
            "give a positive slope"
        )
    curve = LinearDemand(demand.per_item("intercept", products, signed=True), slope, scale)
    if curve.is_independent:
        return curve
    values, vectors = np.linalg.eigh((slope + slope.T) / np.sqrt(np.outer(own, own)))
    if values[0] <= 1e-9:
        worst = " and ".join(repr(products[j]) for j in sorted(np.argsort(-np.abs(vectors[:, 0]))[:2]))
        raise InstanceError(
            f"demand.slope: revenue is not concave, mostly because of {worst}; make the cross-price terms smaller "
            "until slope plus its transpose is positive definite"
        )
    return curve


def read_bounds(demand: Table, curve: Curve, unit_cost: Array, products: Sequence[str]) -> tuple[Array, Array]:
    """(T, J) lower and upper bounds on expected demand."""
    if isinstance(curve, FixedDemand):
        return curve.mean, curve.mean
    periods = len(curve.scale)
    bounds = {key: demand.per_item(key, products, [periods]) for key in ("lower", "upper") if key in demand}
    if len(bounds) < 2:
        best = np.array([curve.riskless_demand(t, unit_cost[t]) for t in range(periods)])
        if (index := first(best <= 1e-12 * np.abs(best).max())) is not None:
            raise InstanceError(
                f"demand.lower and demand.upper have no default: {locate(index, products)} cannot be sold at a "
                f"profit (a unit costs {unit_cost[index]:g}); give both bounds, or lower its costs"
            )
        lower = bounds.setdefault("lower", np.minimum(DEFAULT_LOWER * best, bounds.get("upper", np.inf)))
        room = np.clip([curve.headroom(t, lower[t], best[t]) for t in range(periods)], 0, DEFAULT_UPPER - 1)
        bounds.setdefault("upper", np.maximum(best * (1 + room[:, None]), lower))
    lower, upper = bounds["lower"], bounds["upper"]
    if (index := first(lower > upper)) is not None:
        raise InstanceError(
            f"demand.lower of {locate(index, products)} is {lower[index]:g}, above demand.upper ({upper[index]:g}); "
            "lower the one or raise the other"
        )
    if isinstance(curve, LogitDemand):
        if (index := first(lower < SMALLEST_DIVISOR)) is not None:
            raise InstanceError(
                f"demand.lower of {locate(index, products)} is 0, where a logit price is infinite; make it positive"
            )
        market = curve.market * curve.scale
        if (index := first(upper.sum(axis=1) >= market)) is not None:
            raise InstanceError(
                f"demand.upper sums to {upper[index].sum():g} in period {index[0]}, but market * scale is only "
                f"{market[index]:g}; lower the bounds or raise demand.market"
            )
    return lower, upper


def read_noise(demand: Table, key: str, periods: int, items: Sequence[str]) -> Noise:
    """The additive or multiplicative noise, as a deviation from its mean."""
    if key not in demand:
        return no_noise(periods, len(items))
    variants = {"normal": ["std", "clip", "correlation"], "discrete": ["values", "probabilities"]}
    kind, table = demand.variant(key, "distribution", variants)
    if kind == "discrete":
        return _read_discrete(table, periods, items, mean=float(key == "multiplicative"))
    std = table.per_item("std", items, [periods])
    clip = table.per_item("clip", items, [periods]) if "clip" in table else 3 * std
    correlation = _read_correlation(table, len(items)) if "correlation" in table else np.eye(len(items))
    return NormalNoise(std, clip, correlation) if (std * clip).any() else no_noise(periods, len(items))


def _read_correlation(table: Table, size: int) -> Array:
    correlation = table.shaped("correlation", [(size, size)], f"a {size} x {size} matrix")
    if not (np.allclose(correlation, correlation.T) and np.allclose(np.diag(correlation), 1)):
        raise InstanceError(f"{table.key('correlation')} must be symmetric with ones on its diagonal")
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InstanceError(f"{table.key('correlation')} is not positive semidefinite; make the correlations weaker")
    return correlation


def _read_discrete(table: Table, periods: int, items: Sequence[str], mean: float) -> DiscreteNoise:
    count, size = table.numbers("probabilities").size, len(items)
    if not 1 <= count <= MAX_OUTCOMES:
        raise InstanceError(f"{table.key('probabilities')} has {count:,} entries; give from 1 to {MAX_OUTCOMES:,}")
    chances = table.shaped("probabilities", [(count,)], "a flat list")
    if chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
        raise InstanceError(
            f"{table.key('probabilities')} must be 0 or more and sum to 1; "
            f"the smallest is {chances.min():g} and the sum is {chances.sum():g}"
        )
    if periods * count * size > 20_000_000:
        raise InstanceError(f"{table.key('values')}: periods x outcomes x products is past the limit of 20 million")
    shapes: list[tuple[int, ...]] = [(count, size), (periods, count, size)]
    if size == 1:
        shapes += [(count,), (periods, count)]
    expected = f"{count} outcomes (one per probability) of {size} each, or {periods} such tables"
    values = table.shaped("values", shapes, expected).reshape(-1, count, size)
    values, chances = values[:, chances > 0], chances[chances > 0] / chances.sum()
    means = chances @ values
    if (index := first(np.abs(means - mean) > 1e-6 * np.abs(values).max(axis=1))) is not None:
        place = locate(index if len(values) > 1 else index[1:], items)
        raise InstanceError(
            f"{table.key('values')} of {place} have mean {means[index]:g}, not {mean:g}; "
            f"subtract {means[index] - mean:g} from each"
        )
    return DiscreteNoise(np.broadcast_to(values - means[:, None], (periods, *values.shape[1:])).copy(), chances)
