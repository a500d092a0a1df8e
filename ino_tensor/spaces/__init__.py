"""One-dimensional bases, their quadrature, and the tensor grids made of them."""

from ino_tensor.spaces.band import Band, along
from ino_tensor.spaces.elements import CHiDeNN, Elements, Linear
from ino_tensor.spaces.grid import Grid
from ino_tensor.spaces.line import VALUE, Line, Rule
from ino_tensor.spaces.parameter import ParameterSpace

__all__ = ["VALUE", "Band", "CHiDeNN", "Elements", "Grid", "Line", "Linear", "ParameterSpace", "Rule", "along"]
