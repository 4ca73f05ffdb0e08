"""What a notebook shows and completes."""

import inspect
import os
import subprocess
import sys
from xml.etree import ElementTree

import xgsg
from tests.reference import field
from xgsg.geometry.keywords import PairKeywords

CELLS = """
from IPython.core.interactiveshell import InteractiveShell

shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui: None
shell.display_pub.publish = lambda data, **more: shown.append(data)
shell.displayhook.write_format_data = lambda data, more: shown.append(data)
shell.run_line_magic("matplotlib", "inline")
shell.run_cell("import xgsg, xarray as xr; da = xr.DataArray([0.0, 1, 3, 6, 10], dims='x')")
for cell in ("da.gsg.variogram().gsg.plot()", "figure = da.gsg.variogram().gsg.plot()"):
    shown.clear()
    shell.run_cell(cell).raise_error()
    print("figures:", sum("image/png" in data for data in shown))
"""


def parsed(thing):
    return ElementTree.fromstring(f"<div>{thing._repr_html_().replace('<br>', ' ')}</div>")


def test_a_summary_is_html_with_the_same_words_and_no_markup_of_the_user_s():
    array = field(size=40).assign_attrs(long_name="<script>alert(1)</script>", units="<b>")
    summary = (array + array["x"]).assign_attrs(array.attrs).gsg.fit(steps=[1, 2]).gsg.summary()
    page = parsed(summary)
    assert " ".join(page.itertext()).split() == [word for word in summary.split() if word != "-"]
    assert page.find(".//script") is None and len(page.findall("ul")) == 2
    assert [row[0].text for row in page.find("table")][:3] == ["shape", "scale", "location"]
    assert repr(summary) == str(summary)


def test_a_model_is_a_table_of_its_parts():
    model = xgsg.GSG(xgsg.Lognormal(1.6), 2.0, correlation=xgsg.Matern(8, 1.5, ratio=0.5))
    wanted = "GSG subordinator Lognormal shape 1.6 scale 2 location 0 correlation Matern"
    assert " ".join(parsed(model).itertext()) == f"{wanted} length_scale 8 smoothness 1.5 ratio 0.5"
    assert repr(model).startswith("GSG(subordinator=Lognormal(shape=1.6)")


def test_the_pair_keywords_are_in_each_signature():
    for method in (field(size=8).gsg.fit, field(size=8).gsg.variogram):
        assert set(PairKeywords.__annotations__) <= set(inspect.signature(method).parameters)


def test_a_figure_appears_once():
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    ran = subprocess.run(
        [sys.executable, "-c", CELLS], env=environment, capture_output=True, text=True
    )
    assert [line[-1] for line in ran.stdout.splitlines() if "figures:" in line] == ["1", "1"], ran
