"""Gaussian smoothing of a frame with gaps."""

import numpy as np


def smoothed(frame: np.ndarray, width: float, least: float = 0.5) -> np.ndarray:
    """Average the cells that are not NaN with Gaussian weights, `width` cells being their sigma.

    The result is NaN where those cells hold no more than `least` of the weight.
    """
    from scipy.ndimage import gaussian_filter

    present = frame == frame
    total = gaussian_filter(np.where(present, frame, 0.0), width, mode="constant")
    if present.all():
        sides = (gaussian_filter(np.ones(size), width, mode="constant") for size in frame.shape)
        weight = np.outer(*sides)
    else:
        weight = gaussian_filter(present.astype(float), width, mode="constant")
    return total / np.where(weight > least, weight, np.nan)
