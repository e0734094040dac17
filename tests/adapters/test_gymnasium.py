"""Gymnasium's stock wrappers, worker processes, and planning on copies."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence

ID = "ato_gym:ATO-v0"
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (25, 2, 9)).astype(np.float32)


def run(env, actions):
    env.reset(seed=0)
    return [env.step(action) for action in actions]


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.ClipAction,
        wrappers.FlattenObservation,
        wrappers.NormalizeObservation,
        wrappers.RecordEpisodeStatistics,
        lambda env: wrappers.FrameStackObservation(env, 3),
        lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 100)),
        lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
    ],
)
def test_stock_wrappers_keep_the_rewards_and_their_own_spaces(wrap):
    env = wrap(gym.make(ID))
    steps, plain = run(env, ACTIONS[:10, 0]), run(gym.make(ID), ACTIONS[:10, 0])
    assert [step[1:4] for step in steps] == [step[1:4] for step in plain]
    assert all(step[0] in env.observation_space for step in steps)


def test_natural_observations_can_be_flattened():
    env = wrappers.FlattenObservation(gym.make(ID, instance="w-model", units="natural"))
    observation, _ = env.reset(options={"inventory": [1, 2, 3], "backlog": [4, 5], "period": 1})
    assert observation[:8].tolist() == [4, 5, 1, 2, 3, 0, 1, 0] and observation in env.observation_space


def test_vector_wrappers_treat_the_native_environment_as_they_treat_gymnasiums():
    def stack(kind):
        envs = wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, kind))
        envs = wrappers.vector.NormalizeReward(wrappers.vector.NormalizeObservation(wrappers.vector.ClipAction(envs)))
        return run(envs, ACTIONS)

    native, sync = stack("vector_entry_point"), stack("sync")
    assert data_equivalence([step[:4] for step in native], [step[:4] for step in sync], exact=True)
    second = native[20][4]["episode"]
    assert second["r"] == pytest.approx(sum(step[4]["profit"] for step in native[11:21]))
    assert second["l"].tolist() == [10, 10]


def test_the_native_info_can_be_split_by_environment():
    kinds = ("vector_entry_point", "sync")
    assert data_equivalence(*(run(wrappers.vector.DictInfoToList(gym.make_vec(ID, 2, k)), ACTIONS) for k in kinds))


def test_the_id_is_known_in_spawned_workers_and_they_give_the_native_results():
    # A lambda travels by value, so the workers import nothing of ours before they meet the id.
    workers = gym.vector.AsyncVectorEnv([lambda: gym.make("ato_gym:ATO-v0")] * 2, context="spawn")
    try:
        assert data_equivalence(run(workers, ACTIONS), run(gym.make_vec(ID, 2), ACTIONS), exact=True)
    finally:
        workers.close()


@pytest.mark.slow
def test_the_wrappers_script_reports_raw_profits(script, printed_profit):
    mean, width = printed_profit(script("gymnasium_wrappers.py", "--steps 440"))
    envs = gym.make_vec(ID, 2000)
    expected = sum(step[1] for step in run(envs, np.random.default_rng(1).normal(0, 0.3, (10, 2000, 9))))
    assert mean == pytest.approx(expected.mean(), abs=2 * width)
    assert width == pytest.approx(1.96 * expected.std() / np.sqrt(80), rel=0.3)


def test_the_planner_gains_from_searching(script, printed_profit):
    idle, searching = (printed_profit(script("copying_planner.py", f"--episodes 2 --rounds {n}"))[0] for n in (1, 8))
    assert searching > idle + 500  # On the same demand.


@pytest.mark.slow
def test_the_planner_ends_an_endless_episode(script, printed_profit):
    options = "--instance lost-sales:periods=5 --episodes 2 --rounds 1"
    assert printed_profit(script("copying_planner.py", options))[0] < 0
