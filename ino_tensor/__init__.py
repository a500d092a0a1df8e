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
from ino_tensor.problem import Bound, Dirichlet, Neumann, Problem, Robin, certify, crank_nicolson, reference
from ino_tensor.spaces import CHiDeNN, Grid
from ino_tensor.tensor import KroneckerSumOperator, Solution, compress, solve
