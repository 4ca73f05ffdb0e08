"""The manual's code and the examples run as written."""

import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
# A block that needs the reader's own files or cluster follows a "<!-- not run: why -->" line.
BLOCK = re.compile(r"(<!-- not run[^\n]*-->\n)?```python\n(.*?)```", re.DOTALL)


def name(path):
    return path.name


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=name)
def test_page_code_runs_and_links_resolve(page):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for not_run, code in BLOCK.findall(text):
        compiled = compile(code, str(page), "exec")
        if not not_run:
            exec(compiled, namespace)
    for target in re.findall(r"\]\((?!https?:)([\w./-]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), f"{page.name} links to missing {target}"


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_example_runs(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("examples/*.ipynb")), ids=name)
def test_notebook_runs(notebook):
    namespace = {}
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert "fit" in namespace


def test_the_readme_shows_what_its_example_prints(capsys):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    exec(BLOCK.search(text)[2], {})
    assert capsys.readouterr().out in text
