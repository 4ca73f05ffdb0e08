"""Every measured file fits, by every method, with finite values or a status."""

import numpy as np
import pytest

import xgsg
from tests.io.measured import MEASURED
from xgsg.fitting.flags import Status

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXPLAINS_NAN = Status.NO_DATA | Status.CONSTANT | Status.NO_ADMISSIBLE_LAG | Status.NOT_CONVERGED


def check(fit):
    assert (np.isfinite(fit["scale"]) | ((fit["status"] & EXPLAINS_NAN) > 0)).all()
    unfitted = (fit["status"] & (EXPLAINS_NAN | Status.CORRELATION_NOT_FITTED)) > 0
    assert (np.isfinite(fit["length_scale"]) | unfitted).all()
    assert "shape" in fit.gsg.summary()


@pytest.mark.parametrize("name", MEASURED)
def test_every_file_fits(data, name):
    array = xgsg.read(data / name, **MEASURED[name]).compute()
    fit = array.gsg.fit()
    check(fit)
    dims = [dim for dim in array.dims if dim != "time"]
    # Less its maximum, a constant frame has a variance of exactly 0 in NumPy too.
    np.testing.assert_allclose(fit["variance"], (array.astype(float) - array.max(dims)).var(dims))
    frame = array.isel(time=-1, missing_dims="ignore").gsg.detrend()
    for method in ("mom_a", "ml_a", "ml_b", "pairwise"):
        check(frame.gsg.fit(method=method, steps=[1, 8]))
