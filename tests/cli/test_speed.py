"""That the benchmarks measure the right things. No test depends on how long anything takes."""

import runpy
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ato_gym import as_agent
from ato_gym.baselines.policies.rules import ServiceLevelPolicy
from ato_gym.cli.timing import jobs, throughput

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def script(monkeypatch, capsys):
    """Runs a script of benchmarks/, and returns the words of each row of its table."""

    def run(name, *arguments):
        monkeypatch.syspath_prepend(BENCHMARKS)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(BENCHMARKS / name), run_name="__main__")
        return [line.replace("|", "").split() for line in capsys.readouterr().out.splitlines()[2:]]

    return run


def test_the_command_divides_each_rate_by_its_own_peers(ato, monkeypatch):
    def known_rates(runners, seconds):
        speed = {"ATO-v0": 6, "CartPole-v1": 2, "JAX ATO-v0": 12, "JAX CartPole-v1": 24}
        return {(name, count): np.full(7, count * speed.get(name.rpartition(":")[2], 3.0)) for name, count in runners}

    monkeypatch.setattr(throughput, "in_turns", known_rates)
    for name in ("throughput.vector", "throughput.single", "jax_batches.runner"):
        monkeypatch.setattr(f"ato_gym.cli.timing.{name}", lambda *_: None)
    rows = ato("speed", "--steps-only", "--json")["environments"]
    found = {(row["environment"], row["count"]): (row.get("cartpoles"), row.get("ratio")) for row in rows}
    assert found["ATO-v0", 16_384] == (3, 1) and found["CartPole-v1", 1] == (1, 3)
    assert found["ato_gym/LostSales-v0", 1024] == (1.5, 2) and found["JAX ATO-v0", 1024] == (0.5, 0.5)
    assert ("GymInvMgmt/MultiEchelon-v0", 1) in found


def test_runners_are_timed_in_turns_after_a_round_that_is_not_counted():
    played = []

    def play(name, steps):
        played.append(name)
        return steps * (len(played) > 6)

    runners = {"slow": partial(play, "slow", 5), "fast": partial(play, "fast", 20)}
    rates = throughput.in_turns(runners, seconds=21, clock=lambda: len(played))  # A call takes a second.
    assert played == (["slow"] * 3 + ["fast"] * 3) * 8
    assert rates["slow"].tolist() == [5] * 7 and rates["fast"].tolist() == [20] * 7


def test_calls_that_only_reset_are_not_counted_as_steps():
    assert throughput.vector(throughput.OURS, 4)() == 4 * 30  # 33 calls play three episodes of ten periods


def test_the_one_action_that_times_a_chain_is_its_base_stock_policy():
    action = runpy.run_path(str(BENCHMARKS / "chains.py"))["base_stock_action"]("chain-7")
    constant, deciding = (gym.make(throughput.OURS, instance="chain-7") for _ in range(2))
    agent, observation = as_agent(ServiceLevelPolicy("chain-7"), deciding), deciding.reset(seed=0)[0]
    constant.reset(seed=0)
    for _ in range(30):
        observation, *_, info = deciding.step(agent.predict(observation)[0])
        np.testing.assert_array_equal(constant.step(action)[-1]["order"], info["order"])


def test_the_table_of_paths_names_each_rows_allocator(script):
    rows = script("paths.py", "single", "circulant", "--seconds", "0.001")
    assert [row[:4] for row in rows] == [
        ["single,", "paper,", "1", "bases"],
        ["vector,", "circulant,", "1,024", "pivots"],
    ]


def test_the_table_of_chains_counts_components_and_products(script, monkeypatch):
    monkeypatch.setattr(jobs, "measure", lambda job: job() | {"peak_megabytes": 123})
    row, _, memory = script("chains.py", "chain-7", "--seconds", "0.001")
    assert row[:2] == ["chain-7", "19"] and memory[-2:] == ["123", "MB."]


def test_the_runners_of_the_waits_count_their_steps_and_its_programs_run(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    waits = runpy.run_path(str(BENCHMARKS / "waits.py"))
    assert waits["with_gradients"]("w-lost-sales", "graph")() == 256 * 20
    assert waits["one_by_one"]("ato_gym:ATO-v0", instance="paper:T=19")() == 256 * 191  # Every twentieth call resets.
    assert waits["seconds_in_new_process"](waits["BENCHMARK"].format(False)) > 0


@pytest.mark.slow
def test_the_command_runs_every_environment(ato):
    rows = ato("speed", "--steps-only", "--seconds", 0.01, "--json")["environments"]
    assert all(row["steps_per_second"] > 0 for row in rows if "ATO" in row["environment"])


@pytest.mark.slow
def test_a_job_is_measured_in_a_process_of_its_own():
    ballast = np.ones(2**27)  # 1,024 MB, which the job's peak must not count
    assert 10 < jobs.measure(partial(jobs._heuristic, False, 10))["peak_megabytes"] < ballast.nbytes / 2**20
