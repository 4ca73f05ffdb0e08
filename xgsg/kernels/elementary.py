"""The exponential and the logarithm for inner loops: calls to the C library do not vectorise."""

import math

import numpy as np

from xgsg.kernels.compilation import inlined_kernel

_LN2 = math.log(2)
_MANTISSA_BITS, _BIAS = 52, 1023
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# The series of exp(r) in r, and of 2 artanh(s) / s in s^2.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_LOG_SERIES = tuple(2 / (2 * power + 1) for power in range(13))


@inlined_kernel
def polynomial(c: tuple[float, ...], x: float) -> float:
    """Sum 13 terms by Estrin's scheme, whose products need not wait for each other."""
    square = x * x
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * square
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * square
    high = c[8] + c[9] * x + (c[10] + c[11] * x) * square
    fourth = square * square
    return low + middle * fourth + (high + c[12] * fourth) * (fourth * fourth)


@inlined_kernel
def exp(x: float) -> float:
    """Return e^x for abs(x) < 708, to within the change that rounding x would make."""
    twos = np.rint(x * (1 / _LN2))
    scale = np.int64((np.int32(twos) + _BIAS) << _MANTISSA_BITS).view(np.float64)
    return scale * polynomial(_EXP_SERIES, x - twos * _LN2)


@inlined_kernel
def log(x: float) -> float:
    """Return ln x, for a positive x that is finite and not subnormal."""
    pattern = np.float64(x).view(np.int64)
    twos = (pattern - _ROOT_OF_HALF) >> _MANTISSA_BITS
    rest = np.int64(pattern - (twos << _MANTISSA_BITS)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    return np.int32(twos) * _LN2 + ratio * polynomial(_LOG_SERIES, ratio * ratio)
