"""The network for the raw graph: one function in NumPy and torch, for any system, which hdpo and PPO can teach."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from moving import any_instance, dated_history, stocked
from stable_baselines3 import PPO

from ato_gym import InputError, benchmark, load_instance
from ato_gym._kernels.simulator import Simulator
from ato_gym.adapters.policies import AgentPolicy, as_policy
from ato_gym.adapters.sb3 import AtoVecEnv
from ato_gym.agents import load_agent, train
from ato_gym.agents.config import settings_for
from ato_gym.agents.gradient_actors import GraphActor
from ato_gym.agents.gradient_learner import GradientLearner
from ato_gym.agents.gradient_windows import Windows
from ato_gym.agents.graph.heads import first_weights
from ato_gym.agents.graph.network import GraphNetwork
from ato_gym.agents.graph.structure import structure_of
from ato_gym.agents.graph_policy import GraphPolicy
from ato_gym.agents.scales import window_periods
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.envs import AtoEnv
from ato_gym.envs.graph import GraphView
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.padding import PadItems
from ato_gym.envs.reward_unit import money_unit
from ato_gym.envs.torch import make
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator

STEADY = {"additive": {"distribution": "normal", "std": 2, "clip": 19}}


def some_weights(seed):
    rng = np.random.default_rng(seed)
    return {name: x + rng.normal(0, 0.05, x.shape).astype(np.float32) for name, x in first_weights([8, 6], rng).items()}


@pytest.mark.parametrize("seed", range(24))
def test_training_and_play_compute_the_same_actions_and_the_gradient_is_finite(seed):
    instance, weights = any_instance(seed), some_weights(seed)
    arguments = {"allocation": ("rule", "agent")[seed % 4 == 0], "market": ("shown", "hidden")[seed // 2 % 2]}
    env, network = make(instance, 4, observation="graph", **arguments), GraphNetwork(weights, "tanh")
    actor = GraphActor(GraphUnits(instance, **arguments), {"layers": [8, 6], "activation": "tanh"})
    tensors = {name: torch.tensor(x, requires_grad=True) for name, x in weights.items()}
    seen, total = env.reset(seed=seed)[0], 0
    for _ in range(instance.periods):
        action = actor.act(tensors, env.state)[0]
        np.testing.assert_allclose(
            action.detach(), network({k: v.detach().numpy() for k, v in seen.items()}), atol=2e-3
        )
        seen, reward, *_ = env.step(action)
        total = total + reward.sum()
    total.backward()
    assert all(x.grad is None or x.grad.isfinite().all() for x in tensors.values())


@pytest.mark.parametrize("name", ["workshop", "late-supply", "chain-7:drift=true", "long-lead"])
def test_padding_and_company_change_no_action(name):
    network, (parts, products) = GraphNetwork(some_weights(0), "tanh"), load_instance(name).bom.shape
    alone = AtoEnv(name, observation="graph")
    expected = network(alone.reset(seed=0)[0])
    padded = network(PadItems(alone, 20, 9, 99).reset(seed=0)[0])
    np.testing.assert_allclose(np.r_[padded[:parts], padded[20 : 20 + products]], expected, atol=1e-4)
    mixed = gym.make_vec("ato_gym:ATO-v0", 2, instance=[name, "chain-10:drift=true"], observation="graph")
    together = network(mixed.reset(seed=0)[0])[0]
    np.testing.assert_allclose(np.r_[together[:parts], together[45 : 45 + products]], expected, atol=1e-4)


def test_untrained_it_orders_the_newsvendors_level():
    instance = stocked(STEADY, ["a"], supply={"lead_time": 3})
    env = AtoEnv(instance, observation="graph")
    action = GraphNetwork(first_weights([8], np.random.default_rng(0)), "tanh")(env.reset(seed=0)[0])
    assert env.step(action)[4]["order"] == pytest.approx([80 + 1.335 * 2 * 2], abs=0.1)


def test_with_lost_sales_no_weights_stop_an_empty_part_from_ordering():
    weights = first_weights([8], np.random.default_rng(0))
    weights["part_usual_bias"][0] = -30
    env = AtoEnv("chain-20:hard=true", observation="graph")
    empty = {"inventory": np.zeros(74), "pipeline": 0 * env.instance.initial_pipeline}
    action = GraphNetwork(weights, "tanh")(env.reset(seed=0, options=empty)[0])
    assert (env.step(action)[4]["order"] > 0).all()


def gain(agent, other, instance, episodes=300):
    evaluator = MonteCarloEvaluator(instance, episodes, 0)
    return evaluator.difference(*(evaluator.play(as_policy(one, instance)) for one in (agent, other)))


def test_hdpo_comes_near_the_optimum_in_whole_units_and_its_agent_plays_anywhere(tmp_path):
    instance = load_instance("lost-sales:lead_time=2,penalty=4")
    train(instance, "hdpo", tmp_path, steps=150_000)
    agent = load_agent(tmp_path)
    assert benchmark(instance, {"it": agent}, episodes=200)["it"].profit > -1.03 * 4.40
    assert agent.env_arguments == {"observation": "graph"} and not agent.note
    flat, graph = (gym.make("ato_gym:ATO-v0", instance=instance, observation=kind) for kind in ("state", "graph"))
    assert agent.predict(flat.reset(seed=0)[0])[0] == pytest.approx(
        agent.predict(graph.reset(seed=0)[0])[0][:1], abs=0.02
    )
    assert np.isfinite(MonteCarloEvaluator(other := load_instance("workshop"), 4, 0).profit(as_policy(agent, other))[0])


@pytest.mark.parametrize("output", [-2.0, 2.0])
def test_the_slope_in_an_order_cycle_s_length_is_near_the_difference_of_the_simulated_mean(output):
    instance = load_instance("fixed-cost:mean=10,ordering=200,periods=400")
    learner = GradientLearner(instance, settings_for("hdpo", instance, {"environments": 256}), 0, 0)
    bias, evaluator = learner.policy["cycle_usual_bias"], MonteCarloEvaluator(instance, 128, 0)

    def profit(value):
        bias.data[0] = value
        return evaluator.profit(AgentPolicy(learner.network(), instance, observation="graph"))[0]

    difference = profit(output + 0.5) - profit(output - 0.5)
    bias.data[0] = output
    for window in range(8):
        if window == 2:  # In the first two, the episodes' cycles are still in step with one another.
            learner.policy.zero_grad()
        learner.objective().backward()
    slope = bias.grad.item() * money_unit(instance) / 6 / window_periods(instance)[0]
    assert slope == pytest.approx(difference, rel=0.25) and slope * output < 0


def test_a_shortage_falls_on_the_product_that_is_served_last():
    def safety_factor(shortage, **changes):
        changes |= {"components": ["part"], "bom": [[1, 1]], "costs.shortage": shortage}
        instance = edited(stocked(STEADY, ["a", "b"]), changes)
        return structure_of(*GraphView(instance).data(0), instance.bom[None]).safety_factor.item()

    cheap, dear = safety_factor([4, 4]), safety_factor([40, 40])
    assert safety_factor([4, 40]) == pytest.approx(cheap, abs=0.01) and dear > cheap + 0.5
    assert safety_factor([4, 40], allocation="priority", priority=["a", "b"]) == pytest.approx(dear, abs=0.01)


def test_untrained_it_plans_for_the_menu_s_entry_and_the_shown_market():
    network = GraphNetwork(first_weights([8], np.random.default_rng(0)), "tanh")
    content = {"periods": 9, "endless": True, "components": ["part"], "products": ["it"], "bom": [[1]]}
    content |= {"costs": {"procurement": 20, "assembly": 0, "holding": 0.01, "shortage": 1}, "supply": {"lead_time": 3}}
    demand = {"model": "linear", "intercept": 100, "slope": 1, "lower": 10, "upper": 70}

    def first_step(changes, **options):
        env = AtoEnv(content | changes, observation="graph")
        info = env.step(network(env.reset(seed=0, options=options)[0]))[4]
        return info["price"].item(), info["order"].item()

    assert first_step({"demand": demand | {"upper": 60, "levels": 3}}) == pytest.approx((65, 4 * 35), abs=0.3)
    varying = {"demand": demand, "vary": {"level": [0.8, 1.3]}}
    assert first_step(varying, market={"level": 1.2}) == pytest.approx((70, 4 * 50), abs=0.3)


@pytest.mark.parametrize("first_ruined", [0, 1])
def test_with_order_cycles_it_goes_back_from_ruined_weights_and_slows_down(first_ruined):
    instance = load_instance("fixed-cost:mean=10,ordering=64,periods=40")
    learner = GradientLearner(instance, settings_for("hdpo", instance, {"environments": 8}, steps=1_000), 0, 0)
    met, rates = [], []

    def ruin():
        met.append(learner.policy["part_usual_bias"][0].item())
        rates.append(learner.optimisers()[0].param_groups[0]["lr"])
        learner.policy["part_usual_bias"].data[0] += 20 * (len(met) > first_ruined)

    learner.learn(ruin)
    assert max(map(abs, met)) < 1 and abs(learner.network().weights["part_usual_bias"][0]) < 1
    assert len(rates) >= 4 and rates[3] < rates[2] / 4


def test_on_a_history_it_learns_and_chooses_on_different_train_dates(monkeypatch):
    instance = stocked({"history": dated_history(200)}, supply={"lead_time": 1})
    met, step = {True: set(), False: set()}, Windows._period

    def watched(self, weights, explores):
        met[explores] |= set(np.rint(self._state.factor[:, 0].numpy() * 60.5 - 1).tolist())
        return step(self, weights, explores)

    monkeypatch.setattr(Windows, "_period", watched)
    agent = train(edited(instance, {"demand.history.split": "test"}), "hdpo", steps=12_000)
    assert max(met[True]) < min(met[False]) and max(met[False]) == 119
    assert Simulator(agent.instance).instance.history.span is None


def test_ppo_explores_around_the_networks_actions_and_knows_their_chances():
    envs = AtoVecEnv(64, "workshop", observation="graph", allocation="agent")
    policy = PPO(GraphPolicy, envs, n_steps=2, seed=0).policy
    seen = envs.reset()
    for _ in range(4):
        tensors = policy.obs_to_tensor(seen)[0]
        actions, _, log_chances = policy(tensors)
        assert (
            torch.allclose(policy.evaluate_actions(tensors, actions)[1], log_chances) and log_chances.isfinite().all()
        )
        assert (actions != policy(tensors, deterministic=True)[0]).any() and log_chances.min() > -60
        seen = envs.step(actions.detach().numpy())[0]


def test_stock_ppo_trains_it_on_random_systems_and_is_scored_on_another():
    model = PPO(GraphPolicy, gym.make("ato_gym/Random-v0", observation="graph"), n_steps=64, n_epochs=1, seed=0)
    assert np.isfinite(benchmark("lost-sales", {"ppo": model.learn(128)}, episodes=4)["ppo"].profit)
    with pytest.raises(InputError, match='observation="graph"'):
        PPO(GraphPolicy, AtoVecEnv(2, "paper", observation="items"))


def test_our_ppo_improves_it():
    instance = load_instance("lost-sales:lead_time=4,penalty=4,periods=100")
    first, trained = (train(instance, "ppo", observation="graph", steps=steps) for steps in (1, 300_000))
    assert np.subtract(*gain(trained, first, instance)) > 0


@pytest.mark.slow
def test_hdpo_learns_to_hold_stock_back():
    """No orders reach this under the default allocation."""
    instance = load_instance("rationing")
    agent = train(instance, "hdpo", allocation="agent", steps=600_000)
    assert np.subtract(*gain(agent, BUILT_IN["dp"].build(instance), instance)) > 0
