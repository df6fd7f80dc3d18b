"""exp and log as arithmetic without branches, which the compiler runs on several rows at once.

It calls the C library's one row at a time, which would be most of a fit's work.
"""

from math import factorial, log

import numpy as np

from refinable.jit import kernel

LARGEST_EXPONENT = 200.0

_IN_ORDER = {"contract"}  # any reordering would undo the roundings that these rely on
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_OVER_LN2 = 1 / log(2)
_MANTISSA, _BIAS = 52, 1023
_WHOLE = 1.5 * 2.0**_MANTISSA  # adding it rounds to an integer, which is then in the lowest bits
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))
_TO_NEXT_OCTAVE = int(np.float64(1).view(np.int64) - np.float64(0.5**0.5).view(np.int64))
_EXP_SERIES = tuple(1 / factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))


@kernel(fastmath=_IN_ORDER, forceinline=True)
def exp(x: float) -> float:
    """Return eˣ, with x held within ±`LARGEST_EXPONENT`."""
    x = LARGEST_EXPONENT if x > LARGEST_EXPONENT else x
    x = -LARGEST_EXPONENT if x < -LARGEST_EXPONENT else x
    rounded = np.float64(x * _OVER_LN2 + _WHOLE)
    octaves = rounded - _WHOLE
    rest, series = x - octaves * _LN2_HIGH - octaves * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int64((rounded.view(np.int64) + _BIAS) << _MANTISSA).view(np.float64)


@kernel(fastmath=_IN_ORDER, forceinline=True)
def log1p(x: float) -> float:
    """Return log(1 + x), for a finite x above −1."""
    whole = np.float64(1.0 + x)
    bits = whole.view(np.int64)
    octaves = ((bits + _TO_NEXT_OCTAVE) >> _MANTISSA & 0x7FF) - _BIAS
    rest = np.int64(bits - (octaves << _MANTISSA)).view(np.float64)  # from √½ to √2
    # Near 1, x itself has digits that the sum lost.
    above = x if octaves == 0 else rest - 1.0
    ratio, series = above / (2.0 + above), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    count = np.int64(octaves + _WHOLE_BITS).view(np.float64) - _WHOLE
    return count * _LN2_HIGH + (2.0 * ratio * series + count * _LN2_LOW)
