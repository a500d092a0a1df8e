"""SOAP (Vyas et al., 2024): Adam in the eigenbases of the gradient's second moments along each tensor axis."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

LARGEST_ROTATED = 130
REFRESH = 40
MOMENTUM, MEMORY = 0.9, 0.95


def _rotate(tensor: Tensor, bases: dict[int, Tensor], back: bool = False) -> Tensor:
    for axis, basis in bases.items():
        matrix = basis.T if back else basis
        if axis == tensor.ndim - 1:
            tensor = tensor @ matrix
        else:
            tensor = (matrix.T @ tensor.flatten(axis + 1)).view(tensor.shape)
    return tensor


class Soap(torch.optim.Optimizer):
    """Every axis of a weight with at most `LARGEST_ROTATED` entries is rotated; a bias gets plain Adam."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Update every parameter from its gradient."""
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter.sub_(self._direction(parameter.grad, self.state[parameter]), alpha=group["lr"])

    @staticmethod
    def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        axes = [axis for axis, size in enumerate(gradient.shape) if gradient.ndim > 1 and 1 < size <= LARGEST_ROTATED]
        if not state:
            state.update(step=torch.zeros(()), mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            for axis in axes:
                state[f"basis{axis}"] = torch.eye(gradient.shape[axis], device=gradient.device)
                state[f"moment{axis}"] = torch.zeros_like(state[f"basis{axis}"])
        step = int(state["step"].add_(1))
        bases = {axis: state[f"basis{axis}"] for axis in axes}
        rotated = _rotate(gradient, bases)
        state["mean"].lerp_(rotated, 1 - MOMENTUM)
        state["square"].lerp_(rotated.square(), 1 - MEMORY)
        direction = _rotate(state["mean"] / state["square"].sqrt().add_(1e-12), bases, back=True)
        if step < REFRESH or step % 4 == 0:
            for axis in axes:
                unfolded = gradient.movedim(axis, 0).flatten(1)
                state[f"moment{axis}"].addmm_(unfolded, unfolded.T, beta=MEMORY)
        if step % REFRESH == 0 or step in (4, 10, 20):
            for axis in axes:
                # The mean moves to the new basis. The square stays, matched to it by the order of the eigenvalues.
                basis = torch.linalg.eigh(state[f"moment{axis}"].double())[1].float().contiguous()
                change = bases[axis].T @ basis
                state["mean"] = _rotate(state["mean"], {axis: change})
                state[f"basis{axis}"] = basis
        return direction.mul_((1 - MEMORY**step) ** 0.5 / (1 - MOMENTUM**step))
