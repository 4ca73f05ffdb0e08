"""Every public function and class has an example in its docstring, and the examples are true."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xgsg

API = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def public_calls():
    """Return the accessors' methods, the exported names, and those that the API page qualifies."""
    names = {*xgsg.__all__, *(f"conductivity.{name}" for name in xgsg.conductivity.__all__)}
    names |= set(re.findall(r"`((?:fitting|io|models|simulation|datasets)\.\w+)", API))
    found = {f"xgsg.{name}": pkgutil.resolve_name(f"xgsg.{name}") for name in sorted(names)}
    for kind in (xr.DataArray, xr.Dataset):
        members = inspect.getmembers(kind.gsg, inspect.isfunction)
        found |= {f"{kind.__name__}.gsg.{name}": each for name, each in members if name[0] != "_"}
    return {name: each for name, each in found.items() if callable(each)}


def docstrings(thing):
    """Yield a function's docstring, or those of a class and of the members that it defines."""
    yield thing.__doc__ or ""
    for name, member in vars(thing).items() if inspect.isclass(thing) else ():
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
            yield member.__doc__ or ""


CALLS = public_calls()


def test_every_public_call_has_an_example():
    pattern = re.compile(r"Examples\s+-{8}\s.*>>> ", re.DOTALL)
    assert not [name for name, each in CALLS.items() if not pattern.search(each.__doc__ or "")]


@pytest.mark.parametrize("name", CALLS)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False), []
    for text in docstrings(CALLS[name]):
        known = {"np": np, "xr": xr, "xgsg": xgsg}
        runner.run(
            doctest.DocTestParser().get_doctest(text, known, name, None, 0), out=report.append
        )
    plt.close("all")
    assert not report, "".join(report)
