"""Remedies are worded for whoever is calling."""

import ast
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import xgsg
from xgsg.cli.arguments import parse
from xgsg.cli.options import GROUPS
from xgsg.cli.wording import CommandWording
from xgsg.errors import call, option, worded_as

OPTIONS = "|".join(
    {each.keyword for groups in GROUPS.values() for group in groups.values() for each in group}
)
# A keyword or a call that has an option, unless it is part of some longer Python expression.
PYTHON = re.compile(rf"(?<![\w(-])({OPTIONS}|grid)=|(?<![\w.])(({OPTIONS})\(\)|fit\(['\"])")
# A message that opens with a function which no command calls is never shown there.
PYTHON_ONLY = re.compile(rf"(?!({OPTIONS}|fit|variogram)\()\w+\(\)")
# The packages whose messages the commands can show.
REACHED = ("engine", "fitting", "geometry", "io", "kernels", "plot", "statistics", "surface")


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


def test_no_message_spells_an_option_in_python():
    """Messages ask `xgsg.errors.option` and `call` for such words."""
    package, found = Path(xgsg.__file__).parent, []
    for path in (path for part in REACHED for path in (package / part).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            text = str(node.value) if isinstance(node, ast.Constant) else ""
            # The keywords of some other library's method are not ours.
            if PYTHON.search(re.sub(r"\.\w+\([^)]*\)", "", text)) and not PYTHON_ONLY.match(text):
                found.append(f"{path.relative_to(package)}:{node.lineno}: {node.value}")
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "line",
    [
        "fit small.npy --steps 1,2",
        "fit trend.npy",
        "fit trend.npy --model gmix --starts 2",
        "fit small.npy --starts 3",
        "fit small.npy --anisotropic --dims x",
        "fit small.npy --detrend 40",
        "fit small.npy --level-lines x --level-order 2",
        "fit small.npy frame1.npy --rate",
        "variogram frame1.npy frame2.npy --rate 5",
        "variogram small.npy --lags 0.1",
        "variogram small.npy --steps 1.5",
        "variogram small.npy --direction x --exclude x",
        "variogram gaps.npy",
        "variogram commas.txt",
    ],
)
def test_advice_on_the_command_line_names_options(run, fields, line):
    np.save("trend.npy", fields[0] + np.arange(64) / 4)
    np.save("gaps.npy", np.where(fields[0] > 2, -9999, fields[0]))
    Path("commas.txt").write_text("".join(f"{row},{100 + row}\n" for row in range(1, 9)))
    done = run(line)
    text = "\n".join([done.out, *done.err])
    assert re.search(r"\s--[a-z]", text)
    assert not PYTHON.search(text)


def test_names_that_look_like_keywords_are_left_alone(run):
    assert "no file 'scan_at seed=3.npy'" in run("fit 'scan_at seed=3.npy'").err[0]
