"""The graph network's optimiser."""

import numpy as np
import torch

from ato_gym.agents.soap import Soap


def test_it_climbs_a_narrow_ridge_sooner_than_adam():
    rng = np.random.default_rng(0)
    inputs = torch.tensor(rng.normal(size=(200, 1)) + rng.normal(0, 0.1, (200, 6))).float()
    best = torch.linspace(-1, 1, 6)[:, None]

    def distance(new_optimiser):
        weights = torch.zeros(6, 1, requires_grad=True)
        optimiser = new_optimiser([weights])
        for step in range(300):
            optimiser.zero_grad()
            errors = inputs[step % 10 :: 10] @ (weights - best) + torch.tensor(rng.normal(0, 0.05, (20, 1)))
            (-(errors**2).mean()).backward()
            optimiser.step()
        return (weights - best).norm().item()

    soap, adam = distance(lambda x: Soap(x, 0.01)), distance(lambda x: torch.optim.Adam(x, 0.01, maximize=True))
    assert soap < adam / 2 < best.norm() / 2
