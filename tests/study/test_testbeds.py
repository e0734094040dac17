"""The literature's test beds: its figures, the episode's length, and the range of discrete orders."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ato_gym import load_instance
from ato_gym.baselines import DecouplingHeuristic
from ato_gym.baselines.bounds.decomposition import decomposition_bound
from ato_gym.baselines.policies.rules import RULES, tuned_rule
from ato_gym.baselines.solvers.dp import solve_dp, why_no_dp
from ato_gym.baselines.solvers.dp.chain import Chain
from ato_gym.baselines.solvers.dp.solve import solve
from ato_gym.baselines.solvers.dp.space import Space
from ato_gym.baselines.solvers.dp.stage import Allocations, Stage
from ato_gym.envs.scaling import Scaling
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.window import window_of
from ato_gym.study.published import TABLES, compare

FIGURES = [figure for table in TABLES.values() for figure in table()]


def figures(policy, is_quick):
    marks = {True: (), False: pytest.mark.slow}
    chosen = [figure for figure in FIGURES if figure.policy == policy]
    return [pytest.param(figure, id=figure.instance, marks=marks[is_quick(figure.instance)]) for figure in chosen]


OPTIMA = figures("dp", lambda name: "lead_time=4" not in name or "penalty=4" in name)


@pytest.mark.parametrize("figure", OPTIMA)
def test_optimum_has_the_published_digits(figure):
    row = compare(figure)
    assert f"{row['cost']:.{row['decimals']}f}" == figure.cost


@pytest.mark.parametrize("figure", OPTIMA)
def test_the_default_range_of_discrete_orders_holds_the_optimum(figure):
    instance = load_instance(figure.instance)
    most = Scaling(instance, actions="discrete").actions.max_order
    policy, empty = solve_dp(instance), instance.initial_state()
    assert policy.decide(empty).order_up_to <= most
    limited = solve_dp(edited(instance, {"supply.capacity": most.tolist()}))
    assert limited.optimal_profit == pytest.approx(policy.optimal_profit, rel=1e-6)


@pytest.mark.parametrize("figure", figures("s-S", lambda name: name.endswith(("23", "64", "ordering=5"))))
def test_search_finds_the_published_levels(figure):
    found = tuned_rule(figure.instance, "s-S").parameters()
    assert (*found["reorder_point"], *found["level"]) == figure.levels


@pytest.mark.parametrize("figure", figures("capped-base-stock", lambda name: "4,penalty=4,demand=p" in name))
def test_capped_base_stock_costs_what_is_quoted(figure):
    assert compare(figure)["cost"] == pytest.approx(float(figure.cost), rel=0.005)


@pytest.mark.parametrize(
    "figure", [figure for figure in FIGURES if figure.policy == "s-S"], ids=lambda figure: figure.instance
)
def test_the_warm_up_and_the_end_of_an_episode_bias_nothing(figure):
    instance = load_instance(figure.instance)
    solution = solve(instance)
    chain = Chain(Stage(Allocations(Space(instance, solution.cut)), 0), solution.choices[0])
    chances, profits = chain.space.at_start(), []
    window = window_of(instance)
    for _ in range(window.periods):
        profits.append(chances @ chain.gain)
        chances = chain.after(chances)
    assert window.weights @ profits == pytest.approx(solution.profit, abs=1e-4)


@pytest.mark.parametrize(
    "figure", [figure for name in ("assembly", "rationing", "disruption") for figure in TABLES[name]()]
)
def test_a_classic_system_costs_what_is_published(figure, monkeypatch):
    monkeypatch.setattr("ato_gym.study.published.PERIODS", 1_500_000)
    row = compare(figure)
    assert row["cost"] == pytest.approx(float(figure.cost), abs=1.5 * row["ci95"] + 5e-5)
    assert row["ci95"] < 0.02 * row["cost"]


@pytest.mark.parametrize("allocation", ["myopic", "priority"])
def test_in_a_w_with_equal_weights_the_two_stage_levels_attain_their_bound(allocation):
    instance = load_instance(f"classic-w:penalty=2,lead_time=1,mean=1,periods=100,allocation={allocation}")
    demand, chances = np.indices((20, 20)), np.outer(*[stats.poisson.pmf(np.arange(20), 2)] * 2)

    def cost(dear, common, cheap):
        built = np.minimum(np.minimum(demand[0], dear) + np.minimum(demand[1], cheap), common)
        return 0.5 * dear + 2 * common + 0.5 * cheap + (chances * (2 * demand.sum(axis=0) - 4.5 * built)).sum()

    bound, policy = min(cost(*levels) for levels in np.ndindex(8, 12, 8)), DecouplingHeuristic(instance)
    profit, ci95 = MonteCarloEvaluator(instance, 4_000, 0).profit(policy)
    assert -profit == pytest.approx(bound, abs=1.5 * ci95) and ci95 < 0.01 * bound


def test_the_command_prints_each_figure_beside_ours(ato, monkeypatch):
    monkeypatch.setitem(TABLES, "fixed-cost", lambda: [f for f in FIGURES if f.source == "Bijvank"])
    monkeypatch.setattr("ato_gym.study.published.PERIODS", 200_000)
    optimum, rule = ato("published", "fixed-cost", "--json")["figures"]
    assert (optimum["published"], round(optimum["cost"], 4), optimum["ci95"]) == (11.46, 11.4631, 0)
    assert rule["cost"] == pytest.approx(11.62, abs=2 * rule["ci95"]) and rule["ci95"] < 0.06
    text = ato("published", "fixed-cost")
    assert "same digits" in text and text.count("s 17, S 23") == 2 and "Bijvank, Bhulai and Huh" in text
    assert "did you mean 'capped'" in ato("published", "caped", status=2)


@pytest.mark.slow
def test_the_optimum_nearest_to_rounding_up_is_that_of_plain_value_iteration():
    size, chances = 48, (5 / 6) ** np.arange(48) / 6  # geometric demand of mean 5, with a lead time of 3
    stock = np.arange(size)
    left = np.tril(chances[np.abs(stock[:, None] - stock)])
    left[:, 0] += 1 - left.sum(axis=1)
    cost = left @ stock + 19 * (5 - stock + left @ stock)
    on_hand, value = np.minimum(stock[:, None] + stock[:20], size - 1), np.zeros((size, 20, 20))
    for _ in range(150):
        better = cost[:, None, None] + np.tensordot(left, value[on_hand], 1).min(axis=-1)
        rise, value = better - value, better - better.min()
    optimum = -solve_dp("lost-sales:lead_time=3,penalty=19,demand=geometric").optimal_profit
    assert rise[0, 0, 0] == pytest.approx(optimum, abs=1e-5) and optimum < 22.065


@pytest.mark.slow
@pytest.mark.parametrize(("name", "room"), [("w-lost-sales", 0.5), ("workshop", 0.3)])
def test_the_hard_systems_leave_room_above_every_rule(name, room):
    instance = load_instance(name)
    rules = [DecouplingHeuristic(instance), *(tuned_rule(instance, rule) for rule in RULES)]
    script = runpy.run_path(Path(__file__).parents[2] / "baselines" / "scarcity_pricing.py")
    better = script["ScarcityPricing"](rules[-1]) if why_no_dp(instance) else solve_dp(instance)
    evaluator = MonteCarloEvaluator(instance, 2_000, 0)
    best = evaluator.play(better)
    for rule in rules:
        gain, ci95 = evaluator.difference(best, evaluator.play(rule))
        assert gain - ci95 > room
    assert best.scores.mean() < decomposition_bound(instance).value
