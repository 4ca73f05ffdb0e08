import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from xgsg.plot.histograms import merged
from xgsg.plot.labels import index_labels, label_axis


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 3)), min_size=1, max_size=40))
def test_merging_keeps_every_count_in_its_place(bins):
    counts, widths = np.array(bins).T
    counts, edges = counts * (widths > 0), np.append(0, np.cumsum(widths)) * 1e-9
    density, kept = merged(counts, edges, 1000)
    assert (np.diff(kept) > 0).all()
    below = np.interp(kept, edges, np.append(0, np.cumsum(counts)))
    np.testing.assert_allclose(1000 * density * np.diff(kept), np.diff(below), atol=1e-9)
    assert 1000 * density @ np.diff(kept) == pytest.approx(counts.sum())


@pytest.mark.parametrize(
    ("unit", "size", "label", "shown"),
    [
        ("m", 2.5e-8, "A (nm)", 25),
        ("m", 120, "A (m)", 120),
        ("m", 3e5, "A (km)", 300),
        ("nm", 5e4, "A (\u00b5m)", 50),
        ("m^2", 4e-18, "A (nm²)", 4),
        ("m^-1", 2e8, "A (nm⁻¹)", 0.2),
        ("M", 2e-9, "A (10⁻⁹ M)", 2),
        ("ft", 3e5, "A (10³ ft)", 300),
        ("(mol s-1)^2", 5e-14, "A (10⁻¹⁵ (mol s-1)²)", 50),
        ("1", 2, "A", 2),
        (None, 0, "A", 0),
    ],
)
def test_units_keep_numbers_short(unit, size, label, shown):
    axes = Figure().add_subplot()
    assert size * label_axis(axes.xaxis, "A", unit, [np.nan, size]) == pytest.approx(shown)
    assert axes.get_xlabel() == label


def test_labels_stay_apart():
    assert index_labels(pd.Index([1e9 + 1.0, 1e9 + 2])) == ["1000000001", "1000000002"]
    files = pd.Index(["beach_20180601_resampled.tif", "beach_20180621_resampled.tif"])
    assert index_labels(files) == ["…20180601…", "…20180621…"]
