import shutil

import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.baselines import DecouplingHeuristic, cache
from ato_gym.baselines.policies import heuristic


@pytest.fixture
def counted(tmp_path, monkeypatch):
    monkeypatch.setenv("ATO_GYM_CACHE", str(tmp_path / "cache"))

    def solve(instance, factor):
        solve.calls += 1
        return {"costs": factor * instance.holding_cost, "factor": factor}

    solve.calls = 0
    return solve


def test_the_same_problem_is_solved_once_and_any_other_again(counted):
    instance = load_instance("w-model")
    first, second = cache.cached(counted, instance, 2), cache.cached(counted, instance, 2)
    assert counted.calls == 1 and second["factor"] == 2
    np.testing.assert_array_equal(first["costs"], second["costs"])
    nudged = instance.to_dict()
    nudged["costs"]["holding"][0] *= 1 + 1e-12
    cache.cached(counted, load_instance(nudged), 2)
    assert cache.cached(counted, instance, 3)["factor"] == 3 and counted.calls == 3


def test_a_damaged_or_unwritable_cache_only_costs_time(counted, tmp_path):
    instance = load_instance("w-model")
    cache.cached(counted, instance, 2)
    path = cache.cache_path(counted, instance, 2)
    path.write_bytes(path.read_bytes()[:-40])
    assert cache.cached(counted, instance, 2)["factor"] == 2 and counted.calls == 2
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.warns(UserWarning, match="set ATO_GYM_CACHE"):
        assert cache.cached(counted, instance, 2)["factor"] == 2


def test_a_second_heuristic_solves_nothing(counted, monkeypatch):
    first = DecouplingHeuristic("w-model")
    monkeypatch.delattr(heuristic, "heuristic_levels")
    np.testing.assert_array_equal(DecouplingHeuristic("w-model").base_stock, first.base_stock)
