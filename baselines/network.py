"""A baseline's network with the scaling of its input and output, and the factor that imposes boundary values."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ino_tensor.baselines.deeponet import DeepONet
from ino_tensor.baselines.fno import FNO
from ino_tensor.baselines.presets import FnoSizes, Setup


def unit_mesh(nodes: Sequence[int], device: torch.device) -> Tensor:
    """Return the coordinates of a uniform mesh of the unit box, of shape (*nodes, ndim)."""
    axes = [torch.linspace(0, 1, count, device=device) for count in nodes]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"), -1)


class Network(nn.Module):
    """u = output_scale · envelope(x) · body((a - input_mean) · input_scale, x), for x in the unit box."""

    input_mean: Tensor
    input_scale: Tensor
    output_scale: Tensor

    def __init__(self, setup: Setup, ndim: int, time: bool) -> None:
        super().__init__()
        self.setup, self.space_axes = setup, ndim - time
        sizes = setup.sizes
        self.body = (
            FNO(ndim, sizes.widths, sizes.modes, sizes.head, sizes.period)
            if isinstance(sizes, FnoSizes)
            else DeepONet(ndim, math.prod(sizes.sensors), sizes.widths, sizes.activation)
        )
        self.register_buffer("input_mean", torch.zeros(()))
        self.register_buffer("input_scale", torch.tensor(setup.input_gain))
        self.register_buffer("output_scale", torch.tensor(setup.output_gain))

    def normalize(self, mean: float, deviation: float, solution: float) -> None:
        """Make the gains relative to the input's mean and deviation, and to the size of the solution."""
        self.input_mean.fill_(mean)
        self.input_scale.fill_(self.setup.input_gain / deviation)
        self.output_scale.fill_(self.setup.output_gain * solution)

    def envelope(self, coordinates: Tensor) -> Tensor:
        """Return the factor that vanishes on the sides; the tanh envelope vanishes at the initial time too."""
        space, time = coordinates[..., : self.space_axes], coordinates[..., self.space_axes :]
        if self.setup.envelope == "sine":
            return torch.sin(math.pi * torch.minimum(space, 1 - space)).prod(-1)
        if self.setup.envelope == "tanh":
            steepness = self.setup.steepness
            sides = torch.tanh(steepness * space) * torch.tanh(steepness * (1 - space)) / math.tanh(steepness / 2) ** 2
            return sides.prod(-1) * torch.tanh(steepness * time).prod(-1)
        return coordinates.new_ones(())

    def forward(self, inputs: Tensor, coordinates: Tensor) -> Tensor:
        """Map a batch of inputs, and coordinates of shape (*shape, ndim), to values of shape (batch, *shape).

        An FNO takes its input on the mesh that `coordinates` lists, a DeepONet at its sensors.
        """
        centred = 2 * coordinates - 1 if self.setup.normalized else coordinates
        values = self.body((inputs - self.input_mean) * self.input_scale, centred)
        return values * (self.output_scale * self.envelope(coordinates))
