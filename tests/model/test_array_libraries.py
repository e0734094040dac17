"""The one definition on torch and JAX arrays."""

from dataclasses import replace

import numpy as np
import pytest
from moving import moving_instance

from ato_gym._kernels.simulator import Simulator
from ato_gym.model import dynamics
from ato_gym.model.types import Luck
from support import mixed_instance, random_state, wild_decision

MIXES = [(), ("lost", "vary", "ordering", "menu"), ("counts", "fixed", "endless")]


def problem(seed, options):
    rng = np.random.default_rng(seed)
    instance = mixed_instance(
        rng, options, components=3, products=2, lead_times=True, curve=("linear", "logit")[seed % 2]
    )
    state = random_state(rng, instance, 6)
    return instance, state, wild_decision(rng, instance, state), Simulator(instance).shocks(0, 6, state.period)


def converted(record, convert):
    return replace(
        record, **{key: convert(value) for key, value in vars(record).items() if isinstance(value, np.ndarray)}
    )


@pytest.fixture(params=["torch", "jax"])
def library(request):
    """How to make the library's arrays, and how to differentiate a function of one."""
    module = pytest.importorskip(request.param)
    if request.param == "torch":
        yield module.tensor, lambda function, at: module.autograd.functional.jacobian(function, at)
    else:
        module.config.update("jax_enable_x64", True)
        yield module.numpy.asarray, lambda function, at: module.grad(function)(at)
        module.config.update("jax_enable_x64", False)


@pytest.mark.parametrize(("seed", "options"), list(enumerate(MIXES)))
def test_the_definition_runs_unchanged(library, seed, options):
    (convert, _), (instance, state, decision, shocks) = library, problem(seed, options)
    step = dynamics.step(instance, converted(state, convert), converted(decision, convert), convert(shocks))
    expected = Simulator(instance).step(state, decision, shocks)
    assert type(step.profit) is type(convert(shocks))
    for name in ("parts", "gain", "assembled"):
        np.testing.assert_allclose(getattr(step, name), getattr(expected, name), atol=1e-8)
    np.testing.assert_allclose(step.state.pipeline, expected.state.pipeline, atol=1e-9)


def test_the_definitions_gradient_equals_finite_differences_of_the_kernel(library):
    (convert, gradient), (instance, state, decision, shocks) = library, problem(0, ())
    state = replace(state, inventory=0.3 * state.inventory + 1)

    def gain(inventory):
        start = replace(converted(state, convert), inventory=inventory)
        return dynamics.step(instance, start, converted(decision, convert), convert(shocks)).gain.sum()

    direction, simulator = np.random.default_rng(0).normal(size=state.inventory.shape), Simulator(instance)
    steps = [
        simulator.step(replace(state, inventory=state.inventory + h * direction), decision, shocks)
        for h in (1e-6, -1e-6)
    ]
    assert (steps[0].state.backlog > 0).any()
    slope = (np.asarray(gradient(gain, convert(state.inventory))) * direction).sum()
    assert slope == pytest.approx((steps[0].gain - steps[1].gain).sum() / 2e-6, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_demand_moves_on_torch_as_in_the_kernel(seed):
    tensor, instance = pytest.importorskip("torch").tensor, moving_instance(seed, "lost")
    simulator = Simulator(instance)
    state, luck = simulator.begin(0, 6), simulator.luck(0, 6, 0)
    decision = wild_decision(np.random.default_rng(seed), instance, state)
    on_torch = Luck(*(part if part is None else tensor(part) for part in luck))
    step = dynamics.step(instance, converted(state, tensor), converted(decision, tensor), on_torch)
    expected = simulator.step(state, decision, luck)
    np.testing.assert_allclose(step.gain, expected.gain, atol=1e-8)
    for name in ("factor", "past_sales", "past_stockouts"):
        np.testing.assert_allclose(getattr(step.state, name), getattr(expected.state, name), atol=1e-9)
