"""The ``xgsg`` command; docs/command-line.md describes it."""

from xgsg.cli.entry import main

__all__ = ["main"]
