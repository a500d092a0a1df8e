"""Interpolating Neural Operators for parametric PDEs, and low-rank solves of Kronecker-structured systems."""

from ino_tensor import operators
from ino_tensor.errors import (
    ConvergenceError,
    InoError,
    InputError,
    ModelFileError,
    ModellingWarning,
    NotCoerciveError,
    OutsideDomainError,
)
from ino_tensor.fields import AffineField, BlockField, Cells, GaussianField, LogNormalField
from ino_tensor.model import History, Model, Prediction, Sobol, load, train
from ino_tensor.problem import (
    Bound,
    Dirichlet,
    Neumann,
    Problem,
    Robin,
    certify,
    crank_nicolson,
    energy_norm,
    reference,
)
from ino_tensor.spaces import CHiDeNN, Grid
from ino_tensor.tensor import KroneckerSumOperator, Solution, compress, solve

__version__ = "0.1.0"

__all__ = [
    "AffineField",
    "BlockField",
    "Bound",
    "CHiDeNN",
    "Cells",
    "ConvergenceError",
    "Dirichlet",
    "GaussianField",
    "Grid",
    "History",
    "InoError",
    "InputError",
    "KroneckerSumOperator",
    "LogNormalField",
    "Model",
    "ModelFileError",
    "ModellingWarning",
    "Neumann",
    "NotCoerciveError",
    "OutsideDomainError",
    "Prediction",
    "Problem",
    "Robin",
    "Sobol",
    "Solution",
    "certify",
    "compress",
    "crank_nicolson",
    "energy_norm",
    "load",
    "operators",
    "reference",
    "solve",
    "train",
]
