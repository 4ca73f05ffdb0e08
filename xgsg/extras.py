"""Optional dependencies, and optional parts of the package, imported on use."""

import sys
from importlib import import_module
from types import ModuleType


def provided(purpose: str) -> ModuleType:
    """Import the module that the package's root names for a purpose."""
    return import_module(sys.modules["xgsg"]._PROVIDERS[purpose])


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say how to install it.

    Parameters
    ----------
    module
        The name to import.
    extra
        The extra of xgsg that brings it.
    purpose
        What needs it, to start the message: "Plotting".
    """
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with pip install ".[{extra}]" in the xgsg source folder.'
        ) from error
