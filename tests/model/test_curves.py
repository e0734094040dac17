"""Demand curves and the default bounds on expected demand."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from ato_gym import load_instance
from support import random_instance, random_mapping, small_mapping

CASES = pytest.mark.parametrize(
    ("curve", "seed"), [(curve, seed) for curve in ("linear", "logit") for seed in range(5)]
)


@CASES
def test_the_price_sells_the_demand(curve, seed):
    instance = random_instance(seed, curve=curve, products=3)
    model, demand = instance.curve, instance.upper[1] * [1, 0.8, 0.5]
    price = instance.price(1, demand)
    if curve == "linear":
        sold = model.intercept - model.slope @ price
    else:
        appeal = np.exp(model.utility - model.sensitivity * price)
        sold = model.market * appeal / (1 + appeal.sum())
    np.testing.assert_allclose(model.scale[1] * sold, demand)


@CASES
def test_marginal_revenue_is_the_gradient_and_meets_cost_at_the_riskless_demand(curve, seed):
    model, cost = random_instance(seed, curve=curve, products=3).curve, np.array([5.0, 20, 12])
    best = model.riskless_demand(1, cost)
    np.testing.assert_allclose(approx_fprime(best, lambda q: model.price(1, q) @ q), cost, atol=1e-3)
    np.testing.assert_allclose(model.marginal_revenue(1, best), cost)


def test_default_bounds_are_those_of_the_study():
    instance = load_instance(small_mapping({"demand.lower": None, "demand.upper": None}))
    best = (np.array([100, 90]) - np.array([1.6, 1.2]) * [27, 30]) / 2
    np.testing.assert_allclose(instance.lower[0], 0.7 * best)
    np.testing.assert_allclose(instance.upper[0], 2 * best)


@CASES
def test_default_bounds_stop_where_a_price_would_be_negative(curve, seed):
    mapping = random_mapping(seed, curve=curve, products=2, noise="none")
    del mapping["demand"]["lower"], mapping["demand"]["upper"]
    mapping["costs"] |= {"procurement": 0, "assembly": 0.01}
    instance = load_instance(mapping)
    corners = np.array([np.where([a, b], instance.upper[0], instance.lower[0]) for a in (0, 1) for b in (0, 1)])
    assert instance.price(0, corners).min() > -1e-9
    assert (instance.lower < instance.riskless_demand).all() and (instance.riskless_demand < instance.upper).all()
