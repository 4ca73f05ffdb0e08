"""Fields with gaps, and kriging by a dense solve."""

import numpy as np
import xarray as xr

import xgsg


def gaussian(correlation, scale=2.0, location=10.0):
    return xgsg.GSG(xgsg.Lognormal(2), scale, location, correlation)


def with_holes(field, count, radius, seed=0):
    """Cut round holes, whose radius is in cells."""
    rng, indices = np.random.default_rng(seed), np.indices(field.shape)
    is_gap = np.zeros(field.shape, bool)
    for centre in rng.random((count, field.ndim)) * field.shape:
        is_gap |= radius**2 > ((indices.T - centre) ** 2).sum(axis=-1).T
    return field.where(~is_gap)


def points(values, **coords):
    return xr.DataArray(
        np.asarray(values, float),
        {name: ("n", np.asarray(each, float)) for name, each in coords.items()},
        "n",
        attrs={"position_coords": str(list(coords)).replace("'", '"')},
    )


def positions(array):
    """Return (x, y, z) of each of an array's cells."""
    columns = [array[name] if name in array.coords else xr.DataArray(0.0) for name in "xyz"]
    return np.column_stack([each.variable.set_dims(array.sizes).values.ravel() for each in columns])


def dense(model, data, targets, noise=0.0):
    """Return the kriging mean at (x, y, z) positions, and the covariance of its errors."""
    values = data.values.ravel()
    known = np.isfinite(values)
    places, noise = positions(data)[known], np.broadcast_to(noise, data.shape).ravel()[known]
    among = _covariances(model, places, places) + np.diag(noise**2)
    between = _covariances(model, places, targets)
    weights = np.linalg.solve(among, between)
    mean = model.mean + (values[known] - model.mean) @ weights
    return mean, _covariances(model, targets, targets) - between.T @ weights


def _covariances(model, first, second):
    if all(len(np.unique(column)) < 100 for column in np.vstack([first, second]).T):
        return _on_lattice(model, first, second)
    return _at(model, (first[:, None] - second).T).T


def _on_lattice(model, first, second):
    """Evaluate the model once for each distinct lag, which is much quicker for a Matern model."""
    lags, places = [], []
    for one, other in zip(first.T, second.T, strict=True):
        (a, i), (b, j) = np.unique(one, return_inverse=True), np.unique(other, return_inverse=True)
        distinct, k = np.unique(np.round(a[:, None] - b, 12), return_inverse=True)
        lags.append(distinct)
        places.append(k.reshape(a.size, b.size)[i[:, None], j])
    if np.prod([each.size for each in lags]) > len(first) * len(second):
        return _at(model, [lag[k] for lag, k in zip(lags, places, strict=True)])
    return _at(model, np.ix_(*lags))[tuple(places)]


def _at(model, lags):
    return model.covariance(dict(zip("xyz"[: getattr(model, "ndim", 3)], lags, strict=False)))
