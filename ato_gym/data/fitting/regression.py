"""A robust regression of sales on prices, under the constraint that revenue is concave.

It works on sales and prices relative to each product's typical ones, so that its coefficients are elasticities and
products of any size weigh alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from ato_gym.data.fitting.concavity import make_concave, with_room
from ato_gym.data.readers.history import History
from ato_gym.model.types import AnyArray, Array

STILL_PRICE = 0.01  # A price that varies by less than this share tells nothing about other products.
_HUBER = 2.0  # Residuals beyond this many robust standard deviations count linearly.
_INTERMITTENT = 0.25  # share of periods that sell nothing
_LEAST_SCALE = 0.05
_ROUNDS = 12
_CENSORED_ROUNDS = 40


@dataclass(frozen=True)
class Settings:
    """How flexible a fit is."""

    shrinkage: float = np.inf  # pull of the cross-price effects towards 0; infinite for none at all
    half_life: float = np.inf  # age, in periods with sales, at which a period counts half
    harmonics: int = 0  # sine and cosine pairs in the seasonal factor
    season: float = 1.0  # periods per cycle
    use_prices: bool = True
    robust: bool = True  # whether spikes count less

    def recency(self, count: int) -> Array:
        """(count,) weights of the periods, oldest first."""
        return 0.5 ** (np.arange(count)[::-1] / self.half_life)


@dataclass(frozen=True, eq=False)
class DemandFit:
    """Expected sales are scale(time) * (level - slope @ (price - centre))."""

    level: Array  # (J,)
    slope: Array  # (J, J)
    centre: Array  # (J,) typical prices
    waves: Array  # (2 * harmonics,)
    settings: Settings
    constrained: bool  # whether concavity changed the fit
    spread: Array  # (J,) standard deviation of demand, where stock ran out at times

    @property
    def intercept(self) -> Array:
        return self.level + self.slope @ self.centre

    @property
    def elasticity(self) -> Array:
        """(J,) percent of sales lost per percent on the product's own price, at typical prices."""
        return np.diag(self.slope) * self.centre / self.level

    def scale(self, time: AnyArray) -> Array:
        return np.maximum(1 + _waves(time, self.settings) @ self.waves, _LEAST_SCALE)

    def predict(self, history: History) -> Array:
        """(N, J) expected sales at the history's prices, never below 0."""
        return self.scale(history.time)[:, None] * np.maximum(self.intercept - history.price @ self.slope.T, 0)

    def demand_in(self, history: History) -> tuple[Array, Array]:
        """(N, J) mean and variance of each period's demand given its record: the sales and 0, unless stock ran out."""
        return hidden_demand(history, self.predict(history), self.spread)

    def weights(self, history: History) -> Array:
        """(N, J) how much each record counts; 0 where there is none."""
        return self.settings.recency(len(history))[:, None] * history.seen


def robust_spread(residual: Array) -> Array:
    """(J,) standard deviations of (N, J) residuals, NaN where missing, that a few spikes do not move."""
    size, count = np.sort(np.abs(residual), axis=0), (~np.isnan(residual)).sum(axis=0)  # NaN sorts last.
    middle = np.take_along_axis(size, np.array([(count - 1) // 2, count // 2]), axis=0)
    return 1.4826 * np.nan_to_num(middle.mean(axis=0))


def hidden_demand(history: History, mean: Array, std: Array) -> tuple[Array, Array]:
    """(N, J) mean and variance of each demand given the record, if demand is normal with this `mean` and (J,) `std`."""
    from scipy.special import erfcx

    sold, std = history.quantity, np.maximum(std, 1e-9)
    least = sold - 0.5 * history.whole  # A count of 3 stands for 2.5 to 3.5.
    edge = np.clip(np.where(history.censored & (sold > 0), (least - mean) / std, -np.inf), -20, 1e3)
    hazard = np.sqrt(2 / np.pi) / erfcx(edge / np.sqrt(2))
    expected = np.where(history.censored, np.maximum(mean + std * hazard, sold), sold)
    return expected, history.censored * std**2 * np.clip(1 + hazard * (edge - hazard), 0, 1)


def fit_demand(history: History, settings: Settings, concave: bool = True, weights: Array | float = 1.0) -> DemandFit:
    """Huber regression by reweighted least squares, alternating between the curve and the seasonal factor.

    Where stock ran out, each round also replaces sales by the demand that the fit so far expects (the EM algorithm).
    """
    count, size = history.quantity.shape
    sales = np.nan_to_num(history.quantity)
    age = weights * settings.recency(count)
    base = age[:, None] * history.seen
    typical = np.maximum((base * sales).sum(axis=0) / np.maximum(base.sum(axis=0), 1e-300), 1e-9)
    centre = age @ history.price / age.sum()
    sales = sales / typical
    discount = 1 - history.price / centre
    prices, free, penalty = _structure(history, settings, age @ discount**2 / age.sum())
    design = np.insert(discount.T[prices], 0, 1.0, axis=1)  # (J, 1 + K, N)
    waves = _waves(history.time, settings)

    # Where many periods sell nothing, every sale looks like a spike, and only least squares finds the mean.
    reach = np.where((history.idle_share <= _INTERMITTENT) & settings.robust, _HUBER, np.inf)
    usual = np.maximum(robust_spread(history.quantity / typical), 1e-6)
    weight = base / np.maximum(sales / (reach * usual), 1)  # The first round must not be led by the spikes either.
    scale = np.ones(count)
    amplitudes = np.zeros(waves.shape[1])
    constrained = False
    cut_short = history.censored.any(axis=0)
    rounds = _CENSORED_ROUNDS if cut_short.any() else _ROUNDS
    noise = np.where(cut_short, sales.std(axis=0) + 0.1, 0.0)
    for step in range(rounds):
        rows = scale * design
        coefficients, gram = _ridge_regression(rows, sales, weight, free, penalty)
        residual = sales - np.einsum("jk,jkn->nj", coefficients, rows)
        spread = np.maximum(robust_spread(np.where(history.seen, residual, np.nan)), 1e-6)
        if concave and settings.use_prices and step >= rounds - 3:
            precision = np.maximum(spread, 0.01)[:, None, None] ** -2
            unconstrained = coefficients
            coefficients = make_concave(unconstrained, gram * precision, free, typical * centre)
            constrained |= bool((coefficients != unconstrained).any())
        curve = np.einsum("jk,jkn->nj", coefficients, design)
        if settings.harmonics and step < rounds - 1:
            trust = weight / np.maximum(spread, 0.01) ** 2
            normal = (waves.T * (trust * curve**2).sum(axis=1)) @ waves
            amplitudes = np.linalg.lstsq(normal, waves.T @ (trust * curve * (sales - curve)).sum(axis=1), rcond=None)[0]
            scale = np.maximum(1 + waves @ amplitudes, _LEAST_SCALE)
        if cut_short.any():
            mean = scale[:, None] * curve
            demand, variance = hidden_demand(history, typical * mean, typical * noise)
            sales = np.nan_to_num(demand) / typical
            squares = np.minimum(
                (sales - mean) ** 2 + variance / typical**2, (1.5 * reach * np.maximum(noise, 1e-6)) ** 2
            )
            noise = cut_short * np.sqrt((base * squares).sum(axis=0) / np.maximum(base.sum(axis=0), 1e-300))
            spread = np.maximum(spread, noise)
        weight = base / np.maximum(np.abs(sales - scale[:, None] * curve) / (reach * spread), 1)
    level = typical * np.maximum(coefficients[:, 0], 1e-3)
    slope = np.zeros((size, size))
    np.put_along_axis(slope, prices, typical[:, None] * coefficients[:, 1:] / centre[prices], axis=1)
    return DemandFit(level, slope, centre, amplitudes, settings, constrained, typical * noise)


def _ridge_regression(rows: Array, sales: Array, weight: Array, free: AnyArray, penalty: Array) -> tuple[Array, Array]:
    """Each product's (J, 1 + K) coefficients on its (J, 1 + K, N) `rows`, and the matrices of its normal equations."""
    share = weight / np.maximum(weight.sum(axis=0), 1e-300)
    weighted = share.T[:, None, :] * rows
    gram = weighted @ rows.swapaxes(1, 2) * (free[:, :, None] & free[:, None, :])
    gram += (penalty + ~free + 1e-10)[:, :, None] * np.eye(free.shape[1])
    return np.linalg.solve(gram, weighted @ sales.T[..., None] * free[..., None])[..., 0], gram


def with_spikes(history: History, fit: DemandFit) -> DemandFit:
    """The curve, scaled so that it sells as much as the history did. A robust fit leaves the spikes out."""
    weight = fit.weights(history)
    sold = np.nansum(weight * fit.demand_in(history)[0], axis=0)
    uplift = np.maximum(sold, 1e-300) / np.maximum((weight * fit.predict(history)).sum(axis=0), 1e-300)
    return replace(fit, level=uplift * fit.level, slope=with_room(uplift[:, None] * fit.slope))


def _waves(time: AnyArray, settings: Settings) -> Array:
    angle = 2 * np.pi * np.outer(time, np.arange(1, settings.harmonics + 1)) / settings.season
    return np.hstack([np.cos(angle), np.sin(angle)])


def _structure(history: History, settings: Settings, variance: Array) -> tuple[AnyArray, AnyArray, Array]:
    """The (J, K) prices that each product's sales depend on: all, or its own.

    Then, for the level and those, (J, 1 + K) masks of the coefficients that may be other than 0, and ridge penalties.
    """
    own = np.arange(len(variance))[:, None]
    prices = np.tile(own.T, (len(own), 1)) if np.isfinite(settings.shrinkage) else own
    moves = history.price_variation >= STILL_PRICE
    cross = moves[own] & moves[prices] & (prices != own)
    penalty = np.where(cross, settings.shrinkage, 0) * (variance[prices] + variance.mean()) / 2
    free = ((prices == own) | cross) & settings.use_prices
    return prices, np.insert(free, 0, True, axis=1), np.insert(penalty, 0, 0.0, axis=1)
