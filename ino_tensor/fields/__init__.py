"""Random input fields, and the reading of a user's concrete ones."""

from ino_tensor.fields.concrete import Cells, Field
from ino_tensor.fields.random import AffineField, BlockField, GaussianField, LogNormalField, RandomField

__all__ = ["AffineField", "BlockField", "Cells", "Field", "GaussianField", "LogNormalField", "RandomField"]
