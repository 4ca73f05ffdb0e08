"""Geostatistics of non-Gaussian fields, as a ``.gsg`` accessor on xarray objects.

Importing the package registers the accessor: ``da.gsg.fit()``, then ``fit.gsg.summary()``.
Everything else, Numba, SciPy and Dask included, is loaded on first use.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import xarray as xr

__version__ = "0.2.0"

# Modules of higher layers that lower ones reach through `xgsg.extras.provided`, by purpose.
_PROVIDERS = {"plots of models": "xgsg.plot.model"}

if TYPE_CHECKING:
    from xgsg.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and (name == "__all__" or not name.startswith("_")):
            if find_spec(f"xgsg.{name}"):
                return import_module(f"xgsg.{name}")
            public = import_module("xgsg.public")
            globals().update({each: getattr(public, each) for each in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'xgsg' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})


class _Accessor:
    """Stands in for ``gsg`` on an xarray class until `xgsg.accessor` registers the real one.

    While that module is being imported this raises AttributeError, so xarray finds the name free.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, labelled: Any, owner: Any = None) -> Any:
        accessor = getattr(import_module("xgsg.accessor"), self._name)
        return accessor if labelled is None else accessor(labelled)


xr.DataArray.gsg = _Accessor("DataArrayAccessor")  # type: ignore[attr-defined]
xr.Dataset.gsg = _Accessor("DatasetAccessor")  # type: ignore[attr-defined]
