import pytest

from xgsg.kernels.threads import in_threads


def test_nested_calls_keep_their_order_and_cannot_deadlock():
    found = in_threads(lambda i: in_threads(lambda j: i * j, range(20), 20), range(100), 100)
    assert found == [[i * j for j in range(20)] for i in range(100)]


def test_an_error_in_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda i: 1 / (i - 37), range(100), 4)
