"""The Fourier neural operator of Li et al., for any number of axes."""

import functools
import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu


@functools.lru_cache(maxsize=64)
def _fourier_matrices(
    nodes: int, modes: int, last: bool, period: float | None, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Return the truncated transform of one axis, of shape (nodes, K), and its inverse, (K, nodes).

    An axis keeps the frequencies -modes … modes - 1. The last keeps only those from 0, since the signal is real,
    and its matrices are real, with real and imaginary parts interleaved. Frequencies are listed, never shifted, so odd
    and even grids are treated alike. `period=None` is the FFT's, one spacing longer than the box; a number is a
    multiple of the box, integrated by the trapezoidal rule, which means the same on every mesh.
    """
    frequencies = torch.arange(0 if last else -modes, modes, dtype=torch.float64)
    length = nodes if period is None else period * (nodes - 1)
    waves = torch.exp(-2j * math.pi / length * torch.outer(torch.arange(nodes, dtype=torch.float64), frequencies))
    analysis = waves / length
    if period is not None:
        analysis[[0, -1]] /= 2
    if not last:
        return analysis.to(device, torch.complex64), waves.mH.resolve_conj().to(device, torch.complex64)
    waves[:, 1:] *= 2
    analysis, waves = (torch.view_as_real(matrix).flatten(1).to(device, torch.float32) for matrix in (analysis, waves))
    return analysis, waves.T.contiguous()


class SpectralConvolution(nn.Module):
    """Multiply each of the lowest Fourier modes by its own complex matrix, and drop the others.

    So few modes are kept that matrix products beat FFTs, whose sizes here (65, 129, 513) have large prime factors.
    """

    def __init__(self, inputs: int, outputs: int, modes: int, ndim: int, period: float | None) -> None:
        super().__init__()
        self.modes, self.period = modes, period
        count = (2 * modes) ** (ndim - 1) * modes
        self.weight = nn.Parameter(torch.rand(count, inputs, 2 * outputs) / (inputs * outputs))

    def forward(self, values: Tensor) -> Tensor:
        """Map (batch, inputs, *nodes) to (batch, outputs, *nodes)."""
        *leading, last = values.shape[2:]
        analysis, synthesis = _fourier_matrices(last, self.modes, True, self.period, values.device)
        others = [_fourier_matrices(nodes, self.modes, False, self.period, values.device) for nodes in leading]
        spectrum = _complex(values @ analysis)
        for axis, (matrix, _) in enumerate(others, 2):
            spectrum = (spectrum.movedim(axis, -1) @ matrix).movedim(-1, axis)
        mixed = spectrum.flatten(2).permute(2, 0, 1).contiguous() @ _complex(self.weight)
        spectrum = mixed.permute(1, 2, 0).unflatten(2, spectrum.shape[2:])
        for axis, (_, matrix) in enumerate(others, 2):
            spectrum = (spectrum.movedim(axis, -1).contiguous() @ matrix).movedim(-1, axis)
        return torch.view_as_real(spectrum.contiguous()).flatten(-2) @ synthesis


def _complex(interleaved: Tensor) -> Tensor:
    return torch.view_as_complex(interleaved.unflatten(-1, (-1, 2)))


class _Pointwise(nn.Linear):
    """A linear map of the channels of (batch, channels, *nodes)."""

    def forward(self, values: Tensor) -> Tensor:
        mapped = torch.baddbmm(self.bias[:, None], self.weight.expand(len(values), -1, -1), values.flatten(2))
        return mapped.unflatten(2, values.shape[2:])


class FNO(nn.Module):
    """Lift (a, x, y, …) to `widths[0]` channels, apply the Fourier layers, and project through the `head`."""

    def __init__(
        self, ndim: int, widths: Sequence[int], modes: Sequence[int], head: Sequence[int], period: float | None
    ) -> None:
        super().__init__()
        pairs = list(itertools.pairwise(widths))
        self.lift = _Pointwise(1 + ndim, widths[0])
        self.spectral = nn.ModuleList(
            SpectralConvolution(*pair, count, ndim, period) for pair, count in zip(pairs, modes, strict=True)
        )
        self.local = nn.ModuleList(_Pointwise(*pair) for pair in pairs)
        self.head = nn.ModuleList(_Pointwise(*pair) for pair in itertools.pairwise((widths[-1], *head, 1)))

    def forward(self, inputs: Tensor, coordinates: Tensor) -> Tensor:
        """Map inputs that broadcast to (batch, *nodes), at coordinates of shape (*nodes, ndim), to (batch, *nodes)."""
        values = self.lift(torch.stack(torch.broadcast_tensors(inputs, *coordinates.unbind(-1)), 1))
        for depth, (spectral, local) in enumerate(zip(self.spectral, self.local, strict=True)):
            values = gelu(values) if depth else values
            values = spectral(values) + local(values)
        for depth, layer in enumerate(self.head):
            values = layer(gelu(values) if depth else values)
        return values[:, 0]
