"""Problem (6) in forms that JAX can trace. Where a loop does not end in a solution, the result is NaN."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ato_gym._kernels.allocator import allocations
from ato_gym._kernels.bases import list_bases
from ato_gym.envs.allocation_slopes import program_slopes
from ato_gym.envs.jax.fusion import computed_once
from ato_gym.model.arrays import Tensor
from ato_gym.model.assembly import Allocate
from ato_gym.model.instance import Instance
from ato_gym.model.optimal_allocation import DENSE_SIZE, TIE, Basis, most_pivots

_MOST_ENTRIES, _MOST_MEAN = 128, 100  # of B, and of a product's demand, for a search that goes unit by unit


def allocator(instance: Instance) -> Allocate:
    """The fastest exact method for `instance`."""
    bases, first, end = list_bases(instance)
    slopes = bases["slope"][..., : len(instance.products)]
    serves_every_period = len(bases) and not first.any() and (end == len(bases)).all()
    if not serves_every_period or (instance.whole_units and not np.allclose(slopes, np.rint(slopes))):
        return _general_allocator(instance)
    which = np.eye(sum(instance.bom.shape))[bases["limit"]]
    multipliers = np.einsum("kc,kcv->kv", bases["multiplier"], which)
    slopes = np.einsum("kcj,kcv->vkj", np.rint(slopes) if instance.whole_units else slopes, which)

    def by_bases(bom: Tensor, weight: Tensor, stock: Tensor, owed: Tensor) -> Tensor:
        """Written out term by term, since XLA vectorises that over the systems, and not an `argmin` of a short axis."""
        limits, least, best = [*stock.T, *owed.T], jnp.inf, 0
        for k, row in enumerate(multipliers):
            value = sum(float(row[v]) * limits[v] for v in np.flatnonzero(row))
            least, best = jnp.minimum(value, least), jnp.where(value < least, k, best)
        best = computed_once(best)
        terms = (jnp.asarray(slope)[best] * limit[:, None] for slope, limit in zip(slopes, limits, strict=True))
        return computed_once(sum(terms))

    return by_bases


def relaxed_allocator(instance: Instance) -> Allocate:
    """`allocator`, with the slopes of the linear program at any size and in whole units. Only in reverse mode."""
    exact = allocator(instance)

    def slopes(*problem: Tensor) -> tuple[Tensor, ...]:
        found = program_slopes(instance, *map(_as_rows, problem))
        return tuple(
            slope.reshape(like.shape).astype(like.dtype) for slope, like in zip(found, problem[1:], strict=False)
        )

    def backward(problem: tuple[Tensor, ...], by_assembled: Tensor) -> tuple[Tensor | None, ...]:
        shapes = tuple(jax.ShapeDtypeStruct(part.shape, part.dtype) for part in problem[1:])
        return None, None, *jax.pure_callback(slopes, shapes, *problem, by_assembled, vmap_method="broadcast_all")

    relaxed = jax.custom_vjp(exact)
    relaxed.defvjp(lambda bom, *problem: (exact(bom, *problem), problem), backward)
    return relaxed


def _as_rows(part: Tensor) -> Tensor:
    """For the kernels. A bad action leaves NaN, which must not reach them."""
    return np.nan_to_num(np.array(part, float)).reshape(-1, part.shape[-1])


def _general_allocator(instance: Instance) -> Allocate:
    def by_callback(bom: Tensor, weight: Tensor, stock: Tensor, owed: Tensor) -> Tensor:
        """The Gymnasium environment's allocator, whose work is bounded at any size. It has no gradient."""
        shape = jax.ShapeDtypeStruct(owed.shape, owed.dtype)
        return jax.pure_callback(solve, shape, weight, stock, owed, vmap_method="broadcast_all")

    def solve(*problem: Tensor) -> Tensor:
        weight, stock, owed = map(_as_rows, problem)
        z = allocations(instance.bom, weight, stock, owed, instance.whole_units)
        return z.reshape(problem[-1].shape).astype(problem[-1].dtype)

    if not instance.whole_units:
        return by_pivots if max(instance.bom.shape) <= DENSE_SIZE else by_callback
    return by_search if instance.bom.size <= _MOST_ENTRIES and instance.most_mean.max() <= _MOST_MEAN else by_callback


def by_pivots(bom: Tensor, weight: Tensor, stock: Tensor, owed: Tensor) -> Tensor:
    """The definition's dual simplex. Gradients pass only through its last basis."""
    weight, *limits = jax.lax.stop_gradient((weight, stock, owed))

    def pivot(carried: tuple[Basis, Tensor, int]) -> tuple[Basis, Tensor, int]:
        basis = carried[0].pivot(carried[1])
        return basis, basis.beyond(*limits), carried[2] - 1

    first = Basis.first(bom, weight)
    start = first, first.beyond(*limits), most_pivots(bom)
    basis, beyond, _ = jax.lax.while_loop(lambda carried: (abs(carried[1]) > 0).any() & (carried[2] > 0), pivot, start)
    return jnp.where(beyond.any(axis=1, keepdims=True), jnp.nan, basis.assembled(stock, owed))


class _Node(NamedTuple):
    depth: Tensor  # the last entry of z that is fixed; -1 when the search is over
    fixed: Tensor
    peak: Tensor  # each fixed entry's relaxed optimum, rounded down
    climbing: Tensor  # whether the entry at `depth` is still on its way up to its highest useful value
    best: Tensor
    to_beat: Tensor


def by_search(bom: Tensor, weight: Tensor, stock: Tensor, owed: Tensor) -> Tensor:
    """The best whole z, by branch and bound on one product after another."""
    return jax.vmap(_search, (None, 0, 0, 0))(bom, *jax.lax.stop_gradient((weight, stock, owed)))


def _search(bom: Tensor, weight: Tensor, stock: Tensor, owed: Tensor) -> Tensor:
    entries, rounding = jnp.arange(len(owed)), jnp.finfo(owed.dtype).eps
    tolerance = max(TIE, 8 * rounding) * (abs(weight) @ owed) + 1e-30

    def relaxed(left: Tensor, still_owed: Tensor) -> Tensor:
        return by_pivots(bom, weight[None], left[None], still_owed[None])[0]

    def rounded_down(z: Tensor) -> Tensor:
        return jnp.floor(z + max(1e-7, 500 * rounding))

    def visit(node: _Node) -> _Node:
        here, is_fixed = entries == node.depth, entries <= node.depth
        fixed, value = node.fixed * is_fixed, node.fixed[node.depth]
        left = stock - bom @ fixed
        rest = relaxed(jnp.maximum(left, 0), owed * ~is_fixed)
        bound = weight @ (fixed + rest)
        useful = (left >= 0).all() & (value >= 0) & (value <= owed[node.depth]) & (bound > node.to_beat + tolerance)
        climbs, is_leaf = useful & node.climbing, node.depth == len(owed) - 1
        descends, improves = useful & ~climbs & ~is_leaf, useful & ~climbs & is_leaf
        returns = ~useful & ~(value > node.peak[node.depth])
        below, above = descends & (entries == node.depth + 1), returns & (entries == node.depth - 1)
        fixed = jnp.where(below, rounded_down(rest) + 1, fixed + here * jnp.where(climbs, 1, descends - 1) - above)
        return _Node(
            node.depth + descends - returns,
            fixed,
            jnp.where(below, rounded_down(rest), node.peak),
            climbs | descends,
            jnp.where(improves, node.fixed, node.best),
            jnp.where(improves | jnp.isnan(bound), bound, node.to_beat),
        )

    root = relaxed(stock, owed)
    start, is_short = rounded_down(root), (bom @ (owed * (weight >= 0)) > stock).any()
    first = _Node(is_short - 1, start + 1, start, jnp.array(True), start, weight @ start - 2 * tolerance)
    last = jax.lax.while_loop(lambda node: node.depth >= 0, visit, first)
    return jnp.where(jnp.isnan(last.to_beat), jnp.nan, last.best)
