"""The closed forms, against a numerical minimum of the costs that they stand for."""

import numpy as np
import pytest
from scipy import optimize, stats

from ato_gym.model.formulas import RARE, economic_order_quantity, newsvendor_level, stockout_chance


@pytest.mark.parametrize("money", [1e-14, 1, 1e9])
def test_each_formula_has_the_least_cost_in_any_unit_of_money(money):
    demand = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 100, 20)
    level = optimize.minimize_scalar(lambda y: np.maximum(2 * (y - demand), 9 * (demand - y)).mean(), (50, 150)).x
    assert newsvendor_level(100, 20, 2 * money, 11 * money) == pytest.approx(level, abs=0.01)
    order = optimize.minimize_scalar(lambda q: 64 * 10 / q + 2 * q / 2, bounds=(1, 100)).x
    assert economic_order_quantity(64 * money, 10, 2 * money) == pytest.approx(order, abs=1e-3)


def test_costs_of_zero_give_the_limits():
    assert stockout_chance([0, -1, 1, 0], [5, 5, 0, 0]).tolist() == [RARE, RARE, 1, 1]
    assert newsvendor_level(0, 1, [0, 1], [5, 0]) == pytest.approx([4.7534, -4.7534], abs=1e-4)
    assert economic_order_quantity([0, 5, 5], [3, 0, 3], 0).tolist() == [0, 0, np.inf]
