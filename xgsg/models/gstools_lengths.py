"""GSTools models that behave alike in any unit of length.

GSTools compares lengths with ``numpy.isclose``, to which anything under 1e-8 is zero. In metres
that is a nanometre cutoff, lag or length scale. The subclasses here work in units of their own
length scale instead.
"""

import copy
from functools import cache
from typing import Any

import numpy as np


def plain_class(model: Any) -> type:
    """Return the class of a GSTools model, looking through our subclass of it."""
    return type(model).__bases__[1] if isinstance(model, _UnitFree) else type(model)


def unit_free(model: Any) -> Any:
    """Return a copy of a GSTools model whose results do not depend on the unit of length."""
    model = copy.deepcopy(model)
    for part in getattr(model, "models", [model]):
        part.__class__ = _subclass(plain_class(part))
    return model


def same_correlation(first: Any, second: Any) -> bool:
    """Tell whether two GSTools models have one isotropic correlation, to a relative tolerance."""
    ours, theirs = (getattr(model, "models", [model]) for model in (first, second))
    return len(ours) == len(theirs) and all(
        plain_class(one) is plain_class(other)
        and one.dim == other.dim
        and _close(one.var * second.var, other.var * first.var)
        and _agree(one, other, "len_scale", "rescale", *one.opt_arg)
        for one, other in zip(ours, theirs, strict=True)
    )


def _close(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def _agree(first: Any, second: Any, *names: str) -> bool:
    return all(_close(getattr(first, name), getattr(second, name)) for name in names)


class _UnitFree:
    """Overrides the methods of a GSTools model that hold a length against a fixed number."""

    def _in_own_length(self: Any) -> tuple[Any, float]:
        """Return GSTools' own model with a length scale of 1, and the length that this is."""
        plain = copy.copy(self)
        plain.__class__ = plain_class(self)
        # Someone else's model may have lengths among its parameters that we cannot tell.
        if not type(plain).__module__.startswith("gstools."):
            return plain, 1.0
        plain.set_arg_bounds(check_args=False, len_scale=(0.0, np.inf))
        if "len_low" in self.opt_arg:
            plain.len_low = self.len_low / self.len_scale
        plain.len_scale = 1.0
        return plain, self.len_scale

    def correlation(self: Any, r: Any) -> Any:
        """Correlation function of the model."""
        if "len_low" not in self.opt_arg:
            return super().correlation(r)  # type: ignore[misc]
        plain, length = self._in_own_length()
        return plain.correlation(np.asarray(r) / length)

    def spectral_density(self: Any, k: Any) -> Any:
        """Spectral density of the model."""
        plain, length = self._in_own_length()
        return plain.spectral_density(np.asarray(k) * length) * length**self.dim

    def calc_integral_scale(self: Any) -> float:
        """Integral scale of the isotropic model."""
        plain, length = self._in_own_length()
        self._integral_scale = plain.calc_integral_scale() * length
        return self._integral_scale

    def percentile_scale(self: Any, per: float = 0.9) -> float:
        """Distance at which the variogram reaches a fraction of the variance."""
        plain, length = self._in_own_length()
        return plain.percentile_scale(per) * length

    def vario_nugget(self: Any, r: Any) -> Any:
        """Isotropic variogram, which is 0 at no distance."""
        return np.where(np.abs(r) <= 1e-8 * self.len_scale, 0.0, self.variogram(np.abs(r)))

    def cov_nugget(self: Any, r: Any) -> Any:
        """Isotropic covariance, which includes the nugget at no distance."""
        return np.where(np.abs(r) <= 1e-8 * self.len_scale, self.sill, self.covariance(np.abs(r)))

    def __eq__(self: Any, other: object) -> bool:
        return (
            bool(super().__eq__(other))
            and same_correlation(self, other)
            and _agree(self, other, "var", "nugget")
        )

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # The subclass is made on demand, so pickle cannot find it by name.
        return _blank, (plain_class(self),), vars(self)


@cache
def _subclass(kind: type) -> type:
    return type(kind.__name__, (_UnitFree, kind), {"__doc__": kind.__doc__, "_add_doc": False})


def _blank(kind: type) -> Any:
    return object.__new__(_subclass(kind))
