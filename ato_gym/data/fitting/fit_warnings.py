"""The reasons to distrust a fit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ato_gym.data.fitting.concavity import LEAST_ELASTICITY
from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.limits import MOST_RELATED
from ato_gym.data.fitting.noise import EmpiricalFit, NormalFit, slow_movers
from ato_gym.model.types import AnyArray

_HARDLY_MOVES = 0.03  # standard deviation of the price over its mean
_POOR_ERROR = 0.35
_HARD_CLIP = 1.5  # standard deviations
_KEPT_NOISE = 0.85  # share of its standard deviation
_IN_STEP = 0.95  # correlation of two prices
_SLOW_DRIFT = 0.8  # persistence
_WIDE_DRIFT = 0.1  # standard deviation
_NARROW = 0.5  # width of the bounds, over the change in demand that a standard deviation of the price makes
_SHORT = 30
_STALE = 8
_OFTEN_OUT = 0.5  # share of periods
_MOST_NAMES = 12


class _Trouble(NamedTuple):
    where: AnyArray  # (J,) mask of the products that have it
    message: str  # with {} for their names
    figures: AnyArray | None = None  # (J,)
    form: str = ""  # of a figure

    def sentence(self, products: Sequence[str]) -> str:
        places = np.flatnonzero(self.where).tolist()
        names = [repr(products[j]) for j in places]
        if self.figures is not None:
            names = [f"{products[j]!r} ({self.form.format(self.figures[j])})" for j in places]
        more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
        return self.message.format(", ".join(names[:_MOST_NAMES]) + more)


def fit_warnings(found: Findings) -> list[str]:
    """A sentence per kind of trouble, which names the products that have it."""
    history, settings = found.history, found.demand.settings
    troubles = [*_of_prices(found), *_of_noise(found), *_of_records(found)]
    messages = [trouble.sentence(history.products) for trouble in troubles if trouble.where.any()]
    if found.promise and found.promise.caveat:
        messages.append(found.promise.caveat)
    if not history.reading.priced:
        messages.append("no column has prices, so demand is fixed and its prices are assumed; else pass --price-column")
    elif len(history.products) > MOST_RELATED:
        messages.append(f"over {MOST_RELATED} products are fitted one by one, with no cross-price effect")
    if len(history) < _SHORT:
        messages.append(f"{len(history)} periods are few, so every figure is uncertain")
    if settings.harmonics and np.ptp(history.time) + 1 < 2 * settings.season:
        messages.append("the history is shorter than two seasons, so a trend may be mistaken for the season")
    return messages


def _held_out(found: Findings, key: str) -> AnyArray:
    """(J,) figures, NaN where there is none."""
    return np.array([found.held_out.errors(j)[key] for j in range(len(found.history.products))], float)


def _of_prices(found: Findings) -> Iterator[_Trouble]:
    history, demand, limits = found.history, found.demand, found.limits
    variation = history.price_variation
    moves = variation > 1e-9
    yield _Trouble(~moves & history.reading.priced, "the price never moves for {}, so the instance keeps it fixed")
    yield _Trouble(
        moves & (variation < _HARDLY_MOVES),
        "the price hardly moves for {}, so its effect is uncertain and the allowed prices are few",
        variation,
        "by {:.1%}",
    )
    yield _Trouble(
        moves & (demand.elasticity < 1.5 * LEAST_ELASTICITY),
        "sales do not fall as the price rises for {}, so the slope is a small assumed one and the plan will choose "
        "the highest price; check whether prices were raised when demand was high",
    )
    together = np.nan_to_num(pd.DataFrame(history.price).corr().abs().to_numpy()) - np.eye(len(moves))
    yield _Trouble(
        moves & (together.max(axis=0) > _IN_STEP),
        "the prices of {} move in step, so their effects cannot be told apart",
    )
    width = (limits.upper[0] - limits.lower[0]) / (limits.scale[0] * demand.level)
    yield _Trouble(
        moves & (width < _NARROW * demand.elasticity * variation),
        "cross-price effects leave the demand of {} little room within the observed prices; fit fewer products with "
        "--only, or pass --no-cross-prices",
    )
    yield _Trouble(
        moves & (_held_out(found, "gain") <= 0),
        "prices do not help to predict the held-out sales of {}, so do not rely on the suggested price",
    )
    unit_cost = found.costs["procurement"].values @ found.parts.bom + found.costs["assembly"].values
    yield _Trouble(unit_cost >= limits.highest_price, "a unit of {} costs more than any allowed price; check the costs")


def _of_noise(found: Findings) -> Iterator[_Trouble]:
    noise, drift = found.noise, found.drift
    error = _held_out(found, "error")
    yield _Trouble(error > _POOR_ERROR, "the fit is poor for {}", error, "held-out error {:.0%}")
    clipped = "the noise is clipped hard for {} to keep demand from going negative, so safety stock will be too low"
    if isinstance(noise, NormalFit):
        clip = noise.clip.min(axis=0) / np.maximum(noise.std, 1e-300)
        yield _Trouble((noise.std > 0) & (clip < _HARD_CLIP), clipped, clip, "at {:.1f} standard deviations")
        yield _Trouble(slow_movers(found.history), "a normal distribution suits the few sales of {} badly")
    if isinstance(noise, EmpiricalFit):
        kept = noise.outcomes.std(axis=0) / np.maximum(noise.std, 1e-300)
        at_floor = (noise.outcomes == noise.outcomes.min(axis=0)).mean(axis=0) > 0.1
        yield _Trouble(at_floor & (kept > 0) & (kept < _KEPT_NOISE), clipped, kept, "to {:.0%}")
    if not found.demand.settings.harmonics:
        yield _Trouble(
            (drift.persistence >= _SLOW_DRIFT) & (drift.std > _WIDE_DRIFT),
            "sales of {} stay high or low for many periods, which is taken for drift; if it is a season, pass --season",
        )


def _of_records(found: Findings) -> Iterator[_Trouble]:
    history = found.history
    selling = history.quantity > 0
    silence = selling[::-1].argmax(axis=0)
    usual_wait = (len(history) - silence - selling.argmax(axis=0)) / selling.sum(axis=0)
    is_stale = silence >= np.maximum(_STALE, 6 * usual_wait)
    yield _Trouble(is_stale, "there are no recent sales of {}, yet it is planned", silence, "{} periods")
    out = history.censored.sum(axis=0) / history.seen.sum(axis=0)
    message = "stock so often ran out for {} that its demand is largely a guess"
    yield _Trouble(out > _OFTEN_OUT, message, out, "{:.0%} of periods")
