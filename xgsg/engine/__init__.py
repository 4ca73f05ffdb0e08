"""Blocks, halos and the Dask graph.

Data is only ever reduced to small tables that add up across blocks. A statistic supplies
``collect(block)``, which returns a table, and ``finish(table, given)``, which turns the merged
table of one sample into results; `reduce` does the rest. `transform` maps blocks to new values, and
`xgsg.engine.frames` serves work that needs whole frames.
"""

from xgsg.engine.block import Block
from xgsg.engine.field import Field
from xgsg.engine.run import check_workspace, reduce, transform
from xgsg.engine.tables import Marginal

__all__ = ["Block", "Field", "Marginal", "check_workspace", "reduce", "transform"]
