"""The offset of each scan line. Lines run along the last axis, and missing cells are NaN."""

import numpy as np


def line_medians(lines: np.ndarray) -> np.ndarray:
    """Return each line's median, with a last axis of length one; NaN for an empty line."""
    # One vectorised sort, which puts NaN last, is several times quicker than nanmedian.
    ordered = np.sort(lines, axis=-1)
    counts = np.count_nonzero(lines == lines, axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, -1) for at in ((counts - 1) // 2, counts // 2))
    return (low + high) / 2


def line_polynomials(lines: np.ndarray, order: int) -> np.ndarray:
    """Return each line's least-squares polynomial; NaN if it has too few cells to fix one."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, lines.shape[-1]), order)
    present = lines == lines
    counts = np.count_nonzero(present, axis=-1)
    fitted, complete = np.full(lines.shape, np.nan), (counts == len(basis)) & (counts > order)
    orthonormal = np.linalg.qr(basis)[0]
    fitted[complete] = lines[complete] @ orthonormal @ orthonormal.T
    for index in zip(*np.nonzero(~complete & (counts > order)), strict=True):
        kept = present[index]
        fitted[index] = basis @ np.linalg.lstsq(basis[kept], lines[index][kept])[0]
    return fitted


def matched_offsets(frame: np.ndarray) -> np.ndarray:
    """Return offsets that leave no median step between lines, and the frame's median at zero."""
    medians = line_medians(frame)
    filled = np.flatnonzero(medians == medians)
    offsets = np.full(medians.shape, np.nan)
    if filled.size:
        lines = frame[filled]
        steps = line_medians(np.diff(lines, axis=0))
        # Neighbours with no column in common can only be matched by their own medians.
        steps = np.where(steps == steps, steps, np.diff(medians[filled], axis=0))
        offsets[filled] = np.vstack([[0.0], np.cumsum(steps, axis=0)])
    return offsets + line_medians((frame - offsets).ravel())
