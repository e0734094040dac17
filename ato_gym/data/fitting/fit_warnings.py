"""The reasons to distrust a fit."""

import numpy as np
import pandas as pd

from ato_gym.data.fitting.concavity import LEAST_ELASTICITY
from ato_gym.data.fitting.counts import slow_movers
from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.limits import MOST_RELATED
from ato_gym.model.types import AnyArray

_HARDLY_MOVES = 0.03  # standard deviation of the price over its mean
_POOR_ERROR = 0.35
_HARD_CLIP = 1.5  # standard deviations
_MANY_SPIKES = 0.05
_IN_STEP = 0.95  # correlation of two prices
_DRIFT = 0.5  # correlation of a residual with the one before
_NARROW = 0.5  # width of the bounds, over the change in demand that a standard deviation of the price makes
_SHORT = 30
_STALE = 8
_OFTEN_OUT = 0.5  # share of periods
_MOST_NAMES = 12


def fit_warnings(found: Findings) -> list[str]:
    """A sentence per kind of trouble, which names the products that have it."""
    history, demand, limits = found.history, found.demand, found.limits
    errors = pd.DataFrame([found.held_out.errors(j) for j in range(len(history.products))], dtype=float)
    variation = history.price_variation
    fixed = variation < 1e-9
    unit_cost = found.costs["procurement"].values @ found.parts.bom + found.costs["assembly"].values
    clip = np.divide(limits.clip.min(axis=0), limits.std, out=np.full(len(fixed), np.inf), where=limits.std > 0)
    together = np.nan_to_num(pd.DataFrame(history.price).corr().abs().to_numpy()) - np.eye(len(fixed))
    residual = pd.DataFrame(demand.demand_in(history)[0] - demand.predict(history))
    residual = residual.tail(int(min(2 * demand.settings.half_life, len(history)))).rank()
    with np.errstate(invalid="ignore", divide="ignore"):
        drift = residual.corrwith(residual.shift()).to_numpy()
    advice = "" if demand.settings.harmonics else "; if sales are seasonal, pass --season"
    messages, normal = [], found.counts is None

    def report(where: AnyArray, message: str, figures: AnyArray | None = None, form: str = "") -> None:
        names = [
            repr(history.products[j]) + ("" if figures is None else f" ({form.format(figures[j])})")
            for j in np.flatnonzero(where)
        ]
        if names:
            more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
            messages.append(message.format(", ".join(names[:_MOST_NAMES]) + more))

    if history.reading.priced:
        report(fixed, "the price never moves for {}, so the instance keeps it fixed")
    else:
        messages.append("no column has prices, so demand is fixed and its prices are assumed; else pass --price-column")
    report(
        ~fixed & (variation < _HARDLY_MOVES),
        "the price hardly moves for {}, so its effect is uncertain and the allowed prices are few",
        variation,
        "by {:.1%}",
    )
    report(
        ~fixed & (demand.elasticity < 1.5 * LEAST_ELASTICITY),
        "sales do not fall as the price rises for {}, so the slope is a small assumed one and the plan will choose "
        "the highest price; check whether prices were raised when demand was high",
    )
    report(together.max(axis=0) > _IN_STEP, "the prices of {} move in step, so their effects cannot be told apart")
    width = (limits.upper[0] - limits.lower[0]) / (limits.scale[0] * demand.level)
    report(
        ~fixed & (width < _NARROW * demand.elasticity * variation),
        "cross-price effects leave the demand of {} little room within the observed prices; fit fewer products with "
        "--only, or pass --no-cross-prices",
    )
    error = errors["error"].to_numpy()
    report(error > _POOR_ERROR, "the fit is poor for {}", error, "held-out error {:.0%}")
    report(
        ~fixed & (errors["gain"].to_numpy() <= 0),
        "prices do not help to predict the held-out sales of {}, so do not rely on the suggested price",
    )
    report(
        (clip < _HARD_CLIP) & normal,
        "the noise is clipped hard for {} to keep demand from going negative, so safety stock will be too low",
        clip,
        "at {:.1f} standard deviations",
    )
    report(
        (limits.spike_share > _MANY_SPIKES) & normal,
        "spikes that neither the line nor the noise covers, such as promotions, are left out for {}; plan those apart",
        limits.spike_share,
        "{:.0%} of units sold",
    )
    report(drift > _DRIFT, "sales of {} stay above or below the fit for many periods in a row" + advice)
    report(unit_cost >= limits.highest_price, "a unit of {} costs more than any allowed price; check the costs")
    selling = history.quantity > 0
    silence = selling[::-1].argmax(axis=0)
    usual = (len(history) - silence - selling.argmax(axis=0)) / selling.sum(axis=0)
    report(
        silence >= np.maximum(_STALE, 6 * usual),
        "there are no recent sales of {}, yet it is planned",
        silence,
        "{} periods",
    )
    report(
        slow_movers(history) & normal,
        "a normal distribution suits the few sales of {} badly; pass --noise counts",
    )
    out = history.censored.sum(axis=0) / history.seen.sum(axis=0)
    report(
        out > _OFTEN_OUT, "stock so often ran out for {} that its demand is largely a guess", out, "{:.0%} of periods"
    )
    if len(fixed) > MOST_RELATED:
        messages.append(
            f"over {MOST_RELATED} products are fitted one by one, with no cross-price effect or correlation"
        )
    if len(history) < _SHORT:
        messages.append(f"{len(history)} periods are few, so every figure is uncertain")
    if demand.settings.harmonics and np.ptp(history.time) + 1 < 2 * demand.settings.season:
        messages.append("the history is shorter than two seasons, so a trend may be mistaken for the season")
    return messages
