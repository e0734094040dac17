"""Problem (5), against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from ato_gym import SolverError, load_instance
from ato_gym.baselines.pricing import best_demand
from support import random_instance, small_mapping


def by_cvxpy(curve, cost, bom, available, lower, upper):
    q = cp.Variable(len(cost))
    if hasattr(curve, "slope"):
        inverse = np.linalg.inv(curve.slope)
        revenue = inverse @ curve.intercept @ q - cp.quad_form(q, (inverse + inverse.T) / 2) / curve.scale[0]
    else:
        outside = curve.market * curve.scale[0] - cp.sum(q)
        revenue = (cp.multiply(curve.utility, q) - cp.rel_entr(q, outside)) @ (1 / curve.sensitivity)
    problem = cp.Problem(cp.Maximize(revenue - cost @ q), [bom @ q <= available, q >= lower, q <= upper])
    problem.solve(cp.CLARABEL)
    return problem.value, q.value


@pytest.mark.parametrize("curve", ["linear", "logit"])
@pytest.mark.parametrize("seed", range(13))
def test_pricing_equals_cvxpy(curve, seed):
    rng = np.random.default_rng(seed)
    components, products = (50, 40) if seed == 0 else rng.integers(1, 7, 2).tolist()
    instance = random_instance(rng, curve=curve, components=components, products=products)
    bom, lower, upper = instance.bom, instance.lower[0], instance.upper[0]
    cost = instance.price(0, lower) * rng.uniform(-0.2, 0.7, products)
    available = rng.uniform(lower, upper, (4, products)) @ bom.T  # In the first row every component binds at once.
    available[1:] *= 1 + rng.random((3, components)) * (rng.random((3, components)) < 0.6)
    available[3, 0] = bom[0] @ lower
    for stock, q in zip(available, best_demand(instance.curve, 0, cost, bom, available, lower, upper), strict=True):
        value, expected = by_cvxpy(instance.curve, cost, bom, stock, lower, upper)
        assert (bom @ q <= stock + 1e-7).all() and (lower <= q).all() and (q <= upper).all()
        assert (instance.price(0, q) - cost) @ q == pytest.approx(value, rel=1e-6)
        np.testing.assert_allclose(q, expected, rtol=5e-3)


@pytest.mark.parametrize("curve", ["linear", "logit"])
def test_units_and_repeated_components_change_nothing(curve):
    def solve(quantity, money, units):
        instance = random_instance(3, curve=curve, components=3, products=4, quirks=(), quantity=quantity, money=money)
        bom, lower, upper = np.kron(units, instance.bom), instance.lower[0], instance.upper[0]
        available = np.random.default_rng(0).uniform(lower, upper, (300, 4)) @ bom.T
        return best_demand(instance.curve, 0, np.full(4, money), bom, available, lower, upper) / quantity

    for case in ((1e-3, 1e4, [[1e6]]), (1e6, 0.01, [[1e-6]]), (1, 1, [[1], [1], [1e3]])):
        np.testing.assert_allclose(solve(*case), solve(1, 1, [[1]]), rtol=1e-7)


def test_pricing_with_no_feasible_demand_is_an_error():
    instance = load_instance(small_mapping())
    with pytest.raises(SolverError, match=r"\(5\) of period 0"):
        best_demand(instance.curve, 0, np.ones(2), instance.bom, np.ones((1, 3)), instance.lower[0], instance.upper[0])


@pytest.mark.parametrize("curve", ["linear", "logit"])
def test_each_system_may_have_its_own_costs_and_no_limit_of_stock(curve):
    instance = random_instance(5, curve=curve, quirks=())
    costs = np.random.default_rng(0).uniform(0, 3, (6, 1)) * instance.parts_cost[0]
    free = instance.bom[:0], np.zeros((len(costs), 0)), instance.lower[0], instance.upper[0]
    alone = [best_demand(instance.curve, 0, cost, *free)[0] for cost in costs]
    assert np.ptp(alone, axis=0).max() > 0.1
    np.testing.assert_allclose(best_demand(instance.curve, 0, costs, *free), alone, rtol=1e-8)
