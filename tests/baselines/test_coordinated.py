import numpy as np
import pytest

from ato_gym import InputError, State, load_instance
from ato_gym.baselines import DecouplingHeuristic, expected_profit, solve_exact
from ato_gym.baselines.lead_time_program import LeadTimeProgram
from ato_gym.baselines.policies.coordinated import CoordinatedHeuristic, descent
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from support import REFERENCE_FOLDER, random_instance, random_state, small_mapping


@pytest.fixture(scope="module")
def slow_supply():
    return CoordinatedHeuristic(REFERENCE_FOLDER / "slow-supply.toml")


def test_it_is_within_a_thousandth_of_the_gradient_trained_agent(slow_supply):
    """That agent earns 22,181 +- 8 here, and the decoupling heuristic 21,704."""
    assert MonteCarloEvaluator(slow_supply.instance, 10_000, 0).play(slow_supply).scores.mean() > 0.999 * 22_181


def test_it_prices_on_the_stock_that_is_coming_and_orders_in_step(slow_supply):
    start = slow_supply.instance.initial_state()
    late = start.pipeline.copy()
    late[1:5, 0], late[5, 0] = 0, late[1:, 0].sum()  # The same motors are on order, but they come later.
    usual, short = (slow_supply.decide(State(0, start.inventory, start.backlog, p)) for p in (start.pipeline, late))
    assert (short.expected_demand < usual.expected_demand - 1).all()
    assert usual.order_up_to[1] > start.position[1] + 20 and short.order_up_to[1] == pytest.approx(start.position[1])


@pytest.mark.parametrize("seed", range(4))
def test_on_odd_small_systems_it_is_near_the_exact_optimum(seed):
    instance = random_instance(seed, lead_times=True, capacity=seed % 2, periods=3)
    coordinated, optimum = CoordinatedHeuristic(instance), solve_exact(instance).profit
    assert -1e-6 < (optimum - expected_profit(instance, coordinated)) / abs(optimum) < 0.02
    states = random_state(seed, instance, 3)
    alone = coordinated.decide(State(states.period, states.inventory[1], states.backlog[1], states.pipeline[1]))
    np.testing.assert_allclose(alone.order_up_to, coordinated.decide(states).order_up_to[1])


def test_it_builds_stock_ahead_of_a_peak_that_exceeds_the_capacity():
    peak = {"periods": 6, "demand.scale": [1, 1, 1, 1, 2, 2], "demand.upper": 60, "costs.holding": [0.2, 0.2, 0.5]}
    instance = load_instance(small_mapping(peak | {"supply.capacity": {"board": 60}, "supply.lead_time": [1, 0, 0]}))
    optimum = solve_exact(instance).profit
    assert expected_profit(instance, CoordinatedHeuristic(instance)) > 0.99 * optimum
    assert expected_profit(instance, DecouplingHeuristic(instance)) < 0.97 * optimum


def test_what_it_does_not_model_is_refused_by_name():
    with pytest.raises(InputError, match="lost sales"):
        CoordinatedHeuristic(small_mapping({"demand.unmet": "lost"}))
    with pytest.raises(InputError, match="pricing with no last period"):
        CoordinatedHeuristic(small_mapping({"endless": True}))
    with pytest.raises(InputError, match="whole units with a last period"):
        CoordinatedHeuristic(edited(load_instance("assembly"), {"endless": None}))


def test_with_one_product_it_has_the_published_levels_and_cap():
    coordinated = CoordinatedHeuristic("assembly:holding=2.5")
    pipeline = np.zeros((3, 4))
    levels = [
        coordinated.decide(State(0, np.where(np.arange(4) > i, 60.0, 0), np.zeros(1), pipeline)).order_up_to[i]
        for i in range(4)
    ]
    np.testing.assert_allclose(levels, [9, 10, 13, 19], atol=1)
    pipeline[2, 3] = 15  # Only three of the slowest part will be there in the next two periods.
    assert coordinated.decide(State(0, np.array([0, 0, 60, 3.0]), np.zeros(1), pipeline)).order_up_to[:2].max() <= 3
    outcome = MonteCarloEvaluator(coordinated.instance, 400, 0).play(coordinated)
    assert -outcome.scores.mean() == pytest.approx(20.008, abs=0.1 + outcome.ci95)


def test_on_a_real_chain_the_heuristic_costs_several_percent_more():
    evaluator = MonteCarloEvaluator(instance := load_instance("chain-20"), 100, 0)
    ours, theirs = (evaluator.play(build(instance)) for build in (CoordinatedHeuristic, DecouplingHeuristic))
    assert evaluator.difference(ours, theirs)[0] > 0.03 * -ours.scores.mean()


@pytest.mark.parametrize(
    ("gradient", "response", "holding"),
    [(descent.base_stock_gradient, None, 2), (descent.gradient, 0.1, 2), (descent.gradient, 3, 0.1)],
)
def test_the_gradient_is_that_of_the_cost_along_a_path(gradient, response, holding):
    """The cheap product is small, so shortages spill over to the dear one, and the backlog carried over matters.

    A strong response holds back more than is owed.
    """
    changes = {"supply.lead_time": [0, 3, 2], "demand.mean": [30, 2], "costs.shortage": [8, 2]}
    program = LeadTimeProgram(edited(load_instance("classic-w"), changes | {"costs.holding": [0.5, holding, 0.5]}))
    rng, first = np.random.default_rng(0), descent.first_guess(program)
    values = {"safety": first.safety}
    if response:
        values = first._replace(response=response * first.response)._asdict()
    path = rng.uniform(-1, 1, (200, 2)) * [9, 1.5]
    steps = {name: 1e-7 * rng.normal(size=value.shape) * (value != 0) for name, value in values.items()}
    up, down = ({name: values[name] + sign * steps[name] for name in values} for sign in (1, -1))
    change, slopes = (
        gradient(program, up, path)[0] - gradient(program, down, path)[0],
        gradient(program, values, path)[1],
    )
    assert change == pytest.approx(2 * sum((steps[name] * slopes[name]).sum() for name in values), rel=1e-4)


def test_demand_that_moves_is_refused_by_name_where_it_would_play_the_planner():
    with pytest.raises(InputError, match=r"coordinated does not apply .* drifting demand with a last period"):
        CoordinatedHeuristic("chain-7:priced=true,drift=true")
