"""On no endless built-in does a policy gain from knowing where the warm-up and the episode end."""

import numpy as np
import pytest

from ato_gym import Decision, load_instance
from ato_gym.baselines import ServiceLevelPolicy
from ato_gym.instances.loading import edited
from ato_gym.instances.names import BUILT_INS, CHAINS
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.statistics import cost_of_uncertainty

SMALL = [name for name in BUILT_INS if load_instance(name).endless]
REAL = [name + variant for name in CHAINS for variant in ("", ":hard=true")]
QUICK = ("chain-7", "chain-10", "chain-7:hard=true", "chain-20:hard=true")


def stop_early(instance, window, played, level, position):
    """Orders nothing that would arrive after the last period that is played."""
    return np.where(played + instance.mean_lead_time < window.periods, level, position)


def stock_up(instance, window, played, level, position):
    """Buys 28 periods' use in the last period of the warm-up."""
    return level + (28 * instance.bom @ instance.riskless_demand[0] if played == window.warm_up - 1 else 0)


def never_order(instance, window, played, level, position):
    return position


class Tricky:
    """It counts the periods itself, so it knows them across the end of an episode too."""

    def __init__(self, policy, trick, evaluator):
        self.policy, self.trick, self.evaluator, self.played = policy, trick, evaluator, 0

    def decide(self, state):
        honest, instance, window = self.policy.decide(state), self.evaluator.instance, self.evaluator.window
        level = self.trick(instance, window, self.played, honest.order_up_to, state.position)
        self.played += 1
        return Decision(level, honest.expected_demand)


@pytest.mark.parametrize(
    "name", [*SMALL, *(name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in REAL)]
)
def test_no_trick_gains_half_a_hundredth_of_a_score(name):
    instance = edited(load_instance(name), {"periods": 100})  # Its ends weigh more than those of the usual episode.
    evaluator, policy = MonteCarloEvaluator(instance, 64 if name in SMALL else 8, 0), ServiceLevelPolicy(instance)
    honest = evaluator.play(policy)
    for trick in (stop_early, stock_up, never_order):
        gain = evaluator.difference(evaluator.play(Tricky(policy, trick, evaluator)), honest)[0]
        assert gain < 0.005 * cost_of_uncertainty(honest.parts), trick.__name__
