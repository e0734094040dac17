"""The last period's state-dependent base-stock list-price policy."""

from types import SimpleNamespace

import numpy as np
import pytest

from ato_gym import InputError, State, load_instance
from ato_gym.baselines import DecouplingHeuristic, expected_profit, last_period_policy, solve_exact
from ato_gym.study.worked_example import EXAMPLE
from support import random_instance, random_state, small_mapping


def test_the_worked_example_matches_an_independent_solve():
    backlog = np.array([[0.0, 0], [5, 0], [9, 0]])
    decision = last_period_policy(EXAMPLE, backlog)
    net = decision.order_up_to - backlog @ np.array(EXAMPLE["bom"]).T
    np.testing.assert_allclose(decision.expected_demand, [[10.9, 9.5], [9.9, 9.6], [9.9, 9.6]], atol=0.1)
    np.testing.assert_allclose(net, [[7.9, 13.6, 13.6], [5.7, 14.2, 11.2], [5.7, 14.2, 11.2]], atol=0.2)


@pytest.mark.parametrize("seed", range(10))
def test_it_earns_the_optimum_from_any_stock_below_its_level(seed):
    instance = random_instance(seed)
    last = instance.periods - 1
    backlog = random_state(seed, instance, period=last).backlog
    decision = last_period_policy(instance, backlog)
    state = State(last, np.random.default_rng(seed).random(len(instance.bom)) * decision.order_up_to, backlog)
    earned = expected_profit(instance, SimpleNamespace(decide=lambda _: decision), state)
    assert earned == pytest.approx(solve_exact(instance, state).profit, rel=1e-5, abs=1e-3)


def test_with_no_backlog_it_is_the_heuristic():
    instance = load_instance(small_mapping())
    decision, heuristic = last_period_policy(instance, [0, 0]), DecouplingHeuristic(instance)
    assert decision.order_up_to == pytest.approx(heuristic.base_stock[-1], abs=1e-4)
    assert decision.expected_demand == pytest.approx(heuristic.list_demand[-1], abs=1e-4)


def test_a_batch_equals_its_rows():
    backlog = np.array([[0.0, 3], [7, 1]])
    batch = last_period_policy(small_mapping(), backlog)
    for k, row in enumerate(backlog):
        single = last_period_policy(small_mapping(), row)
        np.testing.assert_array_equal(batch.order_up_to[k], single.order_up_to)
        np.testing.assert_array_equal(batch.expected_demand[k], single.expected_demand)


@pytest.mark.parametrize("backlog", [[1], [-1, 0], [np.nan, 0], "many"])
def test_a_bad_backlog_is_refused(backlog):
    with pytest.raises(InputError, match="backlog"):
        last_period_policy(small_mapping(), backlog)


def test_lead_times_are_refused():
    with pytest.raises(InputError, match="lead times"):
        last_period_policy("lead-time", [0, 0])
