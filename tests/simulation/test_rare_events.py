"""Luck that the episodes are too few to meet gets a note."""

import pytest

from ato_gym import load_instance
from ato_gym.baselines import DecouplingHeuristic
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator


def note(instance, episodes):
    return MonteCarloEvaluator(instance, episodes, 0).play(DecouplingHeuristic(instance)).note


@pytest.mark.parametrize(
    ("changes", "event"),
    [
        ({"supply.failure": 0.0002}, "an outage of"),
        ({"supply.lead_time": [{"values": [0, 9], "probabilities": [0.9998, 0.0002]}], "supply.failure": 0}, "lead"),
    ],
)
def test_rare_luck_is_named_until_there_are_episodes_enough(changes, event):
    instance = edited(load_instance("disruption"), {"periods": 100} | changes)
    assert event in note(instance, 100) and "19 times as many" in note(instance, 100)
    assert "so rare" not in note(instance, 2_000)


@pytest.mark.parametrize("name", ["disruption", "late-supply", "w-model"])
def test_usual_luck_has_no_note(name):
    assert note(load_instance(name), 100) == ""
