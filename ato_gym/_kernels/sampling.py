"""Drawing noise. A shock is a row (eps - 1, xi_1, ..., xi_J); for counts, uniform numbers stand in place of xi.

The generator is counter-based (SplitMix64): a shock is a function of the seed, the episode's number and the period.
So it cannot depend on actions, batch sizes or threads, and a copy of an environment needs no generator state.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._kernels.compiler import inlined, kernel, wide_loops
from ato_gym._kernels.lanes import add, copy, fill
from ato_gym._kernels.normals import TAILS_BEYOND, normal_quantile, normals
from ato_gym._utils.errors import whole_number
from ato_gym.model.instance import Instance
from ato_gym.model.noise import DiscreteNoise, Noise
from ato_gym.model.types import AnyArray, Array

PURPOSES = ("train", "tune", "benchmark", "solve", "validate", "act")

NOTHING, DISCRETE, NORMAL, UNIFORM = range(4)
# Each source of luck has its own part of a stream, beyond the reach of the one before in any horizon.
MARKET_PLACE, DELIVERY_PLACE, SUPPLIER_PLACE, FIRST_SUPPLIER_PLACE = (k * 2**40 for k in range(1, 5))
DRIFT_PLACE, HISTORY_PLACE = (k * 2**40 for k in range(5, 7))

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def derive_seed(purpose: str, seed: int) -> int:
    """The first of a block of consecutive environment seeds, for one purpose and one user's seed.

    The purpose fills the top bits, so purposes never share a stream with each other or with small seeds.
    """
    tag = PURPOSES.index(purpose) + 1
    start = np.random.SeedSequence([tag, whole_number("seed", seed)]).generate_state(1, np.uint64)[0]
    return tag << 60 | int(start) >> 5


class NoiseTable(NamedTuple):
    """One noise of M entries, packed for the kernels."""

    values: Array  # (T, K, M) outcomes, or (T, 2, M) standard deviations and clips
    weights: Array  # (1, K) cumulative probabilities, (M, M) root of the correlation, or (0, 0) if independent
    kind: int

    @classmethod
    def of(cls, noise: Noise) -> "NoiseTable":
        """The kernels need C order, which NumPy does not promise for a stack or a copy of broadcast arrays."""
        if isinstance(noise, DiscreteNoise):
            kind = DISCRETE if noise.values.any() else NOTHING
            return cls(np.array(noise.values, order="C"), np.cumsum(noise.probabilities)[None], kind)
        root = np.zeros((0, 0))
        if not np.array_equal(noise.correlation, np.eye(len(noise.correlation))):
            values, vectors = np.linalg.eigh(noise.correlation)
            root = np.array((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T, order="C")
        return cls(np.array(np.stack([noise.std, noise.clip], axis=1), order="C"), root, NORMAL)


def noise_tables(instance: Instance) -> tuple[NoiseTable, NoiseTable]:
    """The tables for eps - 1 and for xi."""
    additive = NoiseTable.of(instance.additive)
    if instance.random_counts:
        additive = additive._replace(kind=UNIFORM)
    return NoiseTable.of(instance.multiplicative), additive


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX[1]
    return bits ^ (bits >> np.uint64(31))


@kernel
def draw_uniforms(seed: AnyArray, episode: AnyArray, place: int, uniform: Array, keys: AnyArray) -> None:
    """Fill (K, W) lanes with the numbers from `place` on in each seed's and episode's stream. `keys` is work space."""
    wide_loops()
    for n in range(len(seed)):
        keys[n] = _mix(_mix(seed[n] + _GOLDEN) + episode[n] * _GOLDEN)
    for k in range(len(uniform)):
        offset = np.uint64(place + k + 1) * _GOLDEN
        for n in range(len(seed)):
            uniform[k, n] = (np.int64(_mix(np.uint64(keys[n]) + offset) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def shape_uniforms(noise: NoiseTable, t: int, shock: Array, spare: Array, indices: AnyArray, count: int) -> None:
    """Turn (M, W) lanes of uniform numbers into this noise. `spare` is as large, and `indices` is (W,)."""
    values, weights, size = noise.values[t], noise.weights, noise.values.shape[2]
    if noise.kind == NOTHING:
        for j in range(size):
            fill(shock[j], 0.0, count)
    elif noise.kind == DISCRETE:
        for n in range(count):
            low, high = 0, len(values) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if weights[0, middle] <= shock[0, n] else (low, middle)
            for j in range(size):
                shock[j, n] = values[low, j]
    elif noise.kind == NORMAL:
        for j in range(size):
            needs_tails = len(weights) > 0 or values[1, j] > TAILS_BEYOND * values[0, j]  # or clips them
            normals(shock[j], spare[j], needs_tails, indices, count)
        for j in range(size):
            if len(weights):
                fill(shock[j], 0.0, count)
                for k in range(size):
                    add(shock[j], weights[j, k], spare[k], count)
            else:
                copy(shock[j], spare[j], count)
            std, clip = values[0, j], values[1, j]
            for n in range(count):
                shock[j, n] = min(max(shock[j, n] * std, -clip), clip)


@kernel
def draw(
    noise: tuple[NoiseTable, NoiseTable],
    seed: AnyArray,
    episode: AnyArray,
    t: int,
    luck: tuple[Array, Array, Array, Array],
    spare: Array,
    indices: AnyArray,
) -> None:
    """Fill lanes with the fields of period `t`'s `Luck`, for as many systems as there are seeds."""
    shocks, delivery, supplier, drift = luck
    draw_uniforms(seed, episode, t * len(shocks), shocks, indices)
    shape_uniforms(noise[0], t, shocks, spare, indices, len(seed))
    shape_uniforms(noise[1], t, shocks[1:], spare, indices, len(seed))
    if len(delivery):
        draw_uniforms(seed, episode, DELIVERY_PLACE + t * len(delivery), delivery, indices)
    if len(supplier):
        draw_uniforms(seed, episode, SUPPLIER_PLACE + t * len(supplier), supplier, indices)
    if len(drift):
        draw_uniforms(seed, episode, DRIFT_PLACE + t * len(drift), drift, indices)
        for k in range(len(drift)):
            for n in range(len(seed)):
                drift[k, n] = normal_quantile(drift[k, n])
