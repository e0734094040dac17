"""A period's luck from a JAX key, and a quick way from its uniform numbers to counts."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from ato_gym._kernels.counts import draw_counts
from ato_gym._kernels.sampling import DISCRETE, NORMAL, UNIFORM, NoiseTable
from ato_gym.envs.jax.fusion import computed_once
from ato_gym.model.arrays import Tensor
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance
from ato_gym.model.opening import OpeningLuck
from ato_gym.model.state_fields import luck_fields
from ato_gym.model.types import Luck

_MOST_COUNT = 100_000  # whose chance is listed in each step


def draw_luck(instance: Instance, noise: tuple[NoiseTable, NoiseTable], key: Tensor, period: Tensor) -> Luck:
    """For a batch of one system. Each source has its own key, so an option leaves the others' draws as they are."""
    shocks = [_draw(table, part, period)[None] for table, part in zip(noise, jax.random.split(key), strict=True)]
    others = {}
    for source in luck_fields(instance)[1:]:
        draw = jax.random.normal if source.name == "drift" else jax.random.uniform
        others[source.name] = draw(jax.random.fold_in(key, 1 + Luck._fields.index(source.name)), (1, *source.shape))
    return Luck(jnp.concatenate(shocks, axis=1), **others)


def draw_opening_luck(instance: Instance, noise: tuple[NoiseTable, NoiseTable], key: Tensor) -> OpeningLuck:
    """For a batch of one system."""
    for_shocks, for_normals, for_uniforms = jax.random.split(key, 3)
    keys, width = jax.random.split(for_shocks, instance.window), 1 + len(instance.products)
    return OpeningLuck(
        shocks=jax.vmap(lambda one: draw_luck(instance, noise, one, 0).shocks, out_axes=1)(keys),
        normals=jax.random.normal(for_normals, (1, instance.window + 1, width)),
        uniforms=jax.random.uniform(for_uniforms, (1, width)),
    )


def _draw(noise: NoiseTable, key: Tensor, period: Tensor) -> Tensor:
    values, size = jnp.asarray(noise.values)[period], noise.values.shape[2]
    if noise.kind == DISCRETE:
        return jax.random.choice(key, values, p=np.diff(noise.weights[0], prepend=0))
    if noise.kind == NORMAL:
        normal = computed_once(jax.random.normal(key, (size,)))
        return jnp.clip((noise.weights @ normal if len(noise.weights) else normal) * values[0], -values[1], values[1])
    return jax.random.uniform(key, (size,)) if noise.kind == UNIFORM else jnp.zeros(size)


@dataclass(frozen=True)
class _TabulatedCounts(Counts):
    means: tuple[float, ...] = ()  # the only ones that are ever asked for

    def quantile(self, mean: Tensor, chance: Tensor, size: int) -> Tensor:
        counts, drawn = Counts(self.distribution, self.dispersion), []
        for j, known in enumerate(self.means):
            cumulative = np.cumsum(counts.of(j).pmf(known, counts.of(j).ceiling(known)))
            drawn.append(jnp.searchsorted(cumulative / cumulative[-1], chance[:, j], method="scan_unrolled"))
        return jnp.stack(drawn, axis=1).astype(chance.dtype)


@dataclass(frozen=True)
class _CalledBackCounts(Counts):
    """The compiled kernels find each count, in a time that hardly grows with its mean."""

    def quantile(self, mean: Tensor, chance: Tensor, size: int) -> Tensor:
        def find(mean: Tensor, chance: Tensor) -> Tensor:
            rows = (np.reshape(array, (-1, chance.shape[-1])) for array in (mean, chance))
            return draw_counts(self, *rows).reshape(chance.shape).astype(chance.dtype)

        found = jax.ShapeDtypeStruct(chance.shape, chance.dtype)
        return jax.pure_callback(find, found, mean, chance, vmap_method="broadcast_all")


def with_quick_counts(instance: Instance) -> Instance:
    """`instance`, with another way to the same counts where listing every count's chance in each step would be slow."""
    counts = instance.random_counts
    if counts and (instance.moves or (counts.ceiling(instance.most_mean) > _MOST_COUNT)):
        return replace(instance, counts=_CalledBackCounts(counts.distribution, counts.dispersion))
    return instance


def tabulated(instance: Instance) -> Instance:
    """`with_quick_counts`, or a table to look counts up in where drawn luck never moves their means."""
    counts, means = instance.counts, instance.lower[0]
    is_steady = not instance.vary and not instance.moves
    if counts and is_steady and (instance.lower == means).all() and (instance.most_mean == means).all():
        return replace(instance, counts=_TabulatedCounts(counts.distribution, counts.dispersion, tuple(means)))
    return with_quick_counts(instance)
