"""Keeping a fitted curve's revenue concave. A product's coefficients are a level, then elasticities."""

import warnings

import numpy as np

from ato_gym._utils.errors import SolverError
from ato_gym.model.types import AnyArray, Array

LEAST_ELASTICITY = 0.1
_CONCAVITY_MARGIN = 0.2  # The slope stays concave with its diagonal cut by this share, so its inverse is tame.


def make_concave(coefficients: Array, gram: Array, free: AnyArray, revenue: Array) -> Array:
    """The concave coefficients that add least to the squared error, whose matrix is each product's `gram`."""
    if coefficients.shape[1] == 2:  # Without cross-price effects, each line only has to fall.
        rise = np.maximum(LEAST_ELASTICITY - coefficients[:, 1], 0)
        return coefficients + np.column_stack([-rise * gram[:, 0, 1] / gram[:, 0, 0], rise])
    return coefficients if is_concave(coefficients, revenue) else project(coefficients, gram, free, revenue)


def with_room(slope: Array) -> Array:
    """`slope` with its cross-price effects cut, if need be, until it is concave by half of the usual margin."""
    own = np.diag(slope)
    cross = slope - np.diag(own)
    if not cross.any():
        return slope
    least = np.linalg.eigvalsh((cross + cross.T) / (2 * np.sqrt(np.outer(own, own))))[0]
    return np.diag(own) + cross / max(1.0, -least / (1 - _CONCAVITY_MARGIN / 2))


def is_concave(coefficients: Array, revenue: Array) -> bool:
    # This matrix is congruent to the slope, with the margin taken off its diagonal.
    matrix = coefficients[:, 1:] * (np.sqrt(np.outer(revenue, 1 / revenue)) - _CONCAVITY_MARGIN * np.eye(len(revenue)))
    return np.diag(coefficients[:, 1:]).min() >= LEAST_ELASTICITY and np.linalg.eigvalsh(matrix + matrix.T)[0] >= 0


def project(coefficients: Array, gram: Array, free: AnyArray, revenue: Array) -> Array:
    """`make_concave` with cross-price effects: a semidefinite program."""
    import cvxpy as cp

    size = len(coefficients)
    # The variables are those of the balanced matrix, which keeps the cone well scaled.
    units = np.column_stack([np.ones(size), np.sqrt(np.outer(1 / revenue, revenue))]) * free
    roots = np.linalg.cholesky(gram / np.median(gram[:, 0, 0])).transpose(0, 2, 1)
    balanced = cp.Variable(coefficients.shape)
    matrix = cp.multiply(balanced[:, 1:], free[:, 1:] - _CONCAVITY_MARGIN * np.eye(size))
    misses = [roots[j] * units[j] @ balanced[j] - roots[j] @ coefficients[j] for j in range(size)]
    own = balanced[np.arange(size), np.arange(size) + 1]
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(cp.hstack(misses))), [matrix + matrix.T >> 0, own >= LEAST_ELASTICITY]
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # The margin absorbs an answer that is slightly inaccurate.
            problem.solve(solver=cp.CLARABEL if size <= 25 else cp.SCS)
    except cp.SolverError as error:
        raise SolverError(f"the demand curve could not be fitted: {error}") from None
    if balanced.value is None:
        raise SolverError(f"the demand curve could not be fitted: the solver ended as {problem.status}")
    return balanced.value * units
