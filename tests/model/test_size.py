"""Which systems count as large."""

import pytest

from ato_gym import load_instance
from ato_gym.model.size import episode_work, is_large
from ato_gym.simulation.evaluator import default_episodes


def test_work_counts_the_state_and_the_bill_of_materials():
    assert episode_work(load_instance("circulant:J=30,n=3,T=7")) == 7 * (30 + 30 + 90)


@pytest.mark.parametrize(
    ("name", "large", "episodes"),
    [
        ("circulant:J=100,T=10", False, 10_000),
        ("circulant:J=11,T=1000", False, 10_000),
        ("circulant:J=30,n=3,T=400", True, 2_000),
        ("circulant:J=130,T=2", True, 10_000),
    ],
)
def test_a_system_is_large_by_its_items_and_its_work_together(name, large, episodes):
    instance = load_instance(name)
    assert (is_large(instance), default_episodes(instance)) == (large, episodes)
