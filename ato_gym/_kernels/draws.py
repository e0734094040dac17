"""What N episodes draw, as arrays. `seed` and `episode` are (N,) and unsigned."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ato_gym._kernels.counts import draw_counts
from ato_gym._kernels.sampling import (
    FIRST_SUPPLIER_PLACE,
    HISTORY_PLACE,
    MARKET_PLACE,
    NoiseTable,
    draw,
    draw_uniforms,
    noise_tables,
)
from ato_gym.model.arrays import Tensor
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance
from ato_gym.model.opening import OpeningLuck, open_episodes
from ato_gym.model.state_fields import Field, luck_fields
from ato_gym.model.types import AnyArray, Array, Luck, State

_PAST_EPISODES = np.uint64(2**48)  # Each period of a past has the luck of an episode that no run ever reaches.


def draw_luck(
    noise: tuple[NoiseTable, NoiseTable], fields: Sequence[Field], seed: AnyArray, episode: AnyArray, period: int
) -> Luck:
    """The `fields` of a period's luck, which include the shocks."""
    count = len(seed)
    lanes = dict.fromkeys(Luck._fields, np.empty((0, count))) | {f.name: np.empty((f.size, count)) for f in fields}
    work = np.empty_like(lanes["shocks"]), np.empty(count, np.int64)
    draw(noise, seed, episode, period, tuple(lanes.values()), *work)  # type: ignore[arg-type]
    return Luck(**{f.name: np.ascontiguousarray(lanes[f.name].T).reshape(count, *f.shape) for f in fields})


def draw_starts(instance: Instance, seed: AnyArray, episode: AnyArray) -> dict[str, Any]:
    """The market and the suppliers of a first state."""
    (components, products), drawn = instance.bom.shape, dict[str, Any]()
    if instance.vary:
        uniforms = _uniforms(seed, episode, MARKET_PLACE, 2 * products)
        drawn["market"] = instance.vary.market(uniforms.reshape(len(seed), 2, products))
    if instance.failure is not None:
        uniforms = _uniforms(seed, episode, FIRST_SUPPLIER_PLACE, components)
        drawn["supplier_up"] = 1.0 * (uniforms < instance.availability)
    return drawn


def draw_opening(
    instance: Instance,
    state: State,
    names: Iterable[str],
    seed: AnyArray,
    episode: AnyArray,
    warm_up: int | None = None,
) -> State:
    """`state` with a new draw of the named fields of demand that moves, by `open_episodes`."""
    instance, noise = _for_openings(instance)
    width, periods = 1 + len(instance.products), instance.window + 1
    episodes = episode[:, None] + _PAST_EPISODES * np.arange(1, periods + 1, dtype=np.uint64)
    fields = [field for field in luck_fields(instance) if field.name in ("shocks", "drift")]
    past = draw_luck(noise, fields, np.repeat(seed, periods), episodes.ravel(), state.period)
    luck = OpeningLuck(
        shocks=past.shocks.reshape(-1, periods, width)[:, :-1],
        normals=None if past.drift is None else past.drift.reshape(-1, periods, width),
        uniforms=_uniforms(seed, episode, HISTORY_PLACE, width),
    )
    lacking: dict[str, Any] = dict.fromkeys(names)
    return open_episodes(instance, replace(state, **lacking), luck, warm_up)


def _uniforms(seed: AnyArray, episode: AnyArray, place: int, size: int) -> Array:
    """(N, size)"""
    lanes = np.empty((size, len(seed)))
    draw_uniforms(seed, episode, place, lanes, np.empty(len(seed), np.int64))
    return lanes.T


@dataclass(frozen=True)
class _CompiledCounts(Counts):
    def quantile(self, mean: Tensor, chance: Tensor, size: int) -> Tensor:
        return draw_counts(self, mean, chance)


@lru_cache(maxsize=16)
def _for_openings(instance: Instance) -> tuple[Instance, tuple[NoiseTable, NoiseTable]]:
    """`instance` with counts that are quick at any mean, and its noise."""
    counts = instance.counts and _CompiledCounts(instance.counts.distribution, instance.counts.dispersion)
    return replace(instance, counts=counts), noise_tables(instance)
