"""States, decisions and a step's results as the rows of numbers that the kernels take and give."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.instances.states import as_numbers
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import STATE_FIELDS, halfway_fields, luck_fields, state_fields
from ato_gym.model.types import PARTS, Array, Decision, Luck, State

SCALARS = ("profit", *PARTS, "gain")  # the first entries of a record
PROFIT, REVENUE, PROCUREMENT, ASSEMBLY, HOLDING, SHORTAGE, SALVAGE, GAIN = range(len(SCALARS))


Layout = tuple[dict[str, slice], int]  # where each field lies in a row, and the row's length


def _layout(start: int, **sizes: int) -> Layout:
    ends = list(accumulate(sizes.values(), initial=start))
    return dict(zip(sizes, map(slice, ends, ends[1:]), strict=True)), ends[-1]


def record_layout(instance: Instance) -> Layout:
    return record_layout_for(*instance.bom.shape)


def record_layout_for(components: int, products: int) -> Layout:
    return _layout(len(SCALARS), price=products, demand=products, assembled=products, order=components)


@lru_cache(maxsize=16)
def state_layout(instance: Instance) -> Layout:
    return _layout(0, **{field.name: field.size for field in state_fields(instance)})


def luck_layout(instance: Instance) -> Layout:
    return _layout(0, **dict.fromkeys(Luck._fields, 0) | {field.name: field.size for field in luck_fields(instance)})


def halfway_layout(instance: Instance) -> Layout:
    """A row that can stop halfway through a period: the state, the record so far, and last 1 if it is halfway."""
    (layout, size), (in_record, record_size) = state_layout(instance), record_layout(instance)
    moved = {name: slice(size + place.start, size + place.stop) for name, place in in_record.items()}
    return layout | moved, size + record_size + 1


def pack_rows(parts: Iterable[Array | None], count: int) -> Array:
    """(count, size) rows of the `parts` that are there."""
    rows = [np.reshape(part, (count, np.size(part) // max(count, 1))) for part in parts if part is not None]
    return np.concatenate(rows, axis=1, out=np.empty((count, sum(row.shape[1] for row in rows))))


def pack_state(state: State) -> Array:
    """(N, size) rows of a checked state; N is 1 if it has no batch axis. A hidden market is left off their end."""
    return pack_rows((getattr(state, name) for name in STATE_FIELDS), len(np.atleast_2d(state.inventory)))


def unpack_state(instance: Instance, period: int, rows: Array, halfway: bool = False) -> State:
    """The state in `rows`, as copies. Rows in `halfway_layout` may be read `halfway`."""
    layout, fields = state_layout(instance)[0], state_fields(instance)
    if halfway:
        layout, fields = halfway_layout(instance)[0], fields + halfway_fields(instance)
    there = [field for field in fields if field.size and layout[field.name].stop <= rows.shape[-1]]
    batch = rows.shape[:-1]
    return State(period, **{one.name: rows[..., layout[one.name]].copy().reshape(*batch, *one.shape) for one in there})


def pack_decision(instance: Instance, decision: Decision, count: int) -> Array:
    """(count, I + J) rows of a policy's decision. One without a batch axis serves every system."""
    sizes = dict(zip(("order_up_to", "expected_demand"), instance.bom.shape, strict=True))
    if not all(hasattr(decision, name) for name in sizes):
        raise InputError(f"a policy must return a Decision, not {type(decision).__name__}")
    return pack_rows((checked_choice(name, getattr(decision, name), count, sizes[name]) for name in sizes), count)


def checked_choice(name: str, value: object, count: int, size: int) -> Array:
    """(count, size) numbers that a policy chose."""
    array = as_numbers(name, value)
    if array.shape not in ((count, size), (1, size), (size,)):
        raise InputError(f"{name} has shape {array.shape}, not {(count, size)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return np.broadcast_to(array, (count, size))
