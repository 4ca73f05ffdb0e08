"""The manual as a site: sphinx-build -W docs build/site."""

import re

import xgsg

project, release = "xgsg", xgsg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
html_theme, html_title, html_show_copyright = "furo", f"xgsg {release}", False

myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, napoleon_use_rtype, napoleon_google_docstring = True, False, False


def keep_bars(app, what, name, thing, options, lines):
    """Show the bars of an absolute value as they are, where reStructuredText would substitute."""
    for place, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")) and "\\" not in line:
            # Every second part is inside backticks, where a bar needs no help.
            parts = re.split(r"(`+[^`]*`+)", line)
            parts[::2] = [part.replace("|", r"\|") for part in parts[::2]]
            lines[place] = "".join(parts)


def setup(app):
    """Register the changes to docstrings."""
    app.connect("autodoc-process-docstring", keep_bars)
