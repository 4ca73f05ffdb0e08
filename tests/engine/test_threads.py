import os
import subprocess
import sys

import pytest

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
