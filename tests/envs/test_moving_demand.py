"""Drift and histories in the environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from moving import dated_history, moving_instance, stocked

from ato_gym import InputError, load_instance
from ato_gym.envs import AtoEnv
from ato_gym.instances.loading import edited, with_split
from ato_gym.model.state_fields import SECRET_FIELDS

ID = "ato_gym:ATO-v0"
DRIFT = {"persistence": 0.9, "std": 0.5}
DRIFTING = stocked({"drift": DRIFT, "additive": {"distribution": "normal", "std": 3}, "window": 3})
REPLAYING = stocked({"history": dated_history(), "counts": {"distribution": "poisson"}, "window": 3})
NOTHING = {"order_up_to": [0, 0]}
VIEWS = [{}, {"units": "natural"}, {"observation": "items"}, {"allocation": "agent"}]


def demands(env, periods=5):
    return np.array([env.step(NOTHING)[4]["demand"] for _ in range(periods)])


@pytest.mark.filterwarnings("ignore:.*(symmetric|Box)")
@pytest.mark.parametrize("seed", range(8))
def test_gymnasium_s_checker_passes_and_a_pickled_copy_plays_on(seed):
    env = AtoEnv(moving_instance(seed), **VIEWS[seed // 2])
    check_env(env, skip_render_check=True)
    env.reset(seed=1)
    action, twin = env.action_space.sample(), pickle.loads(pickle.dumps(env))
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert all(getattr(env.state, name) is None for name in SECRET_FIELDS)


@pytest.mark.parametrize("seed", range(6))
def test_a_vector_environment_equals_its_single_ones_over_several_episodes(seed):
    instance, mode = moving_instance(20 + seed), gym.vector.AutoresetMode(("NextStep", "SameStep")[seed // 2 % 2])
    native = gym.make_vec(ID, 3, instance=instance, autoreset_mode=mode)
    sync = gym.vector.SyncVectorEnv([lambda: AtoEnv(instance)] * 3, autoreset_mode=mode)
    assert np.array_equal(native.reset(seed=seed)[0], sync.reset(seed=seed)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (3 * instance.periods, *native.action_space.shape)):
        assert data_equivalence(native.step(action)[:4], sync.step(action)[:4], exact=True)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("secret", [{"factor": [3, 0.1]}, {"date": 40}, {"series": [1, 1]}])
def test_no_observation_holds_a_secret(view, secret):
    env, past = AtoEnv(REPLAYING, **view), {"past_sales": [[20, 20], [30, 10], [25, 15]]}
    action = env.action_space.sample()

    def begin(options):
        observation = env.reset(seed=0, options=past | {"date": 5} | options)[0]
        return observation, env.step(action)[4]["demand"]

    (usual, usual_demand), (other, other_demand) = begin({}), begin(secret)
    assert data_equivalence(usual, other, exact=True) and (usual_demand != other_demand).any()


@pytest.mark.parametrize("view", VIEWS[:3])
def test_training_is_the_same_whatever_the_test_dates_hold(view):
    history = dated_history()
    history["sales"][60:] *= 50
    other = edited(REPLAYING, {"demand.history": history})
    ours, theirs = (gym.make_vec(ID, 64, instance=one, reward="shaped", **view) for one in (REPLAYING, other))
    assert data_equivalence(ours.reset(seed=0), theirs.reset(seed=0), exact=True)
    for _ in range(35):
        action = ours.action_space.sample()
        assert data_equivalence(ours.step(action), theirs.step(action), exact=True)


def test_an_agent_s_units_are_the_same_in_both_splits():
    envs = [AtoEnv(with_split(REPLAYING, split)) for split in ("train", "test")]
    assert np.array_equal(*(env.reset(options={"date": 30})[0] for env in envs))
    assert data_equivalence(*(env.step(np.array([0.5, 0.95])) for env in envs), exact=True)


def test_the_natural_observation_has_the_past_s_keys_where_they_apply():
    hard = AtoEnv("chain-7:hard=true,drift=true", "natural").observation_space
    assert {key for key in hard if "past" in key} == {"past_sales", "past_prices", "past_stockouts"}
    assert hard["past_sales"].shape == (16, 6)
    assert set(AtoEnv(DRIFTING, "natural").observation_space) == {"period", "inventory", "backlog", "past_sales"}


@pytest.mark.parametrize("instance", [DRIFTING, REPLAYING])
@pytest.mark.parametrize("reward", ["profit", "shaped"])
def test_given_shocks_play_with_a_factor_of_one_after_a_given_past(instance, reward):
    env, shocks, past = AtoEnv(instance, "natural", reward), [[1, 15, -4]] * 10, [[1, 2], [3, 4], [5, 6]]
    assert env.reset(options={"shocks": shocks, "past_sales": past})[0]["past_sales"].tolist() == past
    assert demands(env, 2).tolist() == [[35, 16]] * 2 and env.state.past_sales.tolist() == [[5, 6], [35, 16], [35, 16]]
    assert (env.reset(options={"shocks": shocks, "factors": [[2, 0]] * 10})[0]["past_sales"] == 20).all()
    assert demands(env).tolist() == [[70, 0]] * 5
    env.reset(seed=0)
    assert len(set(demands(env)[:, 0])) > 1


def test_given_factors_keep_the_drawn_noise():
    env, steady = AtoEnv(DRIFTING, "natural"), edited(DRIFTING, {"demand.drift": None, "demand.window": None})
    plain = AtoEnv(steady, "natural")
    env.reset(seed=4, options={"factors": np.full((10, 2), 2)})
    plain.reset(seed=4)
    np.testing.assert_allclose(demands(env), 2 * demands(plain))


@pytest.mark.parametrize("instance", [stocked({"drift": DRIFT | {"persistence": 0}}), REPLAYING])
def test_a_copy_with_another_generator_keeps_its_past_and_foresees_no_factor(instance):
    env, firsts = AtoEnv(instance, "natural"), set()
    env.reset(seed=0)
    demands(env, 2)
    for seed in range(10):
        twin = copy.deepcopy(env)
        twin.np_random = np.random.default_rng(seed)
        assert np.array_equal(twin.state.past_sales, env.state.past_sales)
        firsts.add(demands(twin, 1)[0, 0])
    assert len(firsts) > 5


def test_the_shaped_reward_ranks_policies_as_the_profit_does():
    """One policy sells more after busy periods, which the luck D - q would take out of its reward."""
    instance = edited(load_instance("w-model"), {"demand.drift": DRIFT})

    def returns(reward, follows):
        envs, total = gym.make_vec(ID, 4_000, instance=instance, units="natural", reward=reward), 0
        observation = envs.reset(seed=0)[0]
        for t in range(instance.periods):
            busy = observation["past_sales"][:, -1] > instance.riskless_demand[t]
            demand = instance.riskless_demand[t] * (1 + follows * (busy - 0.5))
            action = {"order_up_to": (demand + observation["backlog"]) @ instance.bom.T, "expected_demand": demand}
            observation, earned, *_ = envs.step(action)
            total += instance.discount**t * earned
        return total

    profit, shaped = (returns(reward, 0.6) - returns(reward, 0) for reward in ("profit", "shaped"))
    error = (profit - shaped).std() / np.sqrt(4_000)
    assert abs(profit.mean() - shaped.mean()) < 4 * error < 0.1 * abs(profit.mean())


def test_the_shaped_reward_takes_out_most_of_what_the_factors_do_to_a_sound_policy():
    instance = edited(load_instance("w-model"), {"demand.drift": DRIFT})

    def spread(reward):
        envs = gym.make_vec(ID, 200, instance=instance, observation="items", reward=reward)
        envs.reset(seed=0)
        return sum(envs.step(np.zeros(envs.action_space.shape))[1] for _ in range(instance.periods)).std()

    assert spread("shaped") < 0.2 * spread("profit")


def test_by_item_the_zero_action_follows_the_past_in_a_list_of_instances():
    envs = gym.make_vec(ID, 4, instance=[DRIFTING, REPLAYING], observation="items")
    envs.reset(options={"past_sales": np.full((4, 3, 2), 20) * np.array([1, 1, 3, 3])[:, None, None]})
    order = envs.step(np.zeros(envs.action_space.shape))[4]["order"]
    assert ((order[2:] - order[:2]) >= 39).all()


@pytest.mark.parametrize(
    ("instance", "options", "message"),
    [
        (DRIFTING, {"past_sales": [[1, 1]]}, "past_sales needs 3 rows of 2"),
        (DRIFTING, {"past_sales": -np.ones((3, 2))}, "past_sales of 'a' is -1"),
        (DRIFTING, {"past_prices": np.ones((3, 2))}, "has no prices to set"),
        (DRIFTING, {"date": 3}, "has no sales history"),
        (DRIFTING, {"factors": [[1, 1]]}, "a row for each of the 10 periods"),
        (DRIFTING, {"factors": [[1, np.nan]] * 10}, "factors must be from 0"),
        (REPLAYING, {"series": [0, 2]}, "series of 'b' is 2"),
        (REPLAYING, {"date": 2.5}, "date must hold whole numbers"),
        ("w-model", {"factors": np.ones((8, 2))}, "no demand that moves"),
        ("w-model", {"past_sales": np.ones((16, 2))}, "no demand that moves"),
    ],
)
def test_a_reset_that_cannot_be_is_refused_by_name(instance, options, message):
    with pytest.raises(InputError, match=message):
        AtoEnv(instance).reset(options=options)
