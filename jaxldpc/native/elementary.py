"""exp, log, sine and cosine of float vectors, by Taylor series on a reduced range, to about 3e-7."""

import math
from typing import Any

from jaxldpc.native.floats import exponent, fused, nearest, power_of_two
from jaxldpc.native.kernel import kernel

_LN2 = math.log(2)
_LN2_HIGH = 0.693359375
"""So few digits that its multiples are exact."""


@kernel
def exp(x: Any) -> Any:
    """For x from −87 to 87."""
    k = nearest(x * (1 / _LN2))
    r = fused(k, _LN2_HIGH - _LN2, fused(k, -_LN2_HIGH, x))
    series = fused(fused(fused(r, 1 / 720, 1 / 120), r, 1 / 24), r, 1 / 6)
    return fused(fused(fused(series, r, 1 / 2), r, 1), r, 1) * power_of_two(k)


@kernel
def log(x: Any) -> Any:
    """For a normal, positive x."""
    k = exponent(x * math.sqrt(2))
    m = x * power_of_two(0 - k)
    s = (m - 1) / (m + 1)
    square = s * s
    series = fused(fused(fused(square, 2 / 7, 2 / 5), square, 2 / 3), square, 2)
    return fused(k, _LN2, s * series)


@kernel
def on_circle(turn: Any) -> tuple[Any, Any]:
    """The cosine and the sine of 2π·(turn − 1/2), from those of half the angle."""
    half = fused(turn, math.pi, -math.pi / 2)
    x = half * half
    sine = fused(fused(fused(x, -1 / 39916800, 1 / 362880), x, -1 / 5040), x, 1 / 120)
    sine = half * fused(fused(sine, x, -1 / 6), x, 1)
    cosine = fused(fused(fused(x, 1 / 479001600, -1 / 3628800), x, 1 / 40320), x, -1 / 720)
    cosine = fused(fused(fused(cosine, x, 1 / 24), x, -1 / 2), x, 1)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine
