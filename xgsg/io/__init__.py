"""Files in, labelled arrays out; results back to files."""

from xgsg.io.problems import ReadError
from xgsg.io.reading import read
from xgsg.io.stack import read_stack
from xgsg.io.writing import whole_or_nothing, write

__all__ = ["ReadError", "read", "read_stack", "whole_or_nothing", "write"]
