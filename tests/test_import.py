"""Importing xgsg loads nothing heavy, and yet every name is there."""

import inspect
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import xgsg


def printed(script):
    ran = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
    )
    assert not ran.returncode, ran.stderr
    return ran.stdout.split()


def test_the_import_adds_no_library_to_xarrays():
    script = """
import sys, xarray
before = set(sys.modules)
import xgsg
added = set(sys.modules) - before
print(*(name for name in added if name.split(".")[0] not in sys.stdlib_module_names))
print(xgsg.io.write.__name__, xgsg.conductivity.__name__)
print(xarray.DataArray([0.0, 2.0], dims="x").gsg.increments(1, "x").max().item())
"""
    assert printed(script) == ["xgsg", "write", "xgsg.conductivity", "2.0"]


def test_names_help_and_signatures():
    names = {}
    exec("from xgsg import *", names)
    assert {"GSG", "read", "simulate"} <= names.keys() & set(dir(xgsg))
    assert "simulate(" in pydoc.render_doc(xgsg, renderer=pydoc.plaintext)
    assert xr.DataArray.gsg is xgsg.accessor.DataArrayAccessor
    assert "order" in inspect.signature(xr.DataArray([1]).gsg.detrend).parameters
    with pytest.raises(AttributeError, match="no attribute 'simulat'"):
        _ = xgsg.simulat
