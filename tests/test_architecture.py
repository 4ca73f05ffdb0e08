"""Imports point down the layers and form no circle, and the core needs no extra."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "xgsg"
LAYERS = [
    {"errors", "display", "extras", "progress", "units"},
    {"geometry", "models"},
    {"kernels"},
    {"engine"},
    {"statistics"},
    {"likelihood"},
    {"fitting", "prediction", "simulation", "surface", "conductivity"},
    {"io", "plot", "datasets"},
    {"accessor", "cli", "public", "__init__", "__main__", "__version__"},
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


def imported_modules(source, modules):
    """Yield what a source imports, also in functions, for annotations, or by name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield getattr(node.args[0], "value", None)


def a_circle(sources):
    graph = {name: set(imported_modules(source, sources)) for name, source in sources.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_module_is_in_a_circle_of_imports():
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        sources[name.removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    assert a_circle(sources) is None


@pytest.mark.parametrize(
    "way_back",
    [
        "from p import a",
        "def f():\n    import p.a",
        "if TYPE_CHECKING:\n    from p.a import A",
        "def f():\n    return import_module('p.a')",
    ],
)
def test_hidden_circles_are_found(way_back):
    assert set(a_circle({"p.a": "from p.b import B", "p.b": way_back})) == {"p.a", "p.b"}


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
