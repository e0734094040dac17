"""Dynamic programming, against independent optima, the environment, and itself with more room."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from small_systems import small_system

from ato_gym import InputError, State, load_instance
from ato_gym._utils.errors import SolverError
from ato_gym.baselines.solvers.dp import solve as solving
from ato_gym.baselines.solvers.dp import solve_dp, why_no_dp
from ato_gym.baselines.solvers.dp.demand import factors
from ato_gym.baselines.solvers.dp.space import Space
from ato_gym.baselines.solvers.dp.truncation import StateTruncation, first_cut
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import reference_answers, reference_instance

SEEDS = [1, 3, 5, 6, 7, 8, 9, 10, 11, 14, 15, 17, 20, 22, 23, 24, 26, 32, 33, 34, 35, 37, 40, 42]


def changed(name, changes):
    return edited(load_instance(name), changes)


@pytest.mark.parametrize("name", ["lost-sales", "priced-batches", "w-lost"])
def test_optimum_is_that_of_an_independent_program(name):
    policy = solve_dp(reference_instance(f"whole-units/{name}"))
    assert policy.optimal_profit == pytest.approx(reference_answers(f"whole-units/{name}")["optimal_profit"], abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_policy_earns_its_optimum_in_the_environment(seed):
    instance = small_system(seed)
    policy = solve_dp(instance)
    outcome = MonteCarloEvaluator(instance, 600 if instance.endless else 6_000, seed).play(policy)
    assert outcome.scores.mean() == pytest.approx(policy.optimal_profit, abs=2 * outcome.ci95 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wider_cut_earns_no_more(seed):
    instance = small_system(seed)
    solution = solving.solve(instance)
    position, order, backlog = solution.cut
    wider = StateTruncation(position + 8, order + 8, backlog + 2 * (not instance.lost_sales))
    assert solving.solve_within(instance, wider).profit == pytest.approx(solution.profit, abs=1e-6)


def test_a_cut_that_binds_grows_past_a_local_optimum(monkeypatch):
    instance, narrow = load_instance("fixed-cost:mean=22"), StateTruncation(*np.array([[40], [40], [5]]))
    assert solving.solve_within(instance, narrow).profit != pytest.approx(-51.632, abs=0.01)
    monkeypatch.setattr(solving, "first_cut", lambda _: narrow)
    assert solving.solve(instance).profit == pytest.approx(-51.632, abs=5e-4)


def test_waiting_demand_costs_what_the_newsvendor_pays_over_the_lead_time():
    instance = changed("fixed-cost:mean=8,ordering=0,lead_time=1", {"costs.procurement": 3, "demand.price": 5})
    demand = np.arange(200)
    excess = np.arange(200)[:, None] - demand
    cost = np.maximum(excess, -9 * excess) @ stats.poisson.pmf(demand, 16)
    assert solve_dp(instance).optimal_profit == pytest.approx(8 * (5 - 3) - cost.min(), abs=1e-5)


def test_it_buys_ahead_of_a_rise_in_cost_up_to_the_capacity():
    changes = {"endless": None, "periods": 2, "costs.procurement": [[1], [9], [9]], "supply.capacity": 70}
    instance = changed("lost-sales:lead_time=0", changes)
    assert solve_dp(instance).decide(instance.initial_state()).order_up_to == [70]


def test_a_clipped_normal_factor_has_its_moments():
    noise = {"distribution": "normal", "std": 0.4, "clip": 0.6}
    values, chances = factors(changed("lost-sales", {"demand.multiplicative": noise}), 0)
    variance = stats.norm(0, 0.4).expect(lambda x: np.clip(x, -0.6, 0.6) ** 2, lb=-4, ub=4, points=[-0.6, 0.6])
    assert chances @ np.c_[values**0, values, (values - 1) ** 2] == pytest.approx([1, 1, variance])


@pytest.mark.parametrize(
    ("stock", "backlog", "level"),
    [(7, 0, 7), (6, 0, 40), (900, 0, 900), (0, 500, 540), (600, 590, 600), (600, 595, 635)],
)
def test_decisions_follow_the_published_rule_also_beyond_the_cut(stock, backlog, level):
    assert solve_dp("fixed-cost:mean=10").decide(State(3, [stock], [backlog])).order_up_to == [level]


def test_a_large_order_in_transit_is_counted():
    policy = solve_dp("lost-sales:lead_time=3")
    pipeline = np.array([[0, 0, 0], [0, 0, 300], [0, 20, 0], [20, 0, 0]])[..., None]
    state = State(0, np.zeros((4, 1)), np.zeros((4, 1)), pipeline)
    from_empty, swamped, late, early = (policy.decide(state).order_up_to - state.position)[:, 0]
    assert swamped == 0 < early <= late < from_empty


@pytest.mark.parametrize("seed", SEEDS)
def test_states_are_counted_as_they_are_built(seed, monkeypatch):
    instance = small_system(seed)
    space = Space(instance, first_cut(instance))
    monkeypatch.setattr("ato_gym.baselines.solvers.dp.size.MOST_ENTRIES", 0)
    plans = np.prod(space.plan_shape) * len(space.backlogs)
    assert why_no_dp(instance).startswith(f"it has {space.size:,} states, or {plans:,} with")
    assert np.array_equal(space.number(space.slots(space.states), space.states.backlog), np.arange(space.size))


def test_a_second_call_reads_the_cache(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("ATO_GYM_CACHE", str(tmp_path))
    instance = load_instance("lost-sales:lead_time=1,penalty=7")
    first = solve_dp(instance, progress=True)
    assert f"dp, {first.states} states" in capsys.readouterr().err
    monkeypatch.setattr(solving, "solve_within", None)
    assert solve_dp(replace(instance, name="other")).summary() == first.summary()


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("w-model", {}, "needs whole units"),
        ("w-lost-sales", {"demand.levels": None}, "set demand.levels"),
        ("w-lost-sales", {"vary.level": [0.8, 1.2]}, "varying market"),
        ("w-lost-sales", {"demand.levels": 1_000}, "outcomes of demand and prices"),
        ("workshop", {}, r"has about \de\d\d states"),
        ("lost-sales:lead_time=10", {}, "states, or about .* with the orders"),
        ("lost-sales:mean=100000,lead_time=100,demand=geometric", {}, "over 1e300 states"),
        ("lost-sales:periods=2000,demand=geometric", {"endless": None}, "in each of 2,000 periods"),
        ("fixed-cost", {"supply.capacity": 10}, "the capacity is 10, so the backlog grows"),
        ("fixed-cost:penalty=0", {}, "waits at no cost"),
        ("fixed-cost", {"supply.capacity": 12, "supply.batch": 8}, "the capacity is 8, so the backlog grows"),
        ("classic-m:lead_time=0,mean=1", {}, "operations, and dp stops"),
        ("rationing", {"allocation": "fcfs"}, "it has first come first served"),
        ("lost-sales", {"supply.failure": 0.1, "supply.recovery": 0.5}, "it has disruptions"),
    ],
)
def test_what_does_not_fit_is_refused_before_anything_is_built(name, changes, reason, monkeypatch):
    monkeypatch.setattr(solving, "Space", None)
    instance = changed(name, changes)
    with pytest.raises(InputError, match=reason) as refusal:
        solve_dp(instance)
    assert why_no_dp(instance) in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "profit"),
    [
        ({"costs.procurement": 30}, -19 * 5),  # Losing a sale is cheaper than buying the unit.
        ({"supply.capacity": 0}, -19 * 5),
        ({"demand.mean": 0}, 0),
        ({"costs.holding": 0}, 0),
        ({"costs.shortage": 0}, 0),
    ],
)
def test_optimum_at_the_edges(changes, profit):
    assert solve_dp(changed("lost-sales:lead_time=1", changes)).optimal_profit == pytest.approx(profit, abs=1e-5)


def test_stock_that_is_never_used_is_an_error_and_no_number():
    with pytest.raises(SolverError, match="can never be used"):
        solve_dp(changed("lost-sales:lead_time=0", {"demand.mean": 0, "initial.inventory": [2]}))


def test_one_item_with_a_lead_time_costs_what_its_best_s_S_rule_does():
    position = np.arange(-10, 100)
    excess = position[:, None] - np.arange(200)
    cost = np.maximum(excess, -9 * excess) @ stats.poisson.pmf(np.arange(200), 8 * 4)
    visits = np.linalg.inv(np.eye(80) - stats.poisson.pmf(np.arange(80)[:, None] - np.arange(80), 8))[:, 0]
    rules = ((top, size) for top in range(50, 100) for size in range(1, 50))  # A cycle falls from S through `size`.
    best = min((50 + visits[:size] @ cost[top : top - size : -1]) / visits[:size].sum() for top, size in rules)
    policy = solve_dp("fixed-cost:mean=8,ordering=50,lead_time=3")
    assert policy.optimal_profit == pytest.approx(-best, abs=1e-5) and policy.states < 500


@pytest.mark.parametrize("use", [1, 2])
@pytest.mark.parametrize("periods", [1, 5])
def test_the_position_gives_the_optimum_of_the_full_state(use, periods, monkeypatch):
    rise = np.linspace(1, 1.3, periods + 1)[:, None]
    changes = {"endless": None, "periods": periods, "discount": 0.9, "bom": [[use]], "supply.capacity": 3 * use}
    changes |= {"costs.procurement": 2 / rise, "costs.assembly": rise, "demand.mean": rise[1:] - 0.5, "demand.price": 7}
    changes |= {"initial.inventory": [1], "initial.backlog": [2], "initial.pipeline": [[3], [1]]}
    instance = changed("fixed-cost:ordering=3,lead_time=2", changes)
    short = solving.solve(instance)
    for module in ("position", "truncation", "stage", "solve"):
        monkeypatch.setattr(f"ato_gym.baselines.solvers.dp.{module}.is_position_enough", lambda _: False)
    assert solving.solve(instance).profit == pytest.approx(short.profit, abs=1e-6)
    assert solving.solve(instance).choices[0].orders.size > short.choices[0].orders.size


def assert_earns_its_optimum(policy):
    instance = policy.instance
    outcome = MonteCarloEvaluator(instance, 400 if instance.endless else 6_000, 0).play(policy)
    assert outcome.scores.mean() == pytest.approx(policy.optimal_profit, abs=2 * outcome.ci95 + 1e-9)


@pytest.mark.parametrize("seed", [2, 3, 5, 6, 10, 11, 14, 18, 19, 22])
def test_choosing_the_allocation_earns_what_it_says_and_no_less_than_the_rule(seed):
    instance = small_system(seed)
    assert_earns_its_optimum(policy := solve_dp(instance, allocation="agent"))
    assert policy.optimal_profit >= solve_dp(instance).optimal_profit - 1e-6


def test_holding_back_pays_where_demand_waits_too():
    changes = {"demand.unmet": "backlog", "demand.mean": [0.4, 0.4], "endless": None, "periods": 5}
    instance = changed("rationing:lead_time=1", changes | {"supply.capacity": 1, "initial.inventory": [2]})
    assert_earns_its_optimum(policy := solve_dp(instance, allocation="agent"))
    assert policy.optimal_profit > solve_dp(instance).optimal_profit + 0.1


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("rationing:periods=100", {"allocation": "priority", "priority": ["routine", "urgent"]}),
        ("lost-sales:lead_time=1,periods=100", {"supply.minimum_order": 12}),
        ("fixed-cost:ordering=0,lead_time=2,periods=200", {"supply.batch": 7, "supply.minimum_order": 20}),
    ],
)
def test_priority_and_order_sizes_cost_something_and_are_played_as_solved(name, changes):
    assert_earns_its_optimum(policy := solve_dp(changed(name, changes)))
    assert policy.optimal_profit < solve_dp(name).optimal_profit - 0.5
