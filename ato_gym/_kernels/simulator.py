"""The compiled dynamics as a pure function of a state, a decision and a shock."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from ato_gym._kernels.compiler import unchecked
from ato_gym._kernels.draws import draw_luck, draw_opening, draw_starts
from ato_gym._kernels.dynamics import FIRST_HALF, SECOND_HALF, WHOLE_PERIOD, link_advance, play
from ato_gym._kernels.lanes import WIDTH, new_work
from ato_gym._kernels.linking import Link
from ato_gym._kernels.packing import (
    GAIN,
    PROFIT,
    REVENUE,
    checked_choice,
    luck_layout,
    pack_decision,
    pack_rows,
    pack_state,
    record_layout,
    state_layout,
    unpack_state,
)
from ato_gym._kernels.pinning import Pinned
from ato_gym._kernels.sampling import noise_tables
from ato_gym._kernels.tables import pack_tables
from ato_gym._utils.errors import InputError, whole_number
from ato_gym.instances.states import checked_state
from ato_gym.model.dynamics import whole_luck
from ato_gym.model.instance import Instance
from ato_gym.model.optimal_allocation import allocation_failed
from ato_gym.model.state_fields import PAST_FIELDS, SECRET_FIELDS, halfway_fields, luck_fields, state_fields
from ato_gym.model.types import AnyArray, Array, Decision, Luck, State, Transition


class Simulator:
    """Steps batches of systems through one instance. It keeps no state of its own."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.tables, self.noise = instance, pack_tables(instance), noise_tables(instance)

    def start(self, count: int, state: State | None = None, market: Array | None = None) -> State:
        """`count` copies of `state`, by default of the instance's start.

        Unless it says otherwise, suppliers are up and the factors on demand are 1.
        market: (count, 2, J), from `markets`.
        """
        state = checked_state(self.instance, state or self.instance.initial_state())
        copies: dict[str, Any] = {}
        for field in state_fields(self.instance):
            value = getattr(state, field.name)
            if value is None and field.size and field.name != "market":
                value = np.full((*state.inventory.shape[:-1], *field.shape), field.usual)
            if value is not None:
                copies[field.name] = np.repeat(value.reshape(-1, *field.shape), count, axis=0)
        state = State(state.period, **copies)
        return state if market is None else checked_state(self.instance, replace(state, market=market))

    def begin(
        self, first_seed: int, count: int, episode: int = 0, warm_up: int | None = None, market: Array | None = None
    ) -> State:
        """The first states of environments seeded from `first_seed` on, with all that each episode draws.

        warm_up: on a history, how many periods before their first counted date they begin; by default its own.
        market: (count, 2, J) in place of the drawn markets. A drawn past is sold in the same market.
        """
        instance, streams = self.instance, _streams(first_seed, count, episode)
        state = replace(self.start(count), **draw_starts(instance, *streams))
        if market is not None:
            state = replace(state, market=market)
        if not instance.moves:
            return state
        drawn = SECRET_FIELDS if instance.initial_past else SECRET_FIELDS + PAST_FIELDS
        return draw_opening(instance, state, drawn, *streams, warm_up)

    def markets(self, first_seed: int, count: int, episode: int = 0) -> Array | None:
        """(count, 2, J) markets of the environments seeded from `first_seed` on, or None if there is only one."""
        return draw_starts(self.instance, *_streams(first_seed, count, episode)).get("market")

    def shocks(self, first_seed: int, count: int, period: int, episode: int = 0) -> Array:
        """The (count, 1 + J) shocks of `luck`."""
        return self._draw(first_seed, count, period, episode, fields=1).shocks

    def luck(self, first_seed: int, count: int, period: int, episode: int = 0) -> Luck:
        """What environments seeded from `first_seed` on meet in this period."""
        return self._draw(first_seed, count, period, episode, fields=len(Luck._fields))

    def _draw(self, first_seed: int, count: int, period: int, episode: int, fields: int) -> Luck:
        t = whole_number("period", period, 0, self.instance.periods - 1)
        return draw_luck(self.noise, luck_fields(self.instance)[:fields], *_streams(first_seed, count, episode), t)

    def step(
        self,
        state: State,
        decision: Decision,
        shocks: Luck | Array,
        allocate: Callable[[State, Array], Array] | None = None,
    ) -> Transition:
        """Play one period from a batched state on its `luck`, or on its `shocks` if they are all the luck.

        allocate: takes the halfway state and the new demand, and asks for z in place of the instance's rule.
        """
        instance, rows, (layout, width) = self.instance, pack_state(state), record_layout(self.instance)
        if instance.vary and state.market is None:
            raise InputError(f"each episode of {instance.name!r} has a market of its own, and this state has none")
        t, count = whole_number("period", state.period, 0, instance.periods - 1), len(rows)
        luck, record = pack_rows(whole_luck(instance, shocks), count), np.empty((width, count))
        if rows.shape[1] != state_layout(instance)[1] or luck.shape[1] != luck_layout(instance)[1]:
            raise InputError(f"this state or luck is not one of {instance.name!r}; make them with `start` and `luck`")
        advance, pinned = _pinned(instance, min(max(count, 1), WIDTH), get_ident())

        def run(part: int, choice: Array) -> None:
            arguments = advance, pinned, t, part, rows, choice, luck, record
            if not unchecked(play, *arguments)(*arguments):
                raise allocation_failed()

        run(FIRST_HALF if allocate else WHOLE_PERIOD, pack_decision(instance, decision, count))
        if allocate:
            drawn: dict[str, Any] = {
                field.name: record[layout[field.name]].T.copy() for field in halfway_fields(instance)
            }
            request = allocate(replace(unpack_state(instance, t, rows), **drawn), drawn["demand"])
            run(
                SECOND_HALF,
                pack_rows([checked_choice("the allocation", request, count, len(instance.products))], count),
            )
        vectors = {name: record[place].T for name, place in layout.items()}
        after = unpack_state(instance, t + 1, rows)
        return Transition(after, record[PROFIT], record[REVENUE:GAIN].T, record[GAIN], **vectors)


@lru_cache(maxsize=16)
def _pinned(instance: Instance, count: int, thread: int) -> tuple[Link, Pinned]:
    """`advance`, and its tables with work space for one thread."""
    pinned = Pinned((pack_tables(instance), new_work(instance, count)))
    return link_advance(pinned), pinned


def _streams(first_seed: int, count: int, episode: int) -> tuple[AnyArray, AnyArray]:
    return np.uint64(first_seed) + np.arange(count, dtype=np.uint64), np.full(count, episode, dtype=np.uint64)


def with_instant_supply(instance: Instance) -> Instance:
    """The same system where any order arrives at once, nobody queues and no past is kept. It skips validation."""
    unused: dict[str, Any] = dict.fromkeys(("lead_time_chances", "failure", "recovery", "minimum_order", "batch"))
    return replace(
        instance,
        lead_time=np.zeros_like(instance.lead_time),
        capacity=np.full_like(instance.capacity, np.inf),
        initial_pipeline=instance.initial_pipeline[:0],
        allocation=instance.allocation.replace("fcfs", "priority"),
        window=0,
        initial_past=None,
        **unused,
    )
