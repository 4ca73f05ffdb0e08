import runpy
from pathlib import Path

import pytest


def test_the_example_reproduces_tables_3_and_4():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "conductivity_tables.py"))
    misses = example["misses"](example["paper_tables"]())
    assert misses.size == 48 and misses.max() < 7e-4
    # At the stated location, from an independent computation.
    stated = example["as_in_the_paper"]("TC4", 12, -0.899)
    assert stated == pytest.approx((5.048456513, 0.9693987337), rel=1e-8)
