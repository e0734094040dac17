"""How an episode begins where demand moves: its first factors, its place in a history, and its past.

Like the step, it runs on NumPy, torch and JAX arrays.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.dynamics import draw_demand
from ato_gym.model.instance import Instance
from ato_gym.model.movement import Drift, SalesHistory
from ato_gym.model.past import level_given_past
from ato_gym.model.types import State


class OpeningLuck(NamedTuple):
    shocks: Tensor  # (N, W, 1 + J) of the past's periods
    normals: Tensor  # (N, W + 1, 1 + J) for a drift: of the past's levels, and last of the first period's
    uniforms: Tensor  # (N, 1 + J) for a history: of the date, then of the series


def open_episodes(instance: Instance, state: State, luck: OpeningLuck, warm_up: int | None = None) -> State:
    """`state` with a draw of whichever it lacks of its factors, series, date and past sales.

    warm_up: how many periods before its first counted date an episode begins; by default the history's own.
    """
    if instance.history:
        state = _in_history(instance, instance.history, state, luck.uniforms, warm_up)
    elif instance.drift and state.factor is None:
        state = replace(state, factor=_first_factor(instance, instance.drift, state, luck.normals[:, -1]))
    return _with_past(instance, state, luck) if state.past_sales is None else state


def _in_history(
    instance: Instance, history: SalesHistory, state: State, uniforms: Tensor, warm_up: int | None
) -> State:
    xp = namespace(uniforms)

    def one_of(choices: int, uniform: Tensor) -> Tensor:
        return xp.clip(xp.floor(uniform * choices), None, choices - 1)

    series, date = state.series, state.date
    if series is None and history.is_by_product:
        series = like(np.arange(len(instance.products), dtype=float), uniforms) + 0 * uniforms[:, 1:]
    elif series is None:
        series = one_of(history.factors.shape[1], uniforms[:, 1:])
    if date is None:
        counted = instance.periods - history.warm_up
        first_counted = history.dates.start + one_of(len(history.dates) - counted + 1, uniforms[:, :1])
        date = first_counted - (history.warm_up if warm_up is None else warm_up) + state.period
    factor = history.factor(series, date) if state.factor is None else state.factor
    return replace(state, factor=factor, series=series, date=date)


def _first_factor(instance: Instance, drift: Drift, state: State, normals: Tensor) -> Tensor:
    """From the steady state, or given the state's past if it has one."""
    if state.past_sales is None:
        return drift.factor(like(drift.std, normals) * drift.correlated(normals))
    level, variance = level_given_past(instance, state)
    return drift.factor(level + variance**0.5 * drift.correlated(normals))


def _with_past(instance: Instance, state: State, luck: OpeningLuck) -> State:
    """The W periods that led to the state's factors, at the riskless price of its period and all served."""
    factors = _past_factors(instance, state, luck)
    xp, t = namespace(factors), state.period
    offered = like(instance.riskless_demand[t], factors) + 0 * factors
    mean = instance.true_demand(t, offered, None if state.market is None else state.market[:, None])

    def rows(array: Tensor) -> Tensor:
        return xp.reshape(array, (-1, array.shape[-1]))

    sales, _ = draw_demand(instance, rows(mean), rows(luck.shocks), rows(factors))
    return replace(
        state,
        past_sales=xp.reshape(sales, factors.shape),
        past_prices=instance.price(t, offered) if instance.priced else None,
        past_stockouts=0 * factors if instance.lost_sales else None,
    )


def _past_factors(instance: Instance, state: State, luck: OpeningLuck) -> Tensor:
    """(N, W, J), oldest first."""
    if instance.history:
        assert state.date is not None and state.series is not None
        ages = like(np.arange(instance.window, 0.0, -1)[:, None], state.date)
        return instance.history.factor(state.series[:, None], state.date[:, None] - ages)
    assert instance.drift
    factor, earlier = state.factor, []
    for k in reversed(range(instance.window)):
        factor = instance.drift.next_factor(factor, luck.normals[:, k])
        earlier.append(factor)
    return namespace(factor).stack(earlier[::-1], axis=1)
