import os
import subprocess
import sys

import numpy as np
import pytest

from xgsg.kernels import memory
from xgsg.kernels.threads import in_threads


def test_nested_calls_keep_their_order_and_cannot_deadlock():
    found = in_threads(lambda i: in_threads(lambda j: i * j, range(20), 20), range(100), 100)
    assert found == [[i * j for j in range(20)] for i in range(100)]


def test_an_error_in_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda i: 1 / (i - 37), range(100), 4)


def test_blas_has_one_thread_while_frames_are_estimated_and_its_own_afterwards():
    pytest.importorskip("threadpoolctl")
    script = """
import numpy, scipy.linalg, threadpoolctl
from xgsg import engine
def most(*_):
    return [max(each["num_threads"] for each in threadpoolctl.threadpool_info())]
field, before = engine.Field((numpy.zeros((8, 128, 128)),), 1, 2), most()
print(engine.reduce(field, id, most, dtype=int, together=1).max(), most() == before)
"""
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, env=settings)
    assert ran.stdout.split() == [b"1", b"True"], ran.stderr


def test_memory_is_reused_only_once_no_view_is_left():
    first = memory.aligned_empty((700, 311))
    address, view = first.ctypes.data, first[5:].T
    del first
    second = memory.aligned_empty((700, 311))
    assert address % 64 == 0 and not np.shares_memory(view, second)
    del view
    assert memory.aligned_empty((699, 311)).ctypes.data == address


def test_spare_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_KEPT", 5 * 2**20)
    arrays = [memory.aligned_empty((2**17,)) for _ in range(9)]
    arrays.clear()
    assert len(memory._spare) == 4
