"""The JAX environment against the Gymnasium one, and inside JAX's transformations and gymnax's wrappers."""

import json
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from gymnax import wrappers
from moving import dated_history, moving_instance, stocked
from scipy import stats

from ato_gym import InputError, benchmark, load_instance
from ato_gym._kernels.allocator import allocations
from ato_gym._kernels.simulator import Simulator
from ato_gym.envs.jax import EnvState, make
from ato_gym.envs.jax.allocation import by_search
from ato_gym.envs.jax.keys import quicker
from ato_gym.envs.torch import make as make_torch
from ato_gym.instances.names import BUILT_INS
from ato_gym.model.state_fields import PAST_FIELDS, SECRET_FIELDS, state_fields
from support import OPTIONS, SUPPLY_OPTIONS, mixed_instance, small_mapping

KEY = jax.random.key(0)
# Between them, every allocator, demand curve and kind of noise. The other built-ins repeat those.
NAMES = ("paper", "circulant", "m-model", "long-lead", "lost-sales", "fixed-cost", "workshop", "markets", "chain-10")
OTHERS = (*sorted(set(BUILT_INS) - set(NAMES)), "chain-10:priced=true", "chain-20:hard=true", "chain-35:priced=true")
RELEASED = {
    "m-model": [-706.524, 2638.685, 98.1],
    "lost-sales": [-38.0, -114.0, -133.0, -38.0, -9.0, -5.0, -1.0, -95.0],
}


@pytest.fixture(autouse=True, scope="module")
def quick_compiler():
    """These tests spend their time in compiling. XLA still simplifies and merges, but leaves the machine code plain."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def double():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def assert_equal_on_the_same_shocks(instance, tolerance, **options):
    count, steps, env = 16, min(instance.periods, 12), make(instance, **options)[0]
    envs, simulator = gym.make_vec("ato_gym:ATO-v0", count, instance=instance, **options), Simulator(instance)
    envs.action_space.seed(0)
    actions = np.array([envs.action_space.sample() for _ in range(steps)])
    luck = jax.tree.map(lambda *parts: np.array(parts), *(simulator.luck(3, count, t) for t in range(steps)))
    luck.shocks[..., 0] += 1
    drawn = {
        name: getattr(simulator.begin(3, count), name)
        for name in ("market", "supplier_up", *PAST_FIELDS, *SECRET_FIELDS)
    }

    def episode(given, drawn):
        def step(state, given):
            observation, state, reward, ended, info = env.play(state, *given)
            return state, (observation, reward, ended, info)

        return jax.lax.scan(step, env.reset(KEY)[1].replace(**drawn), given)[1]

    ours = jax.jit(jax.vmap(episode, (1, 0), 1))((actions, *luck), drawn)
    envs.reset(seed=3)
    observations, rewards, ended, _, infos = zip(*map(envs.step, actions), strict=True)
    np.testing.assert_allclose(ours[0], observations, atol=max(tolerance, 2e-6))
    np.testing.assert_allclose(ours[1], rewards, atol=tolerance * np.abs(rewards).max())
    np.testing.assert_array_equal(ours[2], ended)
    assert set(ours[3]) == {key for key in infos[0] if not key.startswith("_")}
    for key, value in ours[3].items():
        expected = np.array([info[key] for info in infos])
        np.testing.assert_allclose(value, expected, atol=tolerance * (1 + np.abs(expected).max()), err_msg=key)


@pytest.mark.parametrize("name", [*NAMES, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)])
def test_it_equals_the_gymnasium_environment(name, double):
    assert_equal_on_the_same_shocks(load_instance(name), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(BUILT_INS) - {"circulant"}))
def test_it_does_in_single_precision_too_where_no_allocation_is_tied(name):
    assert_equal_on_the_same_shocks(load_instance(name), 2e-4, reward="shaped")


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_it_equals_it_on_any_mix_of_options(seed, double):
    instance = mixed_instance(seed, [("counts", "menu", "lost", "vary"), None][seed % 2], products=2)
    options = {"actions": ("discrete", "continuous")[seed % 2], "market": ("hidden", "shown")[seed % 3 > 0]}
    assert_equal_on_the_same_shocks(instance, 1e-9, reward="shaped", **options)


@pytest.mark.parametrize(
    "options",
    [
        ("priority", "late", "failure", "batch", "targets", "vary"),
        ("fcfs", "counts", "minimum", "late", "targets"),
        *(pytest.param((one, *more), marks=pytest.mark.slow) for one in SUPPLY_OPTIONS for more in ((), OPTIONS)),
    ],
    ids=" ".join,
)
def test_it_equals_it_with_allocation_rules_late_supply_and_order_sizes(options, double):
    assert_equal_on_the_same_shocks(mixed_instance(5, options, products=2, periods=6), 1e-9, reward="shaped")


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, *range(2, 16)))])
def test_it_equals_it_where_demand_moves(seed, double):
    instance = moving_instance(seed, *("counts", "lost") * (seed % 3 == 0))
    assert_equal_on_the_same_shocks(instance, 1e-9, reward="shaped", market=("hidden", "shown")[seed % 4 > 0])


@pytest.mark.slow
def test_it_equals_it_where_counts_are_too_large_to_list(double):
    counts = {"distribution": "negative-binomial", "dispersion": 5000}
    instance = load_instance(small_mapping({"demand.additive": None, "demand.counts": counts}))
    assert_equal_on_the_same_shocks(instance, 1e-9)


def sales_from_keys(instance, count, periods):
    """(count, W + periods, J) of the past and then of an episode."""
    env, params = make(instance)
    params = params.replace(max_steps_in_episode=periods)

    def episode(key):
        def step(state, key):
            _, state, *_, info = env.step(key, state, jnp.zeros(2), params)
            return state, info["demand"]

        first = env.reset(key, params)[1]
        return jnp.vstack([first.past_sales, jax.lax.scan(step, first, jax.random.split(key, periods))[1]])

    return np.array(jax.jit(jax.vmap(episode))(jax.random.split(KEY, count)))


@pytest.mark.slow
def test_its_own_draws_of_a_drift_have_the_right_moments():
    demand = {"drift": {"persistence": 0.8, "std": 0.4, "common": 0.5}, "counts": {"distribution": "poisson"}}
    excess = sales_from_keys(stocked(demand | {"window": 2}), 20_000, 2) - 20
    for values, expected in (
        (excess, 0),
        (excess**2, 20 + 400 * np.expm1(0.16)),
        (excess[:, 1:] * excess[:, :-1], 400 * np.expm1(0.16 * 0.8)),
        (excess[..., 0] * excess[..., 1], 400 * np.expm1(0.16 * 0.5)),
    ):
        assert (np.abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / np.sqrt(len(values))).all()


def test_an_episode_of_any_length_stays_on_the_train_dates():
    dates = np.rint(sales_from_keys(stocked({"history": dated_history()}), 500, 70)[..., 0] / 20 * 30.5 - 1)
    assert set(dates[:, 16]) == set(range(16, 51)) and dates.max() == 59 and (np.diff(dates[:, :26]) == 1).all()


def test_its_state_has_every_field_of_the_models():
    assert {field.name for field in state_fields(load_instance("paper"))} == set(EnvState.__annotations__)


@pytest.mark.parametrize("x64", [False, True])
def test_the_quicker_generator_draws_what_jaxs_own_does(x64, double):
    jax.config.update("jax_enable_x64", x64)

    def draws(key):
        key = jax.random.fold_in(jax.random.split(key, 3)[2], 7)
        return [jax.random.bits(key, shape) for shape in ((), (2, 2), (3, 5))]

    assert jax.random.key_impl(quicker(KEY)) != jax.random.key_impl(KEY)
    for key in (jax.random.PRNGKey(1), jax.random.key(2, impl="rbg")):
        np.testing.assert_equal(*jax.device_get(jax.jit(lambda key: (draws(quicker(key)), draws(key)))(key)))


@pytest.mark.parametrize(("name", "released"), RELEASED.items())
def test_a_key_gives_the_episode_that_it_gave_when_released(name, released):
    env = make(name)[0]
    state, rewards = env.reset(KEY)[1], []
    for key in jax.random.split(KEY, len(released)):
        _, state, reward, *_ = env.step(key, state, jnp.full(env.num_actions, -0.25))
        rewards.append(reward)
    np.testing.assert_allclose(rewards, released, rtol=1e-4)


def test_its_own_suppliers_fail_and_deliver_at_the_instances_rates():
    late = {"values": [0, 2], "probabilities": [0.25, 0.75]}
    supply = {"lead_time": [late, 0, 0], "failure": [0, 0.2, 0.2], "recovery": [1, 0.6, 0.2]}
    env, count = make(small_mapping({"supply": supply, "demand.lower": 35}))[0], 20_000

    def period(keys):
        first = env.reset(keys[0])[1]
        second = env.step(keys[1], first, jnp.ones(env.num_actions))[1]
        return first.supplier_up, second.supplier_up, second.pipeline[1, 0] > 0

    before, after, is_late = jax.device_get(jax.jit(jax.vmap(period))(jax.random.split(KEY, (count, 2))))
    shares = [before.mean(axis=0), after.mean(axis=0), (before * after).mean(axis=0), is_late @ after / count]
    expected = [[1, 0.75, 0.5], [1, 0.75, 0.5], [1, 0.6, 0.4], [0.75, 0.5625, 0.375]]
    np.testing.assert_allclose(shares, expected, atol=4 * 0.5 / count**0.5)


@pytest.mark.parametrize(
    ("name", "actions"),
    [
        ("lost-sales", "continuous"),
        ("fixed-cost", "discrete"),
        *(
            pytest.param(name, "continuous", marks=pytest.mark.slow)
            for name in ("workshop", "chain-10", "circulant", "rationing", "paper")
        ),
    ],
)
def test_after_a_bad_action_no_reward_of_the_episode_is_finite(name, actions):
    env = make(name, actions=actions)[0]
    start, good = env.reset(KEY)[1], np.ones(env.action_space().shape, np.float32)
    assert np.isfinite(env.step(KEY, start, good)[2])
    for bad in (np.nan, np.inf, -np.inf):
        _, state, reward, _, _, info = env.step(KEY, start, bad * good)
        assert np.isnan([reward, info["profit"], info["shortage"], env.step(KEY, state, good)[2]]).all()
    assert np.isnan(jax.jit(env.play)(start, good, np.r_[1, np.nan * state.backlog])[2])


def test_an_episode_has_as_many_steps_as_its_parameters_say_and_is_not_cut():
    env, params = make(small_mapping())
    state, endings = env.reset(KEY)[1], []
    for _ in range(params.max_steps_in_episode):
        _, state, _, *ending, _ = env.step(KEY, state, jnp.zeros(5), params)
        endings.append(ending)
    assert endings == [[False, False], [False, False], [True, False]] and state.time == 0
    assert env.step(KEY, state, jnp.zeros(5), params.replace(max_steps_in_episode=1))[3:5] == (False, True)


def test_the_search_for_whole_allocations_breaks_ties_as_the_kernel_does():
    rng = np.random.default_rng(0)
    bom, weight, owed = rng.integers(0, 4, (4, 4)), rng.integers(-1, 4, (300, 4)) * 0.1, rng.integers(0, 9, (300, 4))
    problem = bom, weight, np.floor(owed @ bom.T * rng.uniform(0, 1.2, (300, 4))), owed
    found = jax.jit(by_search)(*(jnp.asarray(part, float) for part in problem))
    np.testing.assert_array_equal(found, allocations(*problem))


@pytest.mark.parametrize("name", ["w-model", "twin"])  # by listed bases, and by pivots
def test_an_episodes_gradient_equals_finite_differences(name, double):
    env = make(name)[0]

    @jax.jit
    def total(actions):
        def step(state, given):
            return env.step(given[0], state, given[1])[1:3]

        return jax.lax.scan(step, env.reset(KEY)[1], (jax.random.split(KEY, len(actions)), actions))[1].sum()

    actions, direction = np.random.default_rng(0).uniform(-0.7, 0.7, (2, env.instance.periods, env.num_actions))
    slope = (total(actions + 1e-6 * direction) - total(actions - 1e-6 * direction)) / 2e-6
    assert float((jax.jit(jax.grad(total))(actions) * direction).sum()) == pytest.approx(float(slope), rel=1e-5)


@pytest.mark.parametrize("name", ["m-model", "make-to-stock", "markets", "classic-w"])
def test_its_own_noise_has_the_instances_distribution(name):
    env, count = make(name)[0], 20_000
    envs, action = gym.make_vec("ato_gym:ATO-v0", count, instance=name), np.zeros((count, env.num_actions))
    envs.reset(seed=0)
    first, second = jax.random.split(KEY, (2, count))
    ours = jax.jit(lambda *keys: jax.vmap(env.step)(keys[1], jax.vmap(env.reset)(keys[0])[1], action)[-1]["demand"])
    ours = ours(first, second)
    theirs = envs.step(action)[-1]["demand"]
    for mix in np.vstack([np.eye(ours.shape[1]), np.ones(ours.shape[1])]):
        # In coarse bins, so that the atoms at the clips agree between single and double precision.
        assert stats.ks_2samp(*(np.floor(np.pi * np.asarray(one) @ mix) for one in (ours, theirs))).pvalue > 1e-4


def test_a_sample_of_several_discrete_choices_is_an_action():
    env, params = make(stocked({"counts": {"distribution": "poisson"}}, allocation="priority"), actions="discrete")
    keys = jax.random.split(KEY, 3)
    actions, state = jax.vmap(env.action_space(params).sample)(keys), env.reset(KEY, params)[1]
    orders = jax.vmap(lambda key, action: env.step(key, state, action, params)[-1]["order"])(keys, actions)
    assert orders.tolist() == np.array(actions).T.tolist()


def test_gymnaxs_wrappers_take_it():
    env, params = make("lost-sales", actions="discrete")
    params = params.replace(max_steps_in_episode=3)
    logged = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(wrappers.StickyActionWrapper(env, 0.1)))
    (first, state), total = logged.reset(KEY, params), 0
    for key in jax.random.split(KEY, 3):
        observation, state, reward, terminated, truncated, info = logged.step(key, state, 4, params)
        total += reward
    assert truncated and not terminated and info["returned_episode_returns"] == total < 0
    assert (observation == first).all() and env.observation_space(params).contains(info["final_observation"])

    back = wrappers.GymnaxToGymWrapper(*make("paper-hard"))
    back.reset(seed=0)
    assert [bool(back.step(back.action_space.sample())[2]) for _ in range(4)] == [False, False, False, True]


def test_what_it_cannot_do_is_refused_by_name():
    for name, value in {"units": "natural", "allocation": "agent", "observation": "items"}.items():
        with pytest.raises(InputError, match=f'has no {name}="{value}"'):
            make(**{name: value})
    env = make(small_mapping({"costs.ordering": 5, "supply.batch": 2}))[0]
    state = env.reset(KEY)[1]
    with pytest.raises(InputError, match="fixed order costs and batch sizes"):
        jax.grad(lambda action: env.step(KEY, state, action)[2])(jnp.zeros(5))
    with pytest.raises(InputError, match="shape"):
        env.step(KEY, state, jnp.zeros(4))
    assert np.isnan(env.step(KEY, state, jnp.full(5, np.inf))[2])


@pytest.mark.parametrize(("steps", "beats"), [(5000, False), pytest.param(6_000_000, True, marks=pytest.mark.slow)])
def test_the_script_trains_and_is_scored(steps, beats, monkeypatch, capsys):
    monkeypatch.setattr("ato_gym.benchmark", lambda *given: json.dumps(benchmark(*given, episodes=2000).to_dict()))
    monkeypatch.setattr(
        sys, "argv", ["jax_ppo.py", "--steps", str(steps), "--instance", "paper" if beats else "w-model"]
    )
    runpy.run_path(str(Path(__file__).parents[2] / "agents/jax_ppo.py"), run_name="__main__")
    profit = {row["name"]: row["profit"] for row in json.loads(capsys.readouterr().out)["policies"]}
    assert (profit["jax-ppo"] > profit["heuristic"]) == beats


@pytest.mark.parametrize("name", ["workshop", "late-supply", "classic-m", "chain-7:drift=true"])
def test_relaxed_it_has_the_values_and_the_slopes_of_the_torch_environment(name, double):
    instance, periods = load_instance(name), 10
    on_tensors, simulator = make_torch(instance, 1), Simulator(instance)
    actions = np.random.default_rng(0).uniform(-0.3, 0.5, (periods, on_tensors.single_action_space.shape[0]))
    on_tensors.reset(seed=0)
    tensors = torch.tensor(actions, requires_grad=True)
    expected = sum(on_tensors.step(action[None])[1] for action in tensors)
    expected.backward()

    env, start = make(instance, relaxed=True)[0], simulator.begin(0, 1)
    first = env.reset(KEY)[1].replace(**{k: x[0] for k, x in vars(start).items() if isinstance(x, np.ndarray)})
    luck = jax.tree.map(lambda *parts: np.concatenate(parts), *(simulator.luck(0, 1, t) for t in range(periods)))
    luck.shocks[:, 0] += 1

    def total(actions):
        _, rewards = jax.lax.scan(lambda state, now: env.play(state, now[0], *now[1])[1:3], first, (actions, luck))
        return rewards.sum()

    value, slopes = jax.value_and_grad(total)(jnp.asarray(actions))
    assert float(value) == pytest.approx(expected.item()) and np.abs(slopes).max() > 0
    np.testing.assert_allclose(slopes, tensors.grad, rtol=1e-5, atol=1e-6 * np.abs(slopes).max())
