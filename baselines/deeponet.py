"""The DeepONet of Lu et al., in the form that Wang, Wang and Perdikaris train on a residual."""

import itertools
from collections.abc import Sequence

from torch import Tensor, nn

ACTIVATIONS = {"tanh": nn.Tanh, "gelu": nn.GELU}


def _perceptron(sizes: Sequence[int], activation: str) -> nn.Sequential:
    """Return Glorot-initialized linear layers with the activation between them."""
    layers: list[nn.Module] = []
    for pair in itertools.pairwise(sizes):
        linear = nn.Linear(*pair)
        nn.init.xavier_normal_(linear.weight)
        nn.init.zeros_(linear.bias)
        layers += [linear, ACTIVATIONS[activation]()]
    return nn.Sequential(*layers[:-1])


class DeepONet(nn.Module):
    """u(a)(x) = Σ_k branch_k(a at the sensors) · trunk_k(x)."""

    def __init__(self, ndim: int, sensors: int, widths: Sequence[int], activation: str) -> None:
        super().__init__()
        self.branch = _perceptron((sensors, *widths), activation)
        self.trunk = _perceptron((ndim, *widths), activation)

    def forward(self, inputs: Tensor, coordinates: Tensor) -> Tensor:
        """Map inputs (batch, *sensors) and points (*shape, ndim) that all of them share to (batch, *shape)."""
        values = self.branch(inputs.flatten(1)) @ self.trunk(coordinates.flatten(0, -2)).T
        return values.unflatten(1, coordinates.shape[:-1])

    def paired(self, inputs: Tensor, coordinates: Tensor) -> Tensor:
        """Map inputs (batch, *sensors), each with points of its own (batch, P, ndim), to (batch, P)."""
        return (self.branch(inputs.flatten(1))[:, None] * self.trunk(coordinates)).sum(-1)
