"""The definition of the step on tensors, with its slopes relaxed. Luck, counts and allocations are compiled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ato_gym._kernels.allocator import allocator
from ato_gym._kernels.counts import draw_counts
from ato_gym._kernels.draws import draw_luck
from ato_gym._kernels.sampling import noise_tables
from ato_gym.envs.allocation_slopes import program_slopes
from ato_gym.model import dynamics
from ato_gym.model.assembly import by_rule, cut
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance
from ato_gym.model.relaxation import Relaxation
from ato_gym.model.state_fields import luck_fields
from ato_gym.model.types import AnyArray, Decision, Luck, State, Transition

RELAXED = Relaxation(torch.Tensor.detach)


@dataclass(frozen=True)
class _TorchCounts(Counts):
    def quantile(self, mean: Any, chance: Any, size: int) -> torch.Tensor:
        return torch.from_numpy(draw_counts(self, mean.numpy(), chance.numpy()))


class _MyopicAllocation(torch.autograd.Function):
    """Problem (6). At the linear program's optimal basis, z is linear in the stock and in what is owed."""

    @staticmethod
    def forward(context: Any, simulator: "TorchSimulator", *problem: torch.Tensor) -> torch.Tensor:
        context.instance, context.problem = simulator.instance, [part.detach().numpy() for part in problem]
        return torch.from_numpy(simulator.solve(*context.problem))

    @staticmethod
    def backward(context: Any, *by_assembled: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        weight, stock, owed = context.problem
        slopes = program_slopes(context.instance, weight, stock, owed, by_assembled[0].numpy())
        return None, None, *map(torch.from_numpy, slopes)


class TorchSimulator:
    """Steps batches of systems in double precision, on the processor. It keeps no state of its own."""

    def __init__(self, instance: Instance) -> None:
        self._noise, self.solve = noise_tables(instance), allocator(instance.bom, instance.whole_units)
        counts = instance.counts and _TorchCounts(instance.counts.distribution, instance.counts.dispersion)
        self.instance = replace(instance, counts=counts)
        self._luck_fields = luck_fields(instance)

    def luck(self, seed: AnyArray, episode: AnyArray, period: int) -> Luck:
        """What the environments with these (N,) unsigned seeds and episode numbers meet in this period."""
        drawn = draw_luck(self._noise, self._luck_fields, seed, episode, period)
        return Luck(*(None if part is None else torch.from_numpy(part) for part in drawn))

    def first_half(self, state: State, decision: Decision, luck: Luck) -> dynamics.Halfway:
        return dynamics.before_allocation(self.instance, state, decision, luck, RELAXED)

    def second_half(self, halfway: dynamics.Halfway, luck: Luck, request: torch.Tensor | None = None) -> Transition:
        """Build what is asked for in `request`, or else what the instance's rule gives."""
        instance, state = self.instance, halfway.state
        if request is None:
            assembled = by_rule(instance, state, self._allocate, RELAXED)
        else:
            assembled = cut(instance, request, state.inventory, state.owed, RELAXED)
        return dynamics.after_allocation(instance, halfway, assembled, luck, RELAXED)

    def _allocate(self, bom: torch.Tensor, *problem: torch.Tensor) -> torch.Tensor:
        return _MyopicAllocation.apply(self, *problem)


def map_state(function: Callable[[Any], Any], state: State) -> State:
    """`state` with `function` applied to each of its arrays, such as `torch.tensor` or `torch.Tensor.detach`."""
    arrays = {name: part for name, part in vars(state).items() if isinstance(part, np.ndarray | torch.Tensor)}
    return replace(state, **{name: function(part) for name, part in arrays.items()})
