import numpy as np
import pytest

import ino_tensor as ino
from ino_tensor import baselines, operators

torch = pytest.importorskip("torch")

from ino_tensor.baselines.fno import SpectralConvolution  # noqa: E402
from ino_tensor.baselines.network import Network  # noqa: E402
from ino_tensor.baselines.soap import Soap  # noqa: E402


def paper_parameters(problem, kind):
    with torch.device("meta"):
        network = Network(baselines.choose_setup(problem, kind, "paper"), problem.grid.ndim, problem.grid.time)
    return sum(parameter.numel() for parameter in network.parameters())


@pytest.mark.parametrize(("ndim", "millions"), [(2, 26.2), (3, 226.5)])
def test_paper_fno_has_the_published_size(ndim, millions):
    problem = operators.diffusion(grid=ino.Grid((9,) * ndim))
    assert round(paper_parameters(problem, "fno") / 1e6, 1) == millions


def test_paper_deeponet_reads_100_sensors_through_five_layers_of_50():
    first_layers, later_layers = (100 + 1) * 50 + (2 + 1) * 50, 2 * 4 * (50 + 1) * 50
    assert paper_parameters(operators.diffusion_reaction(), "deeponet") == first_layers + later_layers


@pytest.mark.parametrize("nodes", [(11,), (9, 13), (8, 10), (7, 9, 11)])
def test_spectral_convolution_is_the_truncated_fft(nodes):
    torch.manual_seed(0)
    modes, ndim = 3, len(nodes)
    layer, values = SpectralConvolution(2, 4, modes, ndim, None), torch.randn(5, 2, *nodes)
    weight = layer.weight.detach().numpy().view(np.complex64).reshape(*(2 * modes,) * (ndim - 1), modes, 2, 4)
    kept = (..., *np.ix_(*[range(-modes, modes)] * (ndim - 1), range(modes)))
    axes = range(2, 2 + ndim)
    spectrum = np.fft.rfftn(values.numpy(), axes=axes)
    mixed = np.zeros((5, 4, *spectrum.shape[2:]), complex)
    mixed[kept] = np.einsum("bi...,...io->bo...", spectrum[kept], weight)
    np.testing.assert_allclose(layer(values).detach(), np.fft.irfftn(mixed, nodes, axes), atol=1e-6)


def test_padded_convolution_means_the_same_on_every_mesh():
    torch.manual_seed(0)
    layer = SpectralConvolution(1, 1, 4, 1, 2.0)
    coarse, fine = (layer(torch.linspace(0, 1, count).exp()[None, None]).detach() for count in (65, 513))
    assert (coarse - fine[..., ::8]).norm() < 2e-3 * coarse.norm()


def test_soap_beats_adam_on_a_badly_conditioned_fit():
    def final_loss(optimizer):
        torch.manual_seed(0)
        data = torch.linalg.qr(torch.randn(12, 12))[0] * torch.logspace(0, -2, 12)
        target, weight = torch.randn(6, 12), torch.zeros(6, 12, requires_grad=True)
        descent = optimizer([weight], lr=0.1)
        for step in range(200):
            descent.param_groups[0]["lr"] = 0.1 * (1 - step / 200)
            descent.zero_grad()
            loss = ((weight - target) @ data).square().sum()
            loss.backward()
            descent.step()
        return loss.item()

    assert final_loss(Soap) < 0.1 * final_loss(torch.optim.Adam)
