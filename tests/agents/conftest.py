import pytest

from ato_gym.simulation.evaluator import MonteCarloEvaluator


@pytest.fixture(autouse=True)
def short_learning_curves(monkeypatch):
    """In runs as tiny as these, scoring the curve would take most of the time."""
    monkeypatch.setattr("ato_gym.agents.curve.curve_evaluator", lambda one: MonteCarloEvaluator(one, 32, 0, "validate"))
