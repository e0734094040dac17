"""Checking states that come from users."""

from dataclasses import replace
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, whole_number
from ato_gym.instances.fields import first
from ato_gym.model.instance import Instance
from ato_gym.model.movement import Past
from ato_gym.model.state_fields import MOST_AMOUNT, PAST_FIELDS, SECRET_FIELDS, Field, halfway_fields, state_fields
from ato_gym.model.types import Array, Decision, Policy, State

DRAWN = ("market", "supplier_up", *SECRET_FIELDS)  # what each episode draws, and a state may therefore lack
_LACKS = {
    "pipeline": "lead times",
    "market": "[vary] table",
    "supplier_up": "disruptions",
    "backlog_by_age": "backlog that is served first come first served",
    "past_sales": "demand that moves",
    "past_prices": "prices to set for demand that moves",
    "past_stockouts": "lost sales of demand that moves",
    "factor": "demand that moves",
    "series": "sales history",
    "date": "sales history",
}


def as_numbers(name: str, value: Any) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, not {value!r:.60}") from None


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    action = as_numbers("the action", action)
    if action.shape != shape:
        raise InputError(f"the action has shape {action.shape}, not {shape}")
    if np.count_nonzero(np.isfinite(action)) < action.size:
        raise InputError("the action holds NaN or infinity")
    return action


def checked_state(instance: Instance, state: State) -> State:
    """`state` as float arrays, if the system can be in it. Every array has the batch axis, or none has."""
    if not all(hasattr(state, part) for part in ("period", "inventory", "backlog", "pipeline")):
        raise InputError(f"a state must be a State, not {type(state).__name__}")
    period = whole_number("period", state.period, 0, instance.periods - 1)
    halfway = halfway_fields(instance) if getattr(state, "demand", None) is not None else ()
    parts, shapes = {}, {}
    for field in (*state_fields(instance), *halfway):
        if (array := _checked(instance, field, getattr(state, field.name, None))) is not None:
            parts[field.name], shapes[field.name] = array, field.shape
    if instance.window:
        parts |= _whole_past(instance, period, parts)
        shapes |= dict.fromkeys(PAST_FIELDS, (instance.window, len(instance.products)))
    batches = {array.shape[: -len(shapes[name])] for name, array in parts.items()} - {()}
    if len(batches) > 1:
        raise InputError(f"{', '.join(parts)} describe different numbers of systems")
    if instance.backlog_ages and getattr(state, "backlog_by_age", None) is None:
        parts["backlog_by_age"] = instance.as_oldest(parts["backlog"])
    _check_together(instance, parts)
    batch = batches.pop() if batches else ()
    return State(period, **{name: np.broadcast_to(array, (*batch, *shapes[name])) for name, array in parts.items()})


def _whole_past(instance: Instance, period: int, parts: dict[str, Array]) -> dict[str, Array]:
    """A state that has no past gets the instance's."""
    given = {name: parts[name] for name in PAST_FIELDS if name in parts}
    if given and "past_sales" not in given:
        raise InputError(f"{next(iter(given))} needs past_sales beside it")
    past = instance.whole_past(Past(**given) if given else instance.initial_past, period)
    return {name: array for name, array in vars(past).items() if array is not None}


def _checked(instance: Instance, field: Field, value: Any) -> Array | None:
    """A field that is left out is all zeros, unless each episode draws it or it is of the past."""
    name, items = field.name, field.items(instance)
    is_given = name in ("inventory", "backlog") or (value is not None and as_numbers(name, value).size > 0)
    if is_given and not field.size and name in _LACKS:
        raise InputError(f"{name} was given, but {instance.name!r} has no {_LACKS[name]}")
    if not is_given or not field.size:
        return np.zeros(field.shape) if field.size and name not in (*DRAWN, *PAST_FIELDS) else None
    array = np.atleast_1d(as_numbers(name, value)) if field.axis is None else as_numbers(name, value)
    if field.shape not in (array.shape, array.shape[1:]):
        wanted = f"{field.shape[0]} rows of " if len(field.shape) > 1 else ""
        names = ", ".join(items[:8]) + (", ..." if len(items) > 8 else "")
        got = " x ".join(map(str, array.shape)) or "one number"
        raise InputError(f"{name} needs {wanted}{len(items)} numbers ({names}), not {got}")
    if (index := first(~((array >= field.least) & (array <= field.most)))) is not None:
        span = f"{field.least:g} to {field.most:g}".replace("e+", "e")
        raise InputError(f"{name} of {items[index[-1]]!r} is {array[index]:g}; it must be from {span}")
    if (
        field.is_amount
        and field.most == MOST_AMOUNT
        and instance.whole_units
        and (index := first(array != np.floor(array))) is not None
    ):
        raise InputError(f"{name} of {items[index[-1]]!r} is {array[index]:g}, but this instance is in whole units")
    return array


def _check_together(instance: Instance, parts: dict[str, Array]) -> None:
    if instance.lost_sales and parts["backlog"].any():
        raise InputError(f"{instance.name!r} loses the sales that it cannot make, so its backlog must be 0")
    if "pipeline" in parts and (index := first((parts["pipeline"] > 0) & ~instance.in_transit)) is not None:
        raise InputError(
            f"pipeline has {instance.components[index[-1]]!r} arriving in {index[-2]} periods, which cannot be "
            f"with a lead time of {instance.lead_time[index[-1]]}"
        )
    if "supplier_up" in parts and (index := first(parts["supplier_up"] % 1 != 0)) is not None:
        raise InputError(f"supplier_up of {instance.components[index[-1]]!r} must be 1 (up) or 0 (down)")
    for name in ("past_stockouts", "series", "date"):
        if name in parts and (parts[name] % 1).any():
            raise InputError(f"{name} must hold whole numbers")
    if "backlog_by_age" in parts and not np.allclose(parts["backlog_by_age"].sum(axis=-2), parts["backlog"]):
        raise InputError("backlog_by_age must sum to backlog; give both, or backlog alone")


def checked_decision(policy: Policy, instance: Instance, state: State) -> Decision:
    """What a policy for batches decides in a user's state, which may have no batch axis."""
    state = checked_state(instance, state)
    if state.inventory.ndim == 2:
        return policy.decide(state)
    arrays: dict[str, Any] = {name: x[None] for name, x in vars(state).items() if isinstance(x, np.ndarray)}
    decision = policy.decide(replace(state, **arrays))
    return Decision(decision.order_up_to[0], decision.expected_demand[0])
