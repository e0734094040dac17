"""Choosing a fit's flexibility, and measuring its error, by predicting periods that it has not seen."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ato_gym._utils.intervals import half_width
from ato_gym.data.fitting.regression import DemandFit, Settings, fit_demand
from ato_gym.data.readers.history import History
from ato_gym.model.types import Array

_SHRINKAGES = (np.inf, 3.0, 1.0, 0.3, 0.1, 0.0)
_HALF_LIVES = (np.inf, 104.0, 52.0, 26.0, 13.0)
_HARMONICS = (1, 2, 3, 4, 6)
_FOLDS = 5
_WORTH_IT = 0.995  # A more flexible setting must cut the error to this share.


def best_fit(
    history: History, season: float | None, cross_prices: bool, robust: bool, use_prices: bool = True
) -> DemandFit:
    """The fit whose settings best predict the later half of `history`, each block from the periods before it."""
    size = len(history.products)
    choices: dict[str, list[float]] = {"half_life": [life for life in _HALF_LIVES if not len(history) < life < np.inf]}
    if season:
        choices = {"harmonics": [count for count in _HARMONICS if count <= season / 2], **choices}
    if cross_prices and size > 1:
        choices["shrinkage"] = [pull for pull in _SHRINKAGES if pull or len(history) > 4 * size]
    best = Settings(harmonics=1 if season else 0, season=season or 1.0, use_prices=use_prices, robust=robust)
    errors = {best: _forward_error(history, best)}
    for name in [*choices, *choices]:  # One setting at a time, twice over.
        for value in choices[name]:
            trial = replace(best, **{name: value})  # type: ignore[arg-type]
            if trial not in errors:
                errors[trial] = _forward_error(history, trial)
            if errors[trial] < _WORTH_IT * errors[best]:
                best = trial
    return fit_demand(history, best)


def _forward_error(history: History, settings: Settings) -> float:
    edges = np.unique(np.linspace(len(history) // 2, len(history), _FOLDS + 1).astype(int))
    typical = np.maximum(np.nansum(history.quantity, axis=0) / np.maximum(history.seen.sum(axis=0), 1), 1e-9)
    total = 0.0
    for start, stop in pairwise(edges):
        past, block = history.part(0, start), history.part(start, stop)
        short = (block.quantity - fit_demand(past, settings, concave=False).predict(block)) / typical
        missed = np.where(block.censored, np.maximum(short, 0), np.abs(short))
        total += np.nansum(missed[:, past.seen.any(axis=0)])
    return total


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The last H periods, as predicted by fits that saw only the earlier ones. Arrays are (H, J)."""

    actual: Array  # NaN where there is no record, none before to learn from, or stock ran out
    fitted: Array
    no_price: Array

    def errors(self, product: int | None = None) -> dict[str, float | None]:
        """Absolute errors as shares of the sales of one product or all, and what prices gain, with its interval."""
        columns = slice(None) if product is None else [product]
        actual = self.actual[:, columns]
        kept = ~np.isnan(actual).all(axis=1)
        if kept.sum() < 2 or not np.nansum(actual):
            return dict.fromkeys(["error", "no_price_error", "gain", "gain_ci95"])
        sales = np.nansum(actual) / kept.sum()
        fitted, no_price = (
            np.nansum(np.abs(guess[:, columns] - actual), axis=1)[kept] / sales
            for guess in (self.fitted, self.no_price)
        )
        return {
            "error": float(fitted.mean()),
            "no_price_error": float(no_price.mean()),
            "gain": float(np.mean(no_price - fitted)),
            "gain_ci95": half_width(no_price - fitted),
        }


def hold_out(history: History, count: int, season: float | None, cross_prices: bool, robust: bool) -> HeldOut:
    """Repeat the whole fit, the choice of settings included, without the last `count` periods."""
    past, future = history.part(0, -count), history.part(-count, len(history))
    return HeldOut(
        np.where(past.seen.any(axis=0) & ~future.censored, future.quantity, np.nan),
        best_fit(past, season, cross_prices, robust=robust).predict(future),
        best_fit(past, season, cross_prices=False, robust=robust, use_prices=False).predict(future),
    )
