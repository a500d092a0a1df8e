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


THREADS = """
import resource
from collections import deque
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from ino_tensor.model.mapping import map_ordered

def faults(_):
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(50):
        deque(np.ones(2**16) for _ in range(16))
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

with ThreadPoolExecutor(1) as pool:
    print(pool.submit(faults, 0).result(), next(map_ordered(faults, [0], pool))[1])
"""

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the thresholds are those of glibc")


def test_a_thread_reuses_the_pages_of_its_batches():
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    before, inside = map(int, subprocess.check_output([sys.executable, "-c", THREADS], env=environment).split())
    assert 10 * inside < before


def test_a_task_reuses_its_pages_under_the_setting_of_dask_and_then_restores_it():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
    before, inside, after = map(int, printed.split())
    assert 10 * inside < min(before, after)
