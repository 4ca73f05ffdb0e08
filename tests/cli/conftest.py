import shlex
from types import SimpleNamespace

import numpy as np
import pytest

import xgsg
from xgsg.cli import main


@pytest.fixture(scope="package")
def fields():
    model = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
    return xgsg.simulate(model, {"y": np.arange(48), "x": np.arange(64)}, 3, seed=0).values


@pytest.fixture
def folder(fields, tmp_path, monkeypatch):
    """The current folder, with three frames on one grid and one on another."""
    monkeypatch.chdir(tmp_path)
    for number, field in zip((1, 2, 10), fields, strict=True):
        np.save(f"frame{number}.npy", field)
    np.save("small.npy", fields[0, :30, :30])
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.splitlines())

    return run
