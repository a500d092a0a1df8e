"""Low-rank solves of A x = b, with A a sum of Kronecker products and x, b CP tensors. It knows nothing of PDEs."""

from ino_tensor.tensor.operator import KroneckerSumOperator
from ino_tensor.tensor.solution import Record, Solution, Step
from ino_tensor.tensor.solvers import METHODS, compress, solve

__all__ = ["METHODS", "KroneckerSumOperator", "Record", "Solution", "Step", "compress", "solve"]
