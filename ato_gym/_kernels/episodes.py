"""One compiled call for a whole environment step: draw, decode, advance, shape the reward, observe."""

import math
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.compiler import kernel, merged, short_loops, stage
from ato_gym._kernels.dynamics import FIRST_HALF, SECOND_HALF, WHOLE_PERIOD
from ato_gym._kernels.lanes import Lanes, add, copy, fill, load, load_entries, store_entries
from ato_gym._kernels.linking import call
from ato_gym._kernels.packing import GAIN
from ato_gym._kernels.pinning import value_of
from ato_gym._kernels.sampling import NoiseTable, draw
from ato_gym._kernels.scaling import DISCRETE, SCALED, Units, decode_discrete, decode_request, decode_scaled, observe
from ato_gym._kernels.tables import Tables
from ato_gym.model.types import AnyArray, Array

DONE, NOT_FINITE, UNSOLVED = range(3)


class Plan(NamedTuple):
    """What stays the same from step to step."""

    noise: tuple[NoiseTable, NoiseTable]
    units: Units
    kept: AnyArray  # the entries of a system's row that can differ from 0
    allocates: bool  # whether a period is two steps, and rows are in `halfway_layout`
    control: Array  # (T, I + J) the control variate's decisions, or no rows if the reward is not shaped


class Systems(NamedTuple):
    """N running episodes."""

    period: AnyArray  # (N,)
    seed: AnyArray  # (N,) unsigned
    episode: AnyArray  # (N,) unsigned: how many came before under this seed
    state: Array  # (N, size) packed rows
    action: Array  # (N, size)
    replay: Array  # (N, T, size) shocks and then factors to play in place of drawn ones, NaN for none; or no rows


@kernel
def step(share: Any, real: Any, instant: Any, record: Array, observation: AnyArray) -> int:
    """Step a thread's systems. One that is past its last period is left alone, with a record of zeros.

    share: the pinned `Plan` and `Systems`, where the thread's systems begin and end, and a link to `advance`.
    real, instant: the pinned tables of the system and of the control variate, each with the thread's lanes.
    record: (size, N), and observation: (N, size), or empty if none is wanted; both flattened.
    """
    (plan, systems, low, end, advance), (tables, lanes) = value_of(share), value_of(real)
    total = len(systems.period)
    observation = observation.reshape(total, len(observation) // total)
    if not _is_finite(systems.action[low:end]):
        return NOT_FINITE
    while low < end:
        t, high = systems.period[low], _end_of_run(plan, systems, low, min(low + lanes.state.shape[1], end))
        if t + 1 == len(tables.rules):
            for row in range(len(lanes.record)):
                fill(record[row * total + low :], 0.0, high - low)
        else:
            part = (SECOND_HALF if systems.state[low, -1] else FIRST_HALF) if plan.allocates else WHOLE_PERIOD
            if not _step_lanes(plan, tables, lanes, advance, real, instant, systems, t, part, low, high):
                return UNSOLVED
            for row in range(len(lanes.record)):
                copy(record[row * total + low :], lanes.record[row], high - low)
            if plan.allocates:
                _mark_half(lanes, part, record[GAIN * total + low :], high - low)
            store_entries(systems.state[low:high], lanes.row, plan.kept)
            t, period = t + (part != FIRST_HALF), systems.period[low:high]
            for n in range(high - low):
                period[n] = t
            if observation.shape[1]:
                observe(tables, plan.units, lanes, t, observation[low:high])
        low = high
    return DONE


@merged
def _step_lanes(
    plan: Plan,
    tables: Tables,
    lanes: Lanes,
    advance: Any,
    real: Any,
    instant: Any,
    systems: Systems,
    t: int,
    part: int,
    low: int,
    high: int,
) -> bool:
    units, count, state, shaped = plan.units, high - low, systems.state[low:high], len(plan.control) > 0
    luck = lanes.shocks, lanes.delivery, lanes.supplier, lanes.drift
    draw(plan.noise, systems.seed[low:high], systems.episode[low:high], t, luck, lanes.spare, lanes.indices)
    load_entries(lanes.row, state, plan.kept)
    _replay(systems.replay[low:high], t, lanes.shocks, lanes.factor)
    if shaped and part != FIRST_HALF:
        for k in range(len(lanes.limits)):
            fill(lanes.limits[k], 0.0, count)
            fill(lanes.decision[k], plan.control[t, k], count)
        if len(lanes.factor):
            _follow_factors(tables.edges, plan.control[t, len(lanes.inventory) :], lanes.factor, lanes.decision, count)
        if not call(advance, (instant, t, WHOLE_PERIOD, count, True)):
            return False
        copy(lanes.control_gain, lanes.record[GAIN], count)
        load_entries(lanes.row, state, plan.kept)
        _replay(systems.replay[low:high], t, lanes.shocks, lanes.factor)

    load(lanes.decision, systems.action[low:high])
    decided = systems.action.shape[1] - plan.allocates * len(lanes.queue)
    component, product, menu, levels = tables.component[t], tables.product[t], tables.rules[t].levels, units.levels[t]
    if part == SECOND_HALF:
        asked = lanes.decision[decided:]
        decode_request(units.actions, units.most_requests, asked, lanes.backlog, lanes.demand, lanes.queue, count)
    else:
        for k in range(decided, len(lanes.limits)):  # An action has no entries for prices that are fixed.
            fill(lanes.decision[k], -1.0, count)
        if units.actions == SCALED:
            decode_scaled(
                tables.edges, component, product, menu, levels, lanes.backlog, lanes.decision, lanes.spare[0], count
            )
        elif units.actions == DISCRETE:
            decode_discrete(product, menu, levels, lanes.inventory, lanes.pipeline, lanes.decision, count)
    for j in range(len(product) if part == FIRST_HALF else 0):
        fill(lanes.assembled[j], 0.0, count)
    if not call(advance, (real, t, part, count, shaped)):
        return False
    if shaped and part != FIRST_HALF:
        add(lanes.record[GAIN], -1.0, lanes.control_gain, count)
    return True


@stage
def _follow_factors(edges: AnyArray, demand: Array, factor: Array, level: Array, count: int) -> None:
    """Raise the control variate's levels by the use that the factors add to its (J,) expected `demand`."""
    for edge in edges:
        use = edge.amount * demand[edge.product]
        for n in range(count):
            level[edge.component, n] += use * (factor[edge.product, n] - 1)


@merged
def _mark_half(lanes: Lanes, part: int, reported_gain: Array, count: int) -> None:
    """A first half keeps its record for the second, and earns nothing yet. A second half leaves none behind."""
    fill(lanes.row[-1], 1.0 * (part == FIRST_HALF), count)
    if part == FIRST_HALF:
        fill(reported_gain, 0.0, count)
    for row in range(len(lanes.record) if part == SECOND_HALF else 0):
        fill(lanes.record[row], 0.0, count)


@kernel
def observe_all(share: Any, real: Any, observation: AnyArray) -> None:
    (plan, systems, _, _, _), (tables, lanes) = value_of(share), value_of(real)
    low, end = 0, len(observation)
    while low < end:
        high = _end_of_run(plan, systems, low, min(low + lanes.state.shape[1], end))
        load_entries(lanes.row, systems.state[low:high], plan.kept)
        observe(tables, plan.units, lanes, systems.period[low], observation[low:high])
        low = high


@kernel
def restart(share: Any, picked: AnyArray, period: int, rows: Array) -> None:
    """Begin the next episode of the systems that an (N,) mask picks, from one row of a state or from a row each."""
    short_loops()
    systems = value_of(share)[1]
    for n in range(len(picked)):
        if picked[n]:
            systems.period[n] = period
            systems.episode[n] += np.uint64(1)
            for k in range(systems.state.shape[1]):
                systems.state[n, k] = rows[min(n, len(rows) - 1), k] if k < rows.shape[1] else 0.0


@merged
def _end_of_run(plan: Plan, systems: Systems, low: int, end: int) -> int:
    """Where the systems that are at the same point of an episode as system `low` end."""
    run, rows = systems.period[low:end], systems.state[low:end]
    for n in range(len(run)):
        if run[n] != run[0] or (plan.allocates and rows[n, -1] != rows[0, -1]):
            return low + n
    return end


@stage
def _is_finite(action: Array) -> bool:
    flat, faults = action.flat, 0
    for k in range(action.size):
        faults += not math.isfinite(flat[k])
    return faults == 0


@merged
def _replay(given: Array, t: int, shock: Array, factor: Array) -> None:
    for n in range(len(given)):
        for k in range(0 if math.isnan(given[n, t, 0]) else len(shock)):
            shock[k, n] = given[n, t, k]
        for j in range(0 if math.isnan(given[n, t, -1]) else len(factor)):
            factor[j, n] = given[n, t, len(shock) + j]
