"""What the options of `reset` ask for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.packing import pack_state
from ato_gym._utils.errors import InputError, one_of
from ato_gym.instances.states import DRAWN, as_numbers, checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import STATE_FIELDS, state_fields
from ato_gym.model.types import Array, State

# The options that are tables for one system. The others are lists.
_TABLES = ("pipeline", "backlog_by_age", "market", "shocks")


class Start(NamedTuple):
    period: int
    rows: Array  # (1 or N, size) packed states
    shocks: Array | None = None  # (1 or N, T, 1 + J) to be played in place of drawn ones
    drawn: tuple[str, ...] = ()  # the fields that each episode is to draw for itself


def start_of(instance: Instance, options: Mapping[str, Any], count: int) -> Start:
    first = instance.initial_state()
    given: dict[str, Any] = {name: getattr(first, name) for name in ("period", *STATE_FIELDS)}
    given |= {"shocks": None, "backlog_by_age": None}
    for key, value in options.items():
        if value is not None or not hasattr(first, key):  # A state's own empty fields may be passed along.
            given[one_of("reset option", key, given)] = value
    shocks = given.pop("shocks")
    if isinstance(given["market"], Mapping):
        given["market"] = _market_by_name(instance, given["market"])
    drawn = [field for field in state_fields(instance) if field.size and field.name in DRAWN]
    usual: dict[str, Any] = {
        field.name: np.full(field.shape, field.usual) for field in drawn if given[field.name] is None
    }
    state = checked_state(instance, State(**given | usual))
    rows, shocks = pack_state(state), None if shocks is None else _shocks(instance, state.period, shocks)
    for part in (rows, shocks):
        if part is not None and len(part) not in (1, count):
            raise InputError(f"the reset options describe {len(part)} systems, not {count}")
    return Start(state.period, rows, shocks, tuple(usual))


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


def _shocks(instance: Instance, period: int, value: Any) -> Array:
    """From the user's rows of eps and xi, for all periods or those that are left, to the kernels' eps - 1 and xi."""
    given, width, left = as_numbers("shocks", value), 1 + len(instance.products), instance.periods - period
    if given.ndim not in (2, 3) or given.shape[-2:] not in ((instance.periods, width), (left, width)):
        raise InputError(
            f"shocks has shape {given.shape}; give a row for each of the {left} periods, with eps and then "
            f"{width - 1} numbers (one per product)"
        )
    if not (np.abs(given) <= 1e15).all():
        raise InputError("shocks holds NaN or infinity, or a number beyond 1e15")
    if instance.counts and not ((given[..., 1:] >= 0) & (given[..., 1:] <= 1)).all():
        raise InputError("with demand.counts, a row of shocks is eps and then uniform numbers from 0 to 1")
    if instance.counts and np.abs(given[..., 0]).max() > 1e3:
        raise InputError("with demand.counts, eps in shocks can be at most 1,000")
    shocks = np.zeros((len(given) if given.ndim == 3 else 1, instance.periods, width))
    shocks[:, period:] = given[..., -left:, :] - np.eye(width)[0]
    return shocks
