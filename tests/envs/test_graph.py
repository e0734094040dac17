"""The raw graph: what its columns hold, and that its actions are the flat ones."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from moving import any_instance, stocked

from ato_gym import InputError, as_agent, benchmark, load_instance, wrapped
from ato_gym.adapters.agents import batched
from ato_gym.baselines.policies.rules import RationingPolicy
from ato_gym.envs import AtoEnv
from ato_gym.envs.graph import COMPONENT_COLUMNS, HORIZON, PAST, PRODUCT_COLUMNS, GraphView, by_name
from ato_gym.envs.padding import PadItems
from ato_gym.instances.generated import random_system
from ato_gym.instances.loading import edited
from ato_gym.model.options import Option

ID = "ato_gym:ATO-v0"


def columns_of(instance, **options):
    return by_name(gym.make(ID, instance=instance, observation="graph").reset(seed=0, options=options)[0])


def test_the_columns_are_the_state_and_the_data_in_each_items_own_unit():
    changes = {
        "components": ["slow", "quick"],
        "bom": [[2], [1]],
        "supply": {"lead_time": [3, 1], "capacity": [80, 100]},
    }
    instance = edited(stocked({"counts": {"distribution": "poisson"}}, ["a"], **changes), {"costs.ordering": [12, 0]})
    parts, products = columns_of(instance, inventory=[10, 30], backlog=[5], pipeline=[[40, 10], [0, 0], [20, 0]])
    money = 0.1 * (40 + 20)
    expected = {"on_hand": [0.25, 1.5], "owed": [0.25, 0.25], "lead_time": [3, 1], "load": [0.5, 0.2]}
    expected |= {"log_use": np.log([40, 20]), "holding": [4 / money, 2 / money], "ordering": [12 / money, 0]}
    for name, values in expected.items():
        assert parts[name] == pytest.approx(values), name
    assert parts["due"].T.tolist() == [[1, 1] + [1.5] * (HORIZON - 2), [0.5] * HORIZON]
    assert products["demand_std"] == pytest.approx([20**-0.5]) and products["price"] == pytest.approx([60 / money])
    assert products["weight"] == pytest.approx([(1 + 0.3) * 20 / money]) and (products["coming"] == 1).all()


@pytest.mark.parametrize("window", [3, 40])
def test_the_latest_past_is_shown(window):
    instance = stocked({"drift": {"persistence": 0.8, "std": 0.3}, "window": window}, ["a"])
    products = columns_of(instance, past_sales=20 * np.arange(1.0, window + 1)[:, None])[1]
    assert products["past_sales"][:, 0].tolist() == [*[0] * PAST, *range(1, window + 1)][-PAST:]
    assert products["past_offers"].sum() == min(window, PAST) and products["persistence"] == pytest.approx(0.8)


def test_orders_beyond_the_horizon_count_in_its_last_period_and_late_ones_are_due_now():
    far = stocked({}, ["a"], supply={"lead_time": 30})
    assert columns_of(far, pipeline=np.full((30, 1), 20.0))[0]["due"][:, 0].tolist() == [*range(1, HORIZON), 30]
    late = stocked({}, ["a"], supply={"lead_time": [{"values": [1, 4], "probabilities": [0.7, 0.3]}]})
    assert columns_of(late, pipeline=[[20], [40], [80], [160]])[0]["due"][:3, 0].tolist() == [7, 15, 15]


def test_no_unit_of_money_or_quantity_shows_but_in_the_logarithm_of_the_mean():
    def seen(money, quantity):
        noise = {"additive": {"distribution": "normal", "std": 3 * quantity, "clip": 9 * quantity}}
        costs = {"procurement": money, "assembly": 0, "holding": 0.1 * money, "shortage": money}
        demand = noise | {"mean": 20 * quantity, "price": 3 * money}
        return columns_of(stocked(demand, costs=costs, supply={"lead_time": 2}), inventory=[7 * quantity, 0])

    for plain, scaled in zip(seen(1, 1), seen(1e-6, 1e4), strict=True):
        for name in plain.keys() - {"log_use", "log_demand"}:
            np.testing.assert_allclose(plain[name], scaled[name], rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("seed", range(30))
def test_it_plays_as_the_flat_environment_does_and_shows_what_a_policy_may_see(seed):
    instance, rng = any_instance(seed), np.random.default_rng(seed)
    arguments = {"allocation": ("rule", "agent")[seed % 2], "market": ("shown", "hidden")[seed // 2 % 2]}
    graph, flat, view = (
        AtoEnv(instance, observation="graph", **arguments),
        AtoEnv(instance, **arguments),
        GraphView(instance),
    )
    parts, products = instance.bom.shape
    assert graph.action_space.shape == (parts + products,)
    graph.reset(seed=seed), flat.reset(seed=seed)
    while graph.is_running:
        action = rng.uniform(-1, 1, parts + products).astype(np.float32)
        seen, reward, *_ = graph.step(action)
        as_flat = np.r_[action[:parts], np.tile(action[parts:], instance.priced + seed % 2)]
        assert reward == flat.step(as_flat)[1] and seen in graph.observation_space
        state = flat.state
        batch = replace(state, **{name: x[None] for name, x in vars(state).items() if isinstance(x, np.ndarray)})
        for name, table in view.observe(batch).items():
            np.testing.assert_allclose(seen[name], table[0], rtol=1e-6)


@pytest.mark.parametrize("name", ["paper", "late-supply", "chain-7:history=grocery"])
def test_gymnasium_accepts_it(name):
    check_env(gym.make(ID, instance=name, observation="graph", allocation="agent").unwrapped, skip_render_check=True)


def test_a_list_of_instances_equals_each_one_padded():
    names, arguments = ["w-model", "rationing", "chain-7:drift=true"], {"observation": "graph", "allocation": "agent"}
    together = gym.make_vec(ID, 6, instance=names, **arguments)
    room = [together.single_observation_space[name].shape[0] for name in ("components", "products", "quantities")]
    apart = gym.vector.SyncVectorEnv([lambda x=x: PadItems(AtoEnv(x, **arguments), *room) for x in names * 2])
    results = [(together.reset(seed=3)[0], apart.reset(seed=3)[0])]
    for action in np.random.default_rng(0).uniform(-1, 1, (20, *together.action_space.shape)):
        ours, theirs = together.step(action), apart.step(action)
        np.testing.assert_allclose(ours[1], theirs[1])
        results.append((ours[0], theirs[0]))
    for ours, theirs in results:
        for name in ours:
            np.testing.assert_array_equal(ours[name], theirs[name])


def test_random_systems_come_in_any_size_and_the_usual_ones_stay():
    env = gym.make("ato_gym/Random-v0", observation="graph", most_components=300, allocation="agent", split="test")
    sizes = []
    for seed in range(4):
        seen, info = env.reset(seed=seed)
        assert env.step(env.action_space.sample())[0] in env.observation_space
        assert env.unwrapped.instance == load_instance(f"random:split=test,index={info['system']},most_components=300")
        sizes.append(seen["component_mask"].sum())
    assert 100 < max(sizes) <= 300 and len(set(sizes)) == 4
    assert load_instance("random:index=5,most_components=12").fingerprint == load_instance("random:index=5").fingerprint


def test_a_policy_plays_it_as_an_agent_and_an_agent_is_scored_as_on_the_flat_state():
    instance = load_instance("rationing:periods=20")
    policy, totals = RationingPolicy(instance, 18, [0, 6], cap=5), []
    for observation in ("graph", "state"):
        env = gym.make(ID, instance=instance, observation=observation, allocation="agent")
        agent, seen, total = as_agent(policy, env), env.reset(seed=0)[0], 0
        for _ in range(40):
            seen, reward, *_ = env.step(agent.predict(seen)[0])
            total += reward
        totals.append(total)
    assert totals[0] == totals[1]
    on_graph = wrapped(lambda seen: np.full((len(seen["components"]), 3), 0.2), observation="graph")
    report = benchmark(instance, {"graph": on_graph, "flat": lambda seen: np.full((len(seen), 1), 0.2)}, episodes=50)
    assert report["graph"].profit == report["flat"].profit


@pytest.mark.parametrize("argument", [{"units": "natural"}, {"actions": "discrete"}])
def test_other_units_are_refused_by_name(argument):
    with pytest.raises(InputError, match=f"graph.* does not work with {next(iter(argument))}"):
        gym.make(ID, instance="lost-sales", observation="graph", **argument)


def test_the_manual_names_every_column(request):
    page = (request.config.rootpath / "docs/graph.md").read_text(encoding="utf-8")
    assert not [name for name in COMPONENT_COLUMNS | PRODUCT_COLUMNS if f"`{name}`" not in page]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_compiled_graph_of_many_systems_is_the_definition_s_through_their_restarts(mode):
    instances = [random_system("train", index) for index in range(60)]
    for option in (Option.FCFS, Option.DISRUPTIONS, Option.RANDOM_LEAD_TIMES, Option.VARYING_MARKET):
        assert any(option in instance.options and not instance.lost_sales for instance in instances)
    envs = gym.make_vec(ID, 70, instance=instances, observation="graph", autoreset_mode=mode)
    envs.reset(seed=0)
    restarts = 0
    for actions in np.random.default_rng(0).uniform(-0.9, 0.3, (30, *envs.action_space.shape)):
        seen, _, terminated, _, info = envs.step(actions)
        restarts += terminated.sum()
    has_targets = np.array([instance.fill_rate is not None for instance in envs.get_attr("instance")])
    assert restarts and has_targets.any() and np.array_equal(info["_cost"], has_targets & info["_profit"])
    assert info["cost"][has_targets].any() and not info["cost"][~has_targets].any()
    for n, (instance, state) in enumerate(zip(envs.get_attr("instance"), envs.get_attr("state"), strict=True)):
        for name, (table,) in GraphView(instance).observe(batched(state)).items():
            np.testing.assert_allclose(seen[name][n, : len(table)], table, rtol=1e-6)
            assert not seen[name][n, len(table) :].any()
