"""What the options of `reset` ask for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.packing import pack_state
from ato_gym._utils.errors import InputError, one_of
from ato_gym.instances.states import DRAWN, as_numbers, checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import MOST_FACTOR, PAST_FIELDS, STATE_FIELDS, state_fields
from ato_gym.model.types import Array, State

# The options that are tables for one system. The others are lists.
_TABLES = ("pipeline", "backlog_by_age", *PAST_FIELDS, "market", "shocks", "factors")


class Start(NamedTuple):
    period: int
    rows: Array  # (1 or N, size) packed states
    replay: Array | None = None  # (1 or N, T, size) shocks and then factors to play, NaN for those to be drawn
    drawn: tuple[str, ...] = ()  # the fields that each episode is to draw for itself


def start_of(instance: Instance, options: Mapping[str, Any], count: int) -> Start:
    first = instance.initial_state()
    given: dict[str, Any] = {name: getattr(first, name) for name in ("period", *STATE_FIELDS)}
    given |= dict.fromkeys(("shocks", "factors", "backlog_by_age", *PAST_FIELDS))
    for key, value in options.items():
        if value is not None or not hasattr(first, key):  # A state's own empty fields may be passed along.
            given[one_of("reset option", key, given)] = value
    shocks, factors = given.pop("shocks"), given.pop("factors")
    if isinstance(given["market"], Mapping):
        given["market"] = _market_by_name(instance, given["market"])
    drawn = [field for field in state_fields(instance) if field.size and field.name in DRAWN]
    usual: dict[str, Any] = {
        field.name: np.full(field.shape, field.usual) for field in drawn if given[field.name] is None
    }
    state = checked_state(instance, State(**given | usual))
    rows, replay = pack_state(state), _replay(instance, state.period, shocks, factors)
    for part in (rows, replay):
        if part is not None and len(part) not in (1, count):
            raise InputError(f"the reset options describe {len(part)} systems, not {count}")
    has_past = given["past_sales"] is not None or instance.initial_past or replay is not None
    return Start(state.period, rows, replay, (*usual, *(PAST_FIELDS if instance.moves and not has_past else ())))


def has_rows(name: str, value: Any) -> bool:
    """Whether a reset option has a row for each of several systems. The rows may differ in size."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0 or len(value) < 2:
        return False
    return as_numbers(name, value[0]).ndim == 1 + (name in _TABLES)


def _market_by_name(instance: Instance, market: Mapping[str, Any]) -> Array:
    factors = {"level": np.ones(1), "sensitivity": np.ones(1)}
    for key, value in market.items():
        factors[one_of("market factor", key, factors)] = as_numbers(key, value)
    try:
        return np.stack(np.broadcast_arrays(*factors.values(), np.ones(len(instance.products)))[:2], axis=-2)
    except ValueError:
        raise InputError(
            f"each factor of a market is one number, or {len(instance.products)} (one per product)"
        ) from None


def _replay(instance: Instance, period: int, shocks: Any, factors: Any) -> Array | None:
    """Given shocks are all that happens to demand, so their factors are 1 unless those are given too."""
    if factors is not None and not instance.moves:
        raise InputError(f"factors were given, but {instance.name!r} has no demand that moves")
    if shocks is None and factors is None:
        return None
    products = len(instance.products)
    undecided = np.full((1, instance.periods, 1 + products), np.nan)
    shocks = undecided if shocks is None else _shocks(instance, period, shocks)
    if not instance.moves:
        return shocks
    factors = np.ones((1, instance.periods, products)) if factors is None else _factors(instance, period, factors)
    count = max(len(shocks), len(factors))
    if {len(shocks), len(factors)} - {1, count}:
        raise InputError("shocks and factors describe different numbers of systems")
    return np.concatenate([np.broadcast_to(part, (count, *part.shape[1:])) for part in (shocks, factors)], axis=2)


def _by_period(instance: Instance, period: int, name: str, value: Any, width: int, contents: str) -> Array:
    """(1 or N, T, width) from the user's rows for all periods, or for those that are left."""
    given, left = as_numbers(name, value), instance.periods - period
    if given.ndim not in (2, 3) or given.shape[-2:] not in ((instance.periods, width), (left, width)):
        raise InputError(
            f"{name} has shape {given.shape}; give a row for each of the {left} periods, with {contents}"
            f"{len(instance.products)} numbers (one per product)"
        )
    rows = np.zeros((len(given) if given.ndim == 3 else 1, instance.periods, width))
    rows[:, -given.shape[-2] :] = given
    return rows


def _factors(instance: Instance, period: int, value: Any) -> Array:
    factors = _by_period(instance, period, "factors", value, len(instance.products), "")
    if not ((factors >= 0) & (factors <= MOST_FACTOR)).all():
        raise InputError(f"factors must be from 0 to {MOST_FACTOR:,}")
    return factors


def _shocks(instance: Instance, period: int, value: Any) -> Array:
    """From the user's rows of eps and xi to the kernels' eps - 1 and xi."""
    given = _by_period(instance, period, "shocks", value, 1 + len(instance.products), "eps and then ")
    if not (np.abs(given) <= 1e15).all():
        raise InputError("shocks holds NaN or infinity, or a number beyond 1e15")
    if instance.random_counts and not ((given[..., 1:] >= 0) & (given[..., 1:] <= 1)).all():
        raise InputError("with demand.counts, a row of shocks is eps and then uniform numbers from 0 to 1")
    if instance.random_counts and np.abs(given[..., 0]).max() > 1e3:
        raise InputError("with demand.counts, eps in shocks can be at most 1,000")
    given[..., 0] -= 1
    return given
