"""`fit_sales`: from a sales history to an instance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._utils.errors import InputError, one_of, whole_number
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import quoted
from ato_gym.data.fitting.costs import Rates, assumed_prices, complete_costs
from ato_gym.data.fitting.drift import DriftFit, fit_drift, no_drift
from ato_gym.data.fitting.limits import MOST_RELATED, find_limits
from ato_gym.data.fitting.noise import NOISES, fit_counts, use_counts
from ato_gym.data.fitting.regression import DemandFit, fit_demand, robust_spread, with_spikes
from ato_gym.data.fitting.replay import replay_history
from ato_gym.data.fitting.result import Fit
from ato_gym.data.fitting.uncertainty import find_uncertainty
from ato_gym.data.fitting.validation import best_fit, hold_out
from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import make_to_stock, read_parts
from ato_gym.data.readers.sales import read_sales
from ato_gym.data.readers.table import Layout, naming_columns
from ato_gym.instances.schema import MAX_PERIODS

DEFAULT_PERIODS = 8
_HELD_OUT_SHARE = 0.2


def fit_sales(
    sales: PathLike,
    bom: PathLike | None = None,
    *,
    name: str | None = None,
    periods: int | None = None,
    season: float | None = None,
    cross_prices: bool = True,
    holdout: int | None = None,
    only: Sequence[str] = (),
    per: str | None = None,
    rates: Rates | None = None,
    layout: Layout | None = None,
    top: int | None = None,
    until: object = None,
    vary: bool = False,
    lost_sales: bool = False,
    noise: str | None = None,
    drift: bool = True,
    replay: bool = True,
) -> Fit:
    """Fit an instance to the CSV or Excel file `sales`. Rows that are skipped or merged raise a `UserWarning`.

    bom: a table of components and costs; without one, products are made to stock.
    periods: how many to plan, from the one after the history; by default 8 plus the longest lead time, or those that
        follow `until` in the file.
    season: periods per cycle, such as 52 for weekly sales.
    holdout: how many of the last periods test the fit; by default a fifth.
    only, top: the products to fit, by name, or how many of those with the most revenue; by default all.
    per: "week", "month" or "quarter", to add dated rows up.
    until: the last period to use, as a number or a date.
    vary: whether to write the fit's standard errors into the instance, as the ranges of a varying market.
    lost_sales: whether customers leave when stock runs out, instead of waiting.
    noise: "normal", "empirical" or "counts"; by default the one that suits every product.
    drift: whether the level of demand may move, where the history shows that it does.
    replay: whether to play a policy through the history, and compare its fill rate with the model's.
    """
    rates = rates or Rates()
    layout = layout or Layout()
    only = [only] if isinstance(only, str) else only
    _check_options(season, noise, rates)
    history, calendar, columns = read_sales(sales, layout, per, only, top=top, until=until)
    with naming_columns(columns):
        if season and np.ptp(history.time) + 1 < season:
            raise InputError(f"a season of {season:g} periods is longer than the history ({np.ptp(history.time) + 1})")
        holdout = round(_HELD_OUT_SHARE * len(history)) if holdout is None else holdout
        holdout = whole_number("holdout", holdout, 2, len(history) // 2)
        if blind := list(compress(history.products, (history.censored == history.seen).all(axis=0))):
            raise InputError(f"every period of {quoted(blind)} is marked as out of stock, so its demand is unknown")
    parts = make_to_stock(history.products)
    if bom is not None:
        parts = read_parts(bom, history.products, layout.for_bom(), calendar, history.reading.currency)
    if not history.reading.priced:
        if vary:
            raise InputError(f"--vary needs prices, and {sales} has none; name a --price-column, or leave it out")
        history = replace(history, price=history.price * assumed_prices(history, parts, rates))
    usual = DEFAULT_PERIODS + int(np.nan_to_num(parts.given["lead_time"]).max())
    periods = (min(history.reading.later, MAX_PERIODS) or usual) if periods is None else periods
    periods = whole_number("periods", periods, 1, MAX_PERIODS)
    counted = use_counts(history, parts, noise)
    cross_prices = cross_prices and len(history.products) <= MOST_RELATED
    with threadpool_limits(1):  # The matrices are small, and threads only slow them.
        held_out = hold_out(history, holdout, season, cross_prices, robust=not counted)
        curve = best_fit(history, season, cross_prices, robust=not counted)
        demand, moves = _with_drift(history, curve) if drift else (with_spikes(history, curve), no_drift(history))
        steady = moves.removed_from(history)
        limits = find_limits(steady, demand, history.time[-1] + 1 + np.arange(periods))
        uncertainty = find_uncertainty(steady, demand, limits) if vary else None
    costs = complete_costs(history, demand.centre, parts, rates)
    fit = Fit(
        name=name or Path(sales).stem,
        source=Path(sales).name,
        columns=columns,
        history=history,
        calendar=calendar,
        demand=demand,
        held_out=held_out,
        limits=limits,
        parts=parts,
        costs=costs,
        counts=fit_counts(history, demand, moves) if counted else None,
        lost_sales=lost_sales,
        uncertainty=uncertainty,
        per=per,
        layout=layout,
        noise_kind=noise,
        may_drift=bool(moves),
    )
    return replace(fit, promise=replay_history(fit)) if replay else fit


def _with_drift(history: History, curve: DemandFit) -> tuple[DemandFit, DriftFit]:
    """A level that moves blurs the effect of prices, so the curve is fitted again without it, if it then fits better.

    It does not where a few clustered spikes have passed for drift.
    """
    demand = with_spikes(history, curve)
    if not (drift := fit_drift(history, demand)):
        return demand, drift
    steady = drift.removed_from(history)
    refitted = fit_demand(steady, curve.settings)
    if _misfit(steady, refitted) >= _misfit(history, curve):
        return demand, drift
    demand = with_spikes(history, refitted)
    return demand, fit_drift(history, demand)


def _misfit(history: History, curve: DemandFit) -> float:
    """The products' usual errors, each relative to its level."""
    return float(np.sum(robust_spread(history.quantity - curve.predict(history)) / curve.level))


def _check_options(season: float | None, noise: str | None, rates: Rates) -> None:
    numbers = {name: (value, 0) for name, value in vars(rates).items()}
    for name, (value, least) in (numbers | ({} if season is None else {"season": (season, 2)})).items():
        if not isinstance(value, Real) or not least <= float(value) < math.inf:
            raise InputError(f"{name.replace('_', ' ')} must be a number of at least {least}, not {value!r}")
    if noise is not None:
        one_of("noise", noise, NOISES)
