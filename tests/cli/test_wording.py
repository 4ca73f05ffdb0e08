"""Remedies are worded for whoever is calling."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

from xgsg.cli.arguments import parse
from xgsg.cli.wording import CommandWording
from xgsg.errors import call, option, worded_as


@pytest.mark.parametrize(
    ("remedy", "python", "shell"),
    [
        (lambda: option("method", "ml_b"), "method='ml_b'", "--method ml_b"),
        (lambda: option("max_lag"), "max_lag=", "--max-lag"),
        (lambda: option("max_lag", 0.1 + 0.2), "max_lag=0.3", "--max-lag 0.3"),
        (lambda: option("nugget", True), "nugget=True", "--nugget"),
        (lambda: option("nugget", False), "nugget=False", "no --nugget"),
        (lambda: option("grid", False), "grid=False", "--no-grid"),
        (lambda: option("nodata", False), "nodata=False", "--nodata none"),
        (lambda: option("coords", ["x", "y"]), "coords=['x', 'y']", "--coords x,y"),
        (lambda: option("size", 7, of="despike"), "size=7", "--despike-size 7"),
        (lambda: option("size", 7), "size=7", "size=7 (in Python)"),
        (lambda: option("estimator", "dowd"), "estimator='dowd'", "estimator='dowd' (in Python)"),
        (lambda: call("detrend"), "detrend()", "--detrend"),
        (lambda: call("level_lines", "x"), "level_lines('x')", "--level-lines x"),
        (lambda: call("fit", "gmix"), "fit('gmix')", "--model gmix"),
        (lambda: call("variogram"), "variogram()", "xgsg variogram"),
        (lambda: call("front_speed"), "front_speed()", "front_speed() (in Python)"),
    ],
)
def test_a_remedy_suits_its_caller_in_any_thread(remedy, python, shell):
    with worded_as(CommandWording("fit")), ThreadPoolExecutor(1) as threads:
        assert threads.submit(remedy).result() == shell
    assert remedy() == python


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("variable", "Height (retrace)"),
        ("delimiter", ";"),
        ("spacing", {"y": 2e-9, "x": 1e-9}),
        ("nodata", [-9999, 1e30]),
        ("nodata", False),
        ("direction", {"x": 1, "y": -1}),
    ],
)
def test_a_remedy_can_be_pasted_into_a_shell(name, value):
    with worded_as(CommandWording("fit")):
        words = shlex.split(option(name, value))
    assert getattr(parse(["fit", "scan.gwy", *words]), name) == value
