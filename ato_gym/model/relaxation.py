"""Slopes for what moves in steps. The forward pass is always the real one; docs/gradients.md lists the slopes."""

from collections.abc import Callable
from dataclasses import dataclass

from ato_gym.model.arrays import Tensor, namespace


@dataclass(frozen=True)
class Relaxation:
    """detach: an array library's way to stop a gradient. Without it, every slope is the exact one."""

    detach: Callable[[Tensor], Tensor] | None = None

    def __call__(self, value: Tensor, stand_in: Tensor) -> Tensor:
        """`value` to the last digit, with the slope of `stand_in`."""
        return self.detach(value) + (stand_in - self.detach(stand_in)) if self.detach else value

    def held(self, value: Tensor) -> Tensor:
        """`value` with no slope."""
        return self.detach(value) if self.detach else value

    def positive(self, value: Tensor) -> Tensor:
        """max(value, 0). Whole units often make it exactly 0, where libraries disagree on the slope. Here it is 1."""
        xp = namespace(value)
        return xp.where(value < 0, 0.0, value) if self.detach else xp.clip(value, 0.0, None)


EXACT = Relaxation()
