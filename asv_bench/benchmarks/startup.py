"""What comes before the first query: the import, and the model file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import ino_tensor as ino

from . import cases
from .measure import allocated, tracked

EXTRA_IMPORT = """
import time, tensorly, scipy.sparse.linalg
start = time.perf_counter()
import ino_tensor
print(time.perf_counter() - start)
"""


class Import:
    def timeraw_import(self) -> str:
        return "import ino_tensor"

    @tracked("seconds")
    def track_extra(self) -> float:
        """The time beyond that of tensorly and scipy.sparse.linalg: the least of three fresh interpreters."""
        return min(float(subprocess.check_output([sys.executable, "-c", EXTRA_IMPORT])) for _ in range(3))


class Storage:
    """The model of 2-D diffusion."""

    def setup(self) -> None:
        self.model, self.folder = cases.model("diffusion"), tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "model.npz")
        self.time_save()

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_save(self) -> None:
        self.model.save(self.path)

    def time_load(self) -> None:
        ino.load(self.path)

    @tracked("bytes")
    def track_memory(self) -> int:
        return max(allocated(self.time_save), allocated(self.time_load))

    @tracked("bytes")
    def track_file_size(self) -> int:
        return self.path.stat().st_size
