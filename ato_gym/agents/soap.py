"""SOAP (Vyas et al., 2024): Adam in the eigenvectors of each matrix's gradients.

The graph network's inputs are far from independent, and some are rarely anything but 0. Adam alone learns those slowly.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's two betas
_REFRESH = 10  # steps between new eigenvectors
_SIDES = ("rows", "columns")


class Soap(torch.optim.Optimizer):
    """It ascends the gradient. A vector is a matrix of one row."""

    def __init__(self, parameters: Iterable[torch.Tensor], learning_rate: float) -> None:
        super().__init__(parameters, {"lr": learning_rate})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for parameter in group["params"]:
            if parameter.grad is not None:
                direction = _direction(self.state[parameter], torch.atleast_2d(parameter.grad))
                parameter.add_(direction.reshape(parameter.shape), alpha=group["lr"])


def _direction(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
    if not state:
        state |= {"step": torch.zeros(()), "mean": 0 * gradient, "square": 0 * gradient}
        for side, size in zip(_SIDES, gradient.shape, strict=True):
            state |= {f"{side}_moment": torch.zeros(size, size), side: torch.eye(size)}
    step = int(state["step"].add_(1))
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["rows_moment"].lerp_(gradient @ gradient.T, 1 - _MEMORY)
    state["columns_moment"].lerp_(gradient.T @ gradient, 1 - _MEMORY)
    if step % _REFRESH == 0:
        rows, columns = (torch.linalg.eigh(state[f"{side}_moment"].double())[1].float() for side in _SIDES)
        square = (rows.T @ state["rows"]) ** 2 @ state["square"] @ (state["columns"].T @ columns) ** 2
        state |= {"rows": rows, "columns": columns, "square": square}

    rows, columns = state["rows"], state["columns"]
    state["square"].lerp_((rows.T @ gradient @ columns) ** 2, 1 - _MEMORY)
    mean = rows.T @ state["mean"] @ columns / (1 - _MOMENTUM**step)
    spread = (state["square"] / (1 - _MEMORY**step)).sqrt()
    return rows @ (mean / (spread + 1e-8)) @ columns.T
