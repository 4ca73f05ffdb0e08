"""Plain loops that share nothing with the library, and fields to try them on."""

from itertools import product

import numpy as np
import xarray as xr

import xgsg

NAMES = ("z", "y", "x")


def labelled(values, spacings=None, **attrs):
    values = np.asanyarray(values)
    dims = NAMES[-values.ndim :]
    spacings = spacings or [1.0] * values.ndim
    coords = {d: np.arange(n) * s for d, n, s in zip(dims, values.shape, spacings, strict=True)}
    return xr.DataArray(values, coords, dims, attrs=attrs)


def ends(values, offset):
    """The first and second values of every complete pair at an offset."""
    values = np.asarray(values, dtype=float)
    first, second = (
        values[
            tuple(
                slice(max(-s * h, 0), max(n - max(s * h, 0), 0))
                for h, n in zip(offset, values.shape, strict=True)
            )
        ]
        for s in (1, -1)
    )
    present = np.isfinite(first) & np.isfinite(second)
    return first[present], second[present]


def differences(values, offsets):
    pairs = [ends(values, offset) for offset in offsets]
    return np.concatenate([np.empty(0), *(second - first for first, second in pairs)])


def offsets_between(shape, spacings, low, high):
    """One of each pair of opposite offsets whose length is in [low, high)."""
    return [
        offset
        for offset in product(*(range(1 - n, n) for n in shape))
        if offset > (0,) * len(shape)
        and low <= np.linalg.norm(np.multiply(offset, spacings)) < high
    ]


def assert_moments(result, samples, signed, tolerance=1e-9):
    """Check each lag of a result of moments() against its increments."""
    assert result["pairs"].values.tolist() == [sample.size for sample in samples]
    for index, sample in enumerate(samples):
        for order in (1, 2, 3, 4):
            found = result[f"m{order}"].values[index]
            if not sample.size or (order % 2 and not signed):
                assert np.isnan(found)
                continue
            wanted = np.mean(sample**order)
            size = np.mean(sample**2) ** (order / 2) if order % 2 else wanted
            assert abs(found - wanted) <= tolerance * size, (index, order, found, wanted)


def field(subordinator=None, size=96, seed=0, correlation=None, **keywords):
    """A simulated square GSG field with unit cells."""
    model = xgsg.GSG(
        subordinator or xgsg.Lognormal(1.6), 1.0, correlation=correlation or xgsg.Exponential(5)
    )
    cells = np.arange(float(size))
    return xgsg.simulate(model, coords={"y": cells, "x": cells}, seed=seed, **keywords)


def riva_fields(subordinator, realizations, seed, size=300, **anisotropy):
    """The fields of Riva et al. (2015): TPV with H = 0.33 and cutoffs 0.01 and 1."""
    correlation = xgsg.TPV(0.33, 0.01, 1.0, **anisotropy)
    cells = np.arange(size) * 0.01
    model = xgsg.GSG(subordinator, 1.2010961, correlation=correlation)
    return xgsg.simulate(model, {"y": cells, "x": cells}, realizations=realizations, seed=seed)
