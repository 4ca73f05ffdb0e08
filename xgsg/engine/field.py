"""Arrays laid out for the engine."""

from dataclasses import dataclass
from math import prod
from typing import Any

from xgsg.engine.tasks import is_lazy


@dataclass(frozen=True)
class Field:
    """NumPy or Dask arrays of one shape and chunking, with axes (batch..., pooled..., spatial...).

    Each index of the batch axes is one *sample*. Pairs run along the one to three spatial axes
    and never along pooled ones. Where samples are windows of a globe, `first_rows` says at which
    row of it each starts, and broadcasts to the batch axes.
    """

    arrays: tuple[Any, ...]
    batch_ndim: int
    spatial_ndim: int
    first_rows: Any = None

    @property
    def is_lazy(self) -> bool:
        """Whether the arrays are Dask arrays."""
        return is_lazy(self.arrays[0])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch axes."""
        return self.arrays[0].shape[: self.batch_ndim]

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of one sample."""
        return self.arrays[0].shape[self.batch_ndim :]

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks of every axis; a NumPy array is one chunk."""
        array = self.arrays[0]
        return array.chunks if self.is_lazy else tuple((size,) for size in array.shape)

    @property
    def bytes_a_cell(self) -> int:
        """The float64 bytes that one cell of a sample takes across a batch chunk."""
        return 8 * len(self.arrays) * prod(map(max, self.chunks[: self.batch_ndim]))
