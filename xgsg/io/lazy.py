"""Arrays that stay in their file until a part of them is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

Key = tuple[int | slice, ...]


@dataclass
class _InFile(BackendArray):
    read: Callable[[Key], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self.read)


def in_file(read: Callable[[Key], np.ndarray], shape: tuple[int, ...], dtype: Any) -> Any:
    """Wrap a function that reads slices, as xarray's guide to backends prescribes.

    The function must pickle, so that a cluster's workers can open the file for themselves.
    """
    return indexing.LazilyIndexedArray(_InFile(read, shape, np.dtype(dtype)))
