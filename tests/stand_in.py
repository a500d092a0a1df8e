"""A stand-in for a GPU: array-api-strict on its second device, registered as a TensorLy backend.

Its arrays refuse to mix with NumPy's or to convert to them, so any silent trip through the host fails.
"""

import array_api_strict as xp
import numpy as np
from tensorly.backend import BackendManager
from tensorly.backend.core import Backend

NAME = "strict"
DEVICE = xp.Device("device1")


class StrictBackend(Backend, backend_name=NAME):
    float64 = xp.float64
    transfers = 0  # copies to the host so far

    @staticmethod
    def tensor(data, dtype=None, **context):
        return xp.asarray(data, dtype=dtype, device=DEVICE)

    @staticmethod
    def is_tensor(tensor):
        return isinstance(tensor, type(xp.empty(0)))

    @staticmethod
    def to_numpy(tensor):
        StrictBackend.transfers += 1
        return np.asarray(tensor.to_device(xp.Device("CPU_DEVICE")))


if NAME not in BackendManager.available_backend_names:
    BackendManager.available_backend_names.append(NAME)
