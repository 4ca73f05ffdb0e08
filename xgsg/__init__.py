"""Geostatistics of non-Gaussian fields, as a ``.gsg`` accessor on xarray objects."""

from importlib import import_module
from typing import Any

from xgsg import accessor as accessor

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module("xgsg.simulation").simulate
    if name in ("read", "read_stack"):
        return getattr(import_module("xgsg.io"), name)
    if name == "conductivity":
        return import_module("xgsg.conductivity")
    if name[0].isupper():
        return getattr(import_module("xgsg.models"), name)
    raise AttributeError(f"module 'xgsg' has no attribute {name!r}")
