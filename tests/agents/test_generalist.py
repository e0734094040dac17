import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ato_gym import InputError, State, benchmark, load_instance
from ato_gym.agents.folder import GENERALIST
from ato_gym.agents.generalist import Generalist, is_tuned, train_generalist, training, tune
from ato_gym.agents.generalist.policy import SHIPPED
from ato_gym.agents.generalist.systems import Task, training_task
from ato_gym.agents.graph.heads import first_weights
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.policies.rules import ServiceLevelPolicy
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator

LAYERS = training.SETTINGS["layers"]


@pytest.fixture
def untrained(tmp_path):
    """A folder with the weights that training starts from."""
    (folder := tmp_path / "untrained").mkdir()
    weights = {name: x.tolist() for name, x in first_weights(LAYERS, np.random.default_rng(0)).items()}
    (folder / GENERALIST).write_text(
        json.dumps({"format": 2, "layers": LAYERS, "activation": "tanh", "weights": weights})
    )
    return folder


def advantage(instance, policy, *rivals, episodes=64):
    """The lowest end of the intervals of the paired differences."""
    evaluator = MonteCarloEvaluator(load_instance(instance), episodes, 0)
    outcome = evaluator.play(policy)
    return min(np.subtract(*evaluator.difference(outcome, evaluator.play(rival))) for rival in rivals)


def measured_in(unmet, money, per_part, per_product, parts, products):
    """One system and state, with the given size of each unit and order of the items."""
    a, b = np.array(per_part)[parts], np.array(per_product)[products]

    def part(values):
        return np.array(values, float)[..., parts]

    def product(values):
        return np.array(values, float)[..., products]

    costs = {"procurement": part([5, 8, 20]) / a, "holding": part([0.5, 0.8, 2]) / a, "ordering": part([0, 9, 60])}
    costs |= {"assembly": product([2, 3]) / b, "shortage": product([12, 18]) / b}
    demand = {"model": "linear", "intercept": product([100, 90]) * b, "slope": product([1.6, 1.2]) * b**2 / money}
    demand |= {"lower": 9 * b, "upper": 35 * b, "unmet": unmet}
    demand["additive"] = {"distribution": "normal", "std": product([3, 4]) * b, "clip": 8 * b}
    content = {"periods": 12, "components": [f"c{i}" for i in parts], "products": [f"p{j}" for j in products]}
    content |= {"bom": product([[1, 0], [0, 2], [1, 1]])[parts] * a[:, None] / b, "demand": demand}
    content["supply"] = {"lead_time": part([0, 1, 3]), "capacity": part([40, 90, 200]) * a}
    instance = load_instance(content | {"costs": {name: money * cost for name, cost in costs.items()}})
    rng = np.random.default_rng(0)
    stock, pipeline = part(rng.uniform(0, 60, (16, 3))) * a, part(rng.uniform(0, 60, (16, 3, 3))) * a
    backlog = product(rng.uniform(0, 9, (16, 2))) * b * (unmet == "backlog")
    decision = Generalist(instance).decide(State(2, stock, backlog, pipeline * instance.in_transit))
    return (decision.order_up_to / a)[:, np.argsort(parts)], (decision.expected_demand / b)[:, np.argsort(products)]


@pytest.mark.parametrize("unmet", ["backlog", "lost"])
def test_units_and_the_order_of_items_change_nothing(unmet):
    plain = measured_in(unmet, 1, [1, 1, 1], [1, 1], [0, 1, 2], [0, 1])
    other = measured_in(unmet, 250, [1000, 0.01, 7], [0.1, 30], [2, 0, 1], [1, 0])
    assert np.ptp(plain[1], axis=0).min() > 0.5  # Prices do move.
    for one, two in zip(plain, other, strict=True):
        np.testing.assert_allclose(one, two, rtol=1e-3)


def test_one_state_needs_no_batch_axis():
    agent = Generalist("workshop")
    state = agent.instance.initial_state()
    batch = agent.decide(State(0, state.inventory[None], state.backlog[None], state.pipeline[None]))
    assert agent.decide(state).order_up_to.tolist() == batch.order_up_to[0].tolist()


def test_shipped_weights_beat_their_start_and_industry_practice(untrained):
    rivals = Generalist("workshop", untrained), ServiceLevelPolicy("workshop")
    assert advantage("workshop", Generalist("workshop"), *rivals) > 0


def test_on_thin_margins_it_is_near_the_optimum():
    assert benchmark("paper", {"it": Generalist("paper")}, episodes=2000)["it"].profit > 0.98 * 4323


def test_on_steady_demand_it_is_near_the_best_classical_rule():
    steady = edited(load_instance("chain-7"), {"demand.counts": {"distribution": "poisson"}})
    evaluator = MonteCarloEvaluator(steady, 24, 0)
    ours, theirs = (evaluator.profit(BUILT_IN[name].build(steady))[0] for name in ("generalist", "coordinated"))
    assert theirs < 0 and ours > 1.1 * theirs


@pytest.mark.xfail(strict=True, reason="the shipped weights keep no reserve")
def test_it_holds_stock_back_when_it_may_allocate():
    assert advantage("rationing", Generalist("rationing", allocation="agent"), Generalist("rationing")) > 0


def test_it_trains_on_every_option_and_on_small_and_large_systems():
    tasks = [training_task(index) for index in range(200)]
    sizes = [len(task.instance.components) for task in tasks]
    assert min(sizes) == 1 and max(sizes) > 300 and any(task.instance.drift for task in tasks)
    assert {(task.environment["allocation"], task.environment["market"]) for task in tasks} >= {
        ("agent", "shown"),
        ("rule", "hidden"),
    }


def test_shipped_weights_are_those_of_a_whole_default_run():
    saved = json.loads((SHIPPED / GENERALIST).read_text())
    assert saved["run"] == {"updates": training.SYSTEMS, "seed": 0} and saved["done"] == training.SYSTEMS


def test_tuning_learns(untrained, tmp_path, monkeypatch):
    monkeypatch.setattr("ato_gym.agents.generalist.policy.SHIPPED", untrained)
    name = "lost-sales:lead_time=4,penalty=4,demand=geometric,periods=100"
    tuned = tune(name, tmp_path / "tuned", steps=80_000)
    assert advantage(name, tuned, Generalist(name, untrained), episodes=256) > 0.1
    assert is_tuned(tmp_path / "tuned") and not is_tuned(tmp_path)
    with pytest.raises(InputError, match="already exists"):
        tune(name, tmp_path / "tuned", steps=1)


def test_a_stopped_run_goes_on_with_its_weights_and_the_systems_that_it_has_not_met(tmp_path, monkeypatch):
    met = []

    def task(index):
        met.append(index)
        if met == [0, 0, 1, 2]:  # The first gives the learner its shape.
            raise KeyboardInterrupt
        return Task(load_instance(f"paper:T={3 + index}"), {})

    monkeypatch.setattr("ato_gym.agents.generalist.learner.training_task", task)
    with pytest.raises(KeyboardInterrupt, match="kept 2 of 3"):
        train_generalist(tmp_path, systems=3)
    stopped = Generalist("paper", tmp_path).weights
    with pytest.raises(InputError, match="other settings"):
        train_generalist(tmp_path, systems=4)
    met.clear()
    train_generalist(tmp_path, systems=3)
    last_step = np.abs(Generalist("paper", tmp_path).weights["part_usual"] - stopped["part_usual"]).max()
    assert met == [0, 2] and 0 < last_step < np.abs(stopped["part_usual"]).max() / 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"format": 1, "weights": [1, "a"]}, "damaged"),
        ({"format": 2}, "damaged"),
        ({"format": 2, "layers": [4], "activation": "tanh", "weights": {"part_usual": [1]}}, "damaged"),
        ({"format": 3}, "newer"),
        ([], "format"),
    ],
)
def test_bad_files_are_refused(tmp_path, content, cause):
    (tmp_path / GENERALIST).write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        Generalist("paper", tmp_path)


def test_the_script_measures_without_torch(tmp_path):
    script = Path(__file__).parents[2] / "agents" / "generalist.py"
    code = f"import runpy, sys; runpy.run_path({str(script)!r}, run_name='__main__'); assert 'torch' not in sys.modules"
    command = [sys.executable, "-c", code, "lost-sales", "--first", "1", "--out", tmp_path / "results.json"]
    subprocess.run(command, check=True)
    (row,) = json.loads((tmp_path / "results.json").read_text())["rows"].values()
    assert 0.975 < row["score"][0] < 1 + row["score"][1]  # against the known optimum, 4.04
