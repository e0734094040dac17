"""A seed gives the episodes that it gave in each release."""

import numpy as np
import pytest
from released.record import draws, play, recordings

EPISODES, DRAWS = (
    {f"{release} {label}": case for release, cases in recordings(part).items() for label, case in cases.items()}
    for part in ("episodes", "draws")
)


@pytest.mark.parametrize("label", EPISODES)
def test_seeded_episodes(label):
    name, arguments, expected = EPISODES[label]
    found, expected = np.array(play(name, arguments)), np.array(expected)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-6, atol=1e-5)  # Observations are float32.
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("label", DRAWS)
def test_a_seed_leads_to_the_same_random_systems_and_luck(label):
    arguments, expected = DRAWS[label]
    np.testing.assert_allclose(draws(arguments), expected, rtol=1e-9)
