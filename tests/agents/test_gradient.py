from functools import partial

import numpy as np
import pytest
import torch

from ato_gym.agents.config import settings_for
from ato_gym.agents.gradient_learner import GradientLearner
from support import mixed_instance, random_instance


@pytest.mark.parametrize(
    ("seed", "options"), [*((seed, None) for seed in range(9)), (1, ["priority", "late"]), (4, ["fcfs", "failure"])]
)
def test_the_gradient_equals_finite_differences_of_the_kernel(seed, options):
    supply = {"lead_times": seed % 3 == 1, "capacity": seed % 3 > 0}
    quirks = ("discounting", "changing-costs")
    draw = partial(mixed_instance, options=options) if options else random_instance
    instance = draw(seed, noise="continuous", periods=4, components=3, products=2, quirks=quirks, **supply)
    settings = settings_for("hdpo", instance, {"environments": 256, "layers": [8]}, observation="state")
    learner = GradientLearner(instance, settings, seed, 0)
    parameters = list(learner.policy.parameters())
    for parameter in parameters:
        parameter.data.normal_(std=0.5)  # Wide enough to reach both outer pieces of the action.
    learner.objective().backward()
    gradient = torch.nn.utils.parameters_to_vector(parameter.grad for parameter in parameters)
    centre = torch.nn.utils.parameters_to_vector(parameters).detach()

    def gain(point):
        torch.nn.utils.vector_to_parameters(point, parameters)
        learner.windows.begin(0)
        return learner.objective().item()

    for _ in range(4):
        direction = torch.nn.functional.normalize(torch.randn(len(centre)), dim=0)
        slope = (gain(centre + 1e-3 * direction) - gain(centre - 1e-3 * direction)) / 2e-3
        typical = float(gradient.norm()) / np.sqrt(len(centre))
        assert float(gradient @ direction) == pytest.approx(slope, abs=0.02 * typical)
