"""No policy or bound is worse than in the latest release, within 0.5% of its cost of uncertainty there."""

import math

import pytest
from released.record import BOUNDS, SCORED, recordings, score

from ato_gym import load_instance

SCORES, VALUES = (list(recordings(part).values())[-1] for part in ("scores", "bounds"))
SLACK = 0.005


@pytest.mark.parametrize("label", [pytest.param(x, marks=[pytest.mark.slow] * (x == "classic-w")) for x in SCORED])
def test_policies(label):
    instance, policies, episodes, options = SCORED[label]
    found = score(instance, policies, episodes, **options)
    for name, (released, released_ci95, cost) in SCORES[label].items():
        profit, ci95, _ = found[name]
        # The episodes of a finite instance are the recorded ones. An endless one may count other periods of them.
        chance = math.hypot(ci95, released_ci95) if load_instance(instance).endless else 0.0
        assert chance < SLACK * cost, f"{name} needs more episodes for a loss to show"
        assert profit >= released - SLACK * cost - chance, name
        if label == "paper":  # The paper defines these policies, so they cannot improve either.
            assert profit == pytest.approx(released, rel=1e-5), name


@pytest.mark.parametrize("label", BOUNDS)
def test_bounds(label):
    profit, ci95, cost = max(SCORES[label].values())
    assert profit - ci95 <= BOUNDS[label]().value <= VALUES[label] + SLACK * cost
