"""Problem (4) at given prices, which is a linear program, at any size:

    minimise  overage'y + E[weight'u]    subject to  y + B u >= missing  and  0 <= u <= most  in each scenario

with y the safety stocks and u the products that go short. A component is short in few scenarios, so the program starts
with no constraint and gains those that its solution breaks.
"""

import numpy as np
from scipy import sparse

from ato_gym._utils.errors import SolverError
from ato_gym.model.types import AnyArray, Array

_TIE = 1e-5  # Stock is charged this share more, so that the smallest of equally good levels wins.
_TOLERANCE = 1e-6


def best_safety_stock(bom: Array, overage: Array, weight: Array, missing: Array, most: Array, chances: Array) -> Array:
    """(I,) y for (K, I) `missing`, (K, J) `most`, (K,) `chances`, and a (J,) or (K, J) `weight`.

    A free component gets the least that suffices.
    """
    weight = np.broadcast_to(weight, most.shape)
    size = most.mean(axis=0) + (most.mean(axis=0) == 0)
    unit, paid = bom @ size + ~bom.any(axis=1), (overage > 0) & bom.any(axis=1)
    short = np.where(weight > 0, 0.0, most)
    if paid.any():
        # Components with the same users and the same lead time act as one.
        rows, wanted = (bom * size / unit[:, None])[paid], (missing / unit)[:, paid]
        marks = np.column_stack([rows, np.cos(np.arange(len(wanted))) @ wanted]).astype(np.float32)
        _, first, group = np.unique(marks, axis=0, return_index=True, return_inverse=True)
        cost = np.bincount(group.ravel(), (overage * unit)[paid]).astype(float) * (1 + _TIE)
        short = size * _shortages(rows[first], cost, weight * size, wanted[:, first], most / size, chances)
    return (missing - short @ bom.T).max(axis=0)


def _shortages(bom: Array, overage: Array, weight: Array, missing: Array, most: Array, chances: Array) -> Array:
    """(K, J) u, from quantities of order one."""
    import highspy

    (count, components), highs = missing.shape, highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    costs = np.r_[overage, (chances[:, None] * weight).ravel()] * count / overage.mean()
    weight = weight.min(axis=0)
    # No component is short more often than its products' critical ratios allow together.
    often = (bom > 0) @ (overage @ bom / np.maximum(weight, 1e-100))
    rank = np.argsort(-missing, axis=0, kind="stable")
    place = np.minimum((chances[rank].cumsum(axis=0) <= often).sum(axis=0), count - 1)
    floor = np.where(often < 1, missing[rank[place, np.arange(components)], np.arange(components)], -np.inf)
    floor = np.maximum(floor, (missing - most @ bom.T).max(axis=0))
    highs.addVars(len(costs), np.r_[floor, 0 * most.ravel()], np.r_[np.full(components, np.inf), most.ravel()])
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    # Each round adds a component's worst constraints: at first twice as many as would pay for its stock alone.
    alone = np.minimum(overage * (bom / np.maximum(weight, 1e-100)).max(axis=1), 1)
    quota = np.minimum(np.ceil(2 * count * alone).astype(int) + 1, count)
    gap, held, uses = missing - floor, np.zeros(missing.shape, bool), sparse.csr_array(bom)
    broken = gap > _TOLERANCE
    while True:
        worst = np.sort(gap * broken, axis=0)[-quota, np.arange(components)]
        held |= (new := broken & (gap >= worst))
        rows = _constraints(uses, new, len(costs))
        highs.addRows(new.sum(), missing[new], np.inf + missing[new], rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SolverError("the solver could not solve problem (4); check the instance for extreme numbers")
        solution = np.array(highs.getSolution().col_value)
        level, short = solution[:components], solution[components:].reshape(most.shape)
        quota = np.minimum(2 * quota, count)
        if not (broken := ((gap := missing - level - short @ bom.T) > _TOLERANCE) & ~held).any():
            return short


def _constraints(bom: sparse.csr_array, wanted: AnyArray, width: int) -> sparse.csr_array:
    """The rows y_i + B_i u_k that the (K, I) mask wants. The variables are y and then each scenario's u."""
    scenario, component = np.nonzero(wanted)
    (components, products), uses, rows = bom.shape, bom[component].tocoo(), np.arange(len(component))
    columns = np.r_[component, components + scenario[uses.row] * products + uses.col]
    return sparse.csr_array(
        (np.r_[np.ones(len(rows)), uses.data], (np.r_[rows, uses.row], columns)), (len(rows), width)
    )
