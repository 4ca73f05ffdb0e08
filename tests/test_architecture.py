"""Imports point down the layers, and the core needs no extra."""

import ast
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "xgsg"
LAYERS = [
    {"errors", "extras", "units"},
    {"geometry", "models"},
    {"kernels"},
    {"engine"},
    {"statistics"},
    {"fitting", "simulation", "surface", "conductivity"},
    {"io", "plot"},
    {"accessor", "cli", "__init__", "__main__", "__version__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}.__init__".split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "xgsg")


def test_imports_never_point_up():
    upward = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if HEIGHT[part] > HEIGHT[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert not upward


def test_a_fit_needs_only_the_core_dependencies():
    script = """
import sys
extras = "matplotlib distributed gstools SurfaceTopography lasio rioxarray netCDF4 gsffile sklearn"
sys.modules.update(dict.fromkeys(extras.split()))
import numpy, xarray, xgsg
fit = xarray.DataArray(numpy.random.default_rng(0).laplace(size=(40, 40))).chunk(20).gsg.fit()
print(fit.gsg.summary())
fit.gsg.plot()
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=PACKAGE.parent
    )
    assert "non-Gaussian" in ran.stdout
    assert 'pip install ".[plot]"' in ran.stderr.splitlines()[-1]
