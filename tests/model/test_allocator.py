import os
import platform
import subprocess
import sys

import pytest

SCRIPT = """
import pickle, resource
import numpy as np
from ino_tensor.model.worker import Task

def faults(_):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        np.ones(2**17)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(faults(0), Task("job", pickle.dumps(faults), [0])()[0][0], faults(0))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc reads the variable")
def test_a_task_reuses_its_pages_under_the_setting_of_dask_and_then_restores_it():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
    before, inside, after = map(int, printed.split())
    assert 10 * inside < min(before, after)
