"""Remake the manual's figures and printed output: python docs/remake.py [page ...].

It runs the Python blocks of each page that has pictures. A text block after one is replaced by what
that block prints, and an image after one by the figure that it draws.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
README = DOCS.parent / "README.md"
STEP = re.compile(
    r"(?P<skip><!-- not run[^\n]*-->\n)?```python\n(?P<code>.*?)```\n"
    r"(?P<printed>\n```text\n.*?```\n)?(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\)\n)?",
    re.DOTALL,
)


def save(figure, path):
    """Save a figure with a palette of 256 colours, which makes it a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    Image.open(buffer).convert("RGB").quantize(256).save(path, optimize=True)


def remake(page):
    """Run a page, and rewrite its output and its images."""
    namespace = {}

    def run(step):
        if step["skip"]:
            return step[0]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], namespace)
        if step["image"]:
            save(plt.gcf(), page.parent / step["image"])
        plt.close("all")
        fresh = f"\n```text\n{printed.getvalue()}```\n"
        return step[0].replace(step["printed"], fresh) if step["printed"] else step[0]

    page.write_text(STEP.sub(run, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("default")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or [*DOCS.glob("*.md"), README]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for page in pages:
            if "images/" in page.read_text(encoding="utf-8"):
                remake(page)
