"""Calls that a program written against the release could make, on small seeded inputs.

The inputs come from NumPy and SciPy alone, so that a fault in simulation fails only its own cases.
"""

import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage, stats

import xgsg
import xgsg.cli
from xgsg import conductivity

GRID = {"y": 0.5 * np.arange(20), "x": 0.5 * np.arange(24)}
STEPS = [1, 2, 3, 5, 8]
CORRELATION = xgsg.Exponential(2, ratio=0.5, angle=30)
MODEL = xgsg.GSG(xgsg.Lognormal(1.5), 1.2, 3.0, CORRELATION)
MIXTURE = xgsg.GMIX(
    0.3, (2.5, 0.5), (0.15, 0.05), (xgsg.Exponential(1), xgsg.Exponential(2)), xgsg.Exponential(2)
)


def gaussian(seed, shape=(64, 72), length=4.0):
    """Return a field with about unit variance and an exponential correlation."""
    squares = sum(each**2 for each in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    gain = (1 + (2 * np.pi * length) ** 2 * squares) ** (-(len(shape) + 1) / 4)
    noise = np.random.default_rng(seed).normal(size=shape)
    return np.fft.ifftn(np.fft.fftn(noise) * gain).real / np.sqrt(np.mean(gain**2))


def labelled(values):
    dims = ("time", "y", "x")[-values.ndim :]
    coords = {
        dim: (dim, 0.5 * np.arange(size), {"units": "s" if dim == "time" else "um"})
        for dim, size in zip(dims, values.shape, strict=True)
    }
    return xr.DataArray(values, coords, dims, "height", {"units": "nm"})


def subordinated(core, seed):
    values = 3 + 1.2 * core * np.random.default_rng(seed).lognormal(0, 0.35, core.shape)
    values[5:8, 10:14] = np.nan
    return labelled(values)


def field():
    return subordinated(gaussian(1), 2)


def partner():
    return subordinated(0.6 * gaussian(1) + 0.8 * gaussian(3), 4)


def patches():
    return labelled(np.where(gaussian(5) > 0.5, 2.5 + 0.3 * gaussian(6), 0.5 + 0.2 * gaussian(7)))


def wells():
    points = field().stack(sample=("y", "x")).reset_index("sample")
    return points[np.random.default_rng(8).choice(points.size, 900, replace=False)]


def movie():
    """Return a rough surface with a widening pit, which drifts and sinks."""
    y, x = np.indices((64, 72))
    rough = 0.05 * ndimage.gaussian_filter(gaussian(9), 1)
    frames = [rough - (np.hypot(y - 32, x - 36) < 10 + 2 * k) - 0.1 * k for k in range(3)]
    return labelled(np.stack([np.roll(frame, k, 1) for k, frame in enumerate(frames)]))


def log_conductivity(**options):
    porosity = xgsg.GSG(xgsg.Lognormal(1.799), 0.0298, -0.899, xgsg.Exponential(1))
    grains = xgsg.GSG(xgsg.Lognormal(1.996), 0.87, -7.385, xgsg.Exponential(1.5))
    return conductivity.LogConductivity(porosity, grains, 0.5, **options)


def conductivity_statistics(**options):
    model, lag = log_conductivity(**options), xr.DataArray([0, 0.3, 2], dims="lag")
    names = ("mean", "variance", "nugget", "integral_scale", "unphysical_probability")
    return xr.Dataset(
        {name: getattr(model, name)() for name in names} | {"covariance": model.covariance(lag)}
    )


def conductivity_of_samples(formula):
    porosity = xr.DataArray([25.0, 30, 41], dims="core", attrs={"units": "%"})
    d10 = xr.DataArray([0.2, 0.3, 0.5], dims="core", attrs={"units": "mm"})
    given = {"uniformity": porosity.values / 10} if formula == "beyer" else {"porosity": porosity}
    return conductivity.hydraulic_conductivity(d10=d10, formula=formula, **given)


def formulas(model):
    value, lag = xr.DataArray([-1, 0.4, 2.7], dims="value"), xr.DataArray([0.5, 3], dims="lag")
    return xr.Dataset(
        {name: getattr(model, name) for name in ("mean", "variance", "kurtosis", "integral_scale")}
        | {name: getattr(model, name)(value) for name in ("pdf", "cdf")}
        | {name: getattr(model, name)(lag) for name in ("variogram", "increment_kurtosis")}
        | {"increment_pdf": model.increment_pdf(value, lag)}
        | {"sample": ("draw", model.sample(np.random.default_rng(0), 5))}
    )


def simulate(model=MODEL, coords=GRID, **options):
    return xgsg.simulate(model, coords, seed=11, **options)


def conditional():
    coords = {"x": ("well", [1, 6, 9.5]), "y": ("well", [2, 8, 3.0])}
    return simulate(realizations=2, data=xr.DataArray([2.1, -0.4, 9.5], coords, dims="well"))


def plain_sampler():
    sampler = xgsg.simulation.GaussianSampler((10, 12), (1.0, 0.5), CORRELATION, axes="yx")
    return xr.DataArray(sampler.sample(np.random.default_rng(0)))


def cross_fit():
    first, second = field(), partner()
    model = xgsg.GSG(xgsg.Lognormal(1.65), 1.2, 3.0, xgsg.Exponential(2))
    return conductivity.fit_cross_correlation(first, second, model, model, steps=STEPS)


def command(name, *flags):
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "height.nc"), Path(folder, "result.nc")
        field().to_netcdf(source)
        assert xgsg.cli.main([name, str(source), *flags, "-q", "-o", str(target)]) == 0
        return xr.load_dataset(target)


def call(make, method, /, *arguments, **options):
    return lambda: getattr(make().gsg, method)(*arguments, **options)


def fit(*arguments, **options):
    return call(field, "fit", *arguments, steps=STEPS, **options)


def fit_gmix(**options):
    return call(patches, "fit", "gmix", steps=STEPS, starts=6, **options)


SUBORDINATORS = {"pareto": xgsg.Pareto(5), "gamma": xgsg.Gamma(3), "weibull": stats.weibull_min(2)}
CORRELATIONS = {
    "gaussian": xgsg.Gaussian(1.5, nugget=0.1),
    "spherical": xgsg.Spherical(4),
    "matern": xgsg.Matern(2, 1.5),
    "tpv": xgsg.TPV(0.3, 0.1, 4),
}
INTERVALS = ("pairs", "blocks", "parametric")

# These involve no optimiser, so only rounding may move them.
EXACT = {
    "simulate": simulate,
    "simulate realizations": partial(simulate, realizations=3, chunks=2),
    "simulate line": partial(simulate, coords={"x": 50}),
    "simulate volume": partial(simulate, coords={"z": 4, "y": 6, "x": 8}),
    "simulate tiled": partial(simulate, method="tiled", chunks=12),
    "simulate conditional": conditional,
    "simulate gmix": partial(simulate, MIXTURE, realizations=2),
    "simulate gmix tiled": partial(simulate, MIXTURE, method="tiled"),
    **{
        f"simulate {name}": partial(simulate, xgsg.GSG(each, correlation=CORRELATION))
        for name, each in SUBORDINATORS.items()
    },
    **{
        f"simulate {name}": partial(simulate, xgsg.GSG(xgsg.Lognormal(1.8), correlation=each))
        for name, each in CORRELATIONS.items()
    },
    "simulate plain arrays": plain_sampler,
    "simulate pair": lambda: log_conductivity().pair.simulate(GRID, 2, seed=11),
    "simulate conductivity": lambda: log_conductivity().simulate(GRID, 2, seed=11),
    "simulate conductivity floor": lambda: log_conductivity(floor=0.05).simulate(GRID, seed=11),
    "formulas gsg": partial(formulas, MODEL),
    "formulas gmix": partial(formulas, MIXTURE),
    "conductivity": conductivity_statistics,
    "conductivity series": partial(conductivity_statistics, method="series"),
    **{
        f"conductivity {name}": partial(conductivity_of_samples, name)
        for name in ("terzaghi", "kozeny-carman", "hazen", "beyer")
    },
    "increments": call(field, "increments", direction="x"),
    **{
        name: call(field, name)
        for name in ("moments", "variogram", "variogram_map", "pdf", "normality")
    },
    "increment_pdf": call(field, "increment_pdf", steps=STEPS),
    "scaling": call(field, "scaling", steps=STEPS),
    "moments by direction": call(field, "moments", [0.5, 3], steps=STEPS, direction=["x", "y"]),
    **{
        f"variogram {name}": call(field, "variogram", name, steps=STEPS)
        for name in ("cressie", "madogram", "dowd")
    },
    "variogram of frames": call(movie, "variogram", steps=STEPS, direction=30),
    "variogram of samples": call(wells, "variogram", coords=["x", "y"]),
    "cross_variogram": lambda: field().gsg.cross_variogram(partner(), steps=STEPS),
    "detrend": call(field, "detrend"),
    "level_lines": call(field, "level_lines", "x"),
    "despike": call(field, "despike"),
    "rate": call(movie, "rate"),
    "command variogram": partial(command, "variogram", "--detrend", "--despike"),
}
ESTIMATED = {
    "fit": call(field, "fit"),
    **{f"fit {name}": fit(method=name) for name in ("mom_a", "ml_a", "ml_b", "pairwise")},
    **{f"fit {name}": fit(name) for name in ("pareto", "gamma")},
    "fit weibull": fit(stats.weibull_min),
    **{f"fit correlation {name}": fit(correlation=name) for name in CORRELATIONS},
    **{f"fit interval {name}": fit(interval=name, replicates=39) for name in INTERVALS},
    "fit anisotropic": fit(anisotropic=True),
    "fit nugget": fit(nugget=True),
    "fit by direction": fit(direction=["x", "y"]),
    "fit of samples": call(wells, "fit", coords=["x", "y"]),
    "fit of nothing": call(lambda: xr.full_like(field(), np.nan), "fit", steps=STEPS),
    "gmix": call(patches, "fit", "gmix"),
    **{f"gmix {name}": fit_gmix(method=name) for name in ("correlation", "clusters")},
    **{f"gmix interval {name}": fit_gmix(interval=name, replicates=39) for name in INTERVALS[1:]},
    "gmix of three": fit_gmix(components=3),
    "classify": lambda: patches().gsg.classify(result("gmix")),
    "compare": call(field, "compare", steps=[1, 3]),
    "cross fit": cross_fit,
    "sensitivity": lambda: log_conductivity().sensitivity([0.5, 2], samples=256),
    "align": call(movie, "align"),
    "front_speed": call(movie, "front_speed"),
    "command fit": partial(command, "fit", "--steps", "1:4"),
}
CASES = EXACT | ESTIMATED


@cache
def result(name):
    """Return the computed result of a case."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return CASES[name]().compute()
