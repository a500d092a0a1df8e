"""Training, queries, statistics and storage of a solution operator."""

from ino_tensor.model.history import History
from ino_tensor.model.model import Model, load
from ino_tensor.model.prediction import Prediction
from ino_tensor.model.statistics import Sobol
from ino_tensor.model.training import train

__all__ = ["History", "Model", "Prediction", "Sobol", "load", "train"]
