"""A seed gives the episodes and the scores that it gave in each release."""

import numpy as np
import pytest
from released.record import SOLVED, play, recordings, score

EPISODES, RESULTS = (
    {f"{release} {label}": case for release, cases in recordings(part).items() for label, case in cases.items()}
    for part in ("episodes", "results")
)


@pytest.mark.parametrize("label", EPISODES)
def test_seeded_episodes(label):
    name, arguments, expected = EPISODES[label]
    found, expected = np.array(play(name, arguments)), np.array(expected)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-6, atol=1e-5)  # Observations are float32.
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("label", RESULTS)
def test_seeded_scores(label):
    policies, options, expected = RESULTS[label]
    found = score(label.split()[1], policies, **options)
    assert found == {name: pytest.approx(figures, rel=1e-5, abs=1e-3) for name, figures in expected.items()}


@pytest.mark.parametrize("label", SOLVED)
def test_solvers_beyond_the_built_ins(label):
    assert SOLVED[label]() == pytest.approx(recordings("solved")["0.2.0"][label], rel=1e-5, abs=1e-3)
