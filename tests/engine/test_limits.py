"""Requests that memory could not hold are refused at once."""

import dask
import numpy as np
import pytest

import xgsg
from tests.surface.scenes import stack
from xgsg.conductivity import GSGPair
from xgsg.engine import limits

MODEL = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
SMALL, FRAMES = {"y": 32, "x": 32}, stack(np.zeros((2, 32, 32)))
REQUESTS = [
    (lambda: xgsg.simulate(MODEL, {"y": 10**6, "x": 10**6}), "chunks='auto'"),
    (lambda: xgsg.simulate(MODEL, SMALL, 10**10), "chunks='auto'"),
    (lambda: xgsg.simulate(MODEL, SMALL, 10**13, chunks="auto"), "Lower realizations="),
    (lambda: GSGPair(MODEL, MODEL, 0.5).simulate(SMALL, 10**10), "chunks='auto'"),
    (lambda: FRAMES.gsg.pdf(10**9), "fewer bins"),
    (lambda: FRAMES.chunk().gsg.pdf(10**30), "fewer bins"),
    (lambda: FRAMES.gsg.increment_pdf(10**8, steps=range(1, 9)), "fewer bins"),
    (lambda: FRAMES.gsg.normality(subsets=10**7), "Lower subsets="),
    (lambda: FRAMES.gsg.front_speed(sectors=10**10), "fewer orientations"),
    (lambda: stack(np.broadcast_to(0.0, (10**5, 4096, 4096))).gsg.level_lines("x"), "chunks"),
]


@pytest.mark.parametrize(("request_", "remedy"), REQUESTS)
def test_the_refusal_states_the_limit_and_a_remedy(request_, remedy):
    with pytest.raises(ValueError, match=f"the limit is .*{remedy}"):
        request_()


def test_a_result_may_take_most_of_the_machines_memory_unless_a_limit_is_set(monkeypatch):
    monkeypatch.setattr(limits, "_all_memory", lambda: 64 * 2**30)
    limits.check_result(47 * 2**30, "It", "")
    with pytest.raises(ValueError, match=r"limit is 48\.00 GiB"):
        limits.check_result(49 * 2**30, "It", "")
    with dask.config.set({"xgsg.memory-limit": "1 kB"}), pytest.raises(ValueError, match="limit"):
        xgsg.simulate(MODEL, SMALL)


def test_the_remedy_for_a_huge_field_works():
    assert xgsg.simulate(MODEL, {"y": 50_000, "x": 50_000}, chunks="auto").shape == (50_000,) * 2
