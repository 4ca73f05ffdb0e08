"""fit("auto"). tests/benchmarks/study_verdict.py has its rates."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xgsg
from tests.plot.reading import words
from tests.reference import field

NEAR = xgsg.Exponential(4)
MODELS = {
    "gaussian, exponential": xgsg.GSG(xgsg.Lognormal(2), correlation=NEAR),
    "gaussian, matern": xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Matern(4, 1.5)),
    "lognormal, exponential": xgsg.GSG(xgsg.Lognormal(1.3), correlation=NEAR),
    "gmix, exponential": xgsg.GMIX(0.3, (2.5, 0.5), (0.15, 0.05), (NEAR, NEAR), NEAR),
    "filtered, matern": xgsg.FilteredGSG(xgsg.Matern(6, 1.5), patchiness=0.6, patches=NEAR),
}
STEPS = [1, 2, 4, 8]


@pytest.fixture(scope="module")
def stack():
    fields = [xgsg.simulate(model, {"y": 128, "x": 128}, seed=0) for model in MODELS.values()]
    return xr.concat([*fields, 0 * fields[0]], "case")


@pytest.fixture(scope="module")
def fit(stack):
    return stack.gsg.fit("auto", steps=STEPS)


def test_each_frame_gets_its_own_family(fit):
    assert fit["candidate_rank"].idxmin("candidate").values[:-1].tolist() == list(MODELS)
    for place, model in enumerate(MODELS.values()):
        assert type(fit.isel(case=place).gsg.model()) is type(model)
    assert fit.gsg.sound()[:4].all() and fit.gsg.flags()["constant"][-1]


@pytest.mark.parametrize(
    ("place", "options"),
    [(1, {"model": "gaussian", "correlation": "matern"}), (3, {"model": "gmix"})],
)
def test_the_result_is_that_of_the_chosen_fit(stack, fit, place, options):
    own, chosen = stack[place].gsg.fit(steps=STEPS, **options), fit.isel(case=place)
    assert chosen.gsg.model() == own.gsg.model()
    row = chosen.isel(candidate=chosen["candidate_rank"].argmin("candidate"))
    assert row["candidate_misfit"] == own["misfit"] == chosen["misfit"]
    assert row["candidate_excess_misfit"] == own["excess_misfit"]
    others = chosen["candidate_excess_misfit"].sortby(chosen["candidate_rank"])[1:]
    assert (others.dropna("candidate").diff("candidate") > -1e-6).all()
    assert chosen.gsg.summary().startswith(own.gsg.summary())
    titles = [[axes.get_title("left") for axes in each.gsg.plot().axes] for each in (own, chosen)]
    assert titles[0] == titles[1]
    plt.close("all")


def test_it_is_stored_summarised_drawn_and_used(stack, fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.gsg.summary() == fit.gsg.summary() and "Ranking" in fit.gsg.summary()
    assert "Patchiness" in words(stored.gsg.plot()) and stored.isel(case=4).gsg.plot().axes
    plt.close("all")
    labels = stack.gsg.classify(stored)["label"]
    assert (labels[3] == (stack[3] < 1.3)).mean() > 0.99 and (labels[0] == -1).all()


def test_lazy_and_the_same_for_any_chunks(no_compute):
    stack, options = field(size=40, realizations=2), {"steps": [1, 3], "correlation": "spherical"}
    with no_compute():
        lazy = stack.chunk(realization=1, y=25).gsg.fit("auto", direction=["x", "y"], **options)
    plain = stack.gsg.fit("auto", direction=["x", "y"], **options)
    xr.testing.assert_allclose(lazy.compute(), plain, rtol=1e-3)
    # The filtered model takes no directions, and so is left out.
    models = ("gaussian", "lognormal", "pareto", "gamma", "gmix")
    assert plain["candidate"].values.tolist() == [f"{model}, spherical" for model in models]


def test_scattered_samples():
    points = field(xgsg.Lognormal(2), 60).stack(sample=["y", "x"]).reset_index("sample")
    points = points[np.random.default_rng(0).choice(points.size, 1500, replace=False)]
    assert (
        points.gsg.fit("auto", coords=["x", "y"], max_lag=10).gsg.model().subordinator.is_gaussian
    )


@pytest.mark.parametrize(
    "options", [{"method": "ml_b"}, {"interval": "blocks"}, {"fixed": {"scale": 1}}, {"starts": 3}]
)
def test_what_depends_on_the_model_is_refused(options):
    with pytest.raises(ValueError, match=f"takes no {next(iter(options))}="):
        field(size=30).gsg.fit("auto", **options)
