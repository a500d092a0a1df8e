"""Problems, their separated assembly, the conventional solve and the error bounds."""

from ino_tensor.problem.bound import Bound, certify, energy_norm
from ino_tensor.problem.boundary import Boundary, Dirichlet, Neumann, Robin
from ino_tensor.problem.crank_nicolson import crank_nicolson
from ino_tensor.problem.monomial import Monomial
from ino_tensor.problem.problem import Problem
from ino_tensor.problem.reference import reference

__all__ = [
    "Bound",
    "Boundary",
    "Dirichlet",
    "Monomial",
    "Neumann",
    "Problem",
    "Robin",
    "certify",
    "crank_nicolson",
    "energy_norm",
    "reference",
]
