"""The line that shows the progress of long calls."""

import io
import sys
import threading

import dask
import numpy as np
import pytest
import xarray as xr

from xgsg import progress
from xgsg.surface import detrending


class Terminal(io.StringIO):
    encoding = "utf-8"

    def __init__(self):
        super().__init__()
        self.drawn = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.drawn:
            self.drawn.notify_all()
            return super().write(text)


class Notebook(Terminal):
    __module__ = "ipykernel.iostream"

    def isatty(self):
        return False


class Log(Terminal):
    def isatty(self):
        return False


@pytest.mark.parametrize(
    ("kind", "setting", "is_shown"),
    [
        (Terminal, None, True),
        (Notebook, None, True),
        (Log, None, False),
        (Log, True, True),
        (Terminal, False, False),
    ],
)
def test_a_long_call_shows_its_passes_where_that_is_wanted(kind, setting, is_shown, monkeypatch):
    stream, subtract = kind(), detrending._subtract

    def slowly(*arguments):
        with stream.drawn:
            for _ in range(2):
                stream.drawn.wait(30 if is_shown else 0.01)
        return subtract(*arguments)

    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_REDRAW", 0.002)
    monkeypatch.setattr(detrending, "_subtract", slowly)
    with dask.config.set({"xgsg.progress": setting}):
        xr.DataArray(np.ones((2, 8, 8)), dims=("time", "y", "x")).gsg.detrend()
    text = stream.getvalue()
    assert ("xgsg detrend pass 2 [##########          ]  50%" in text) == is_shown == bool(text)
    assert not text.rstrip("\r").rpartition("\r")[2].strip()


def test_a_short_call_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    monkeypatch.setattr(progress, "PATIENCE", 60)
    xr.DataArray(np.ones((8, 8)), dims=("y", "x")).gsg.detrend()
    assert not stream.getvalue()
