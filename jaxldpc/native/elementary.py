"""exp, log, sine and cosine of float vectors, by Taylor series on a reduced range, to about 3e-7.

A ``portable`` result is the same on every CPU, as drawn frames must be. Any other uses the fused multiply-add
where the CPU has one, which rounds once and not twice.
"""

import math
from typing import Any

from jaxldpc.native.floats import exponent, filled, fused, nearest, power_of_two
from jaxldpc.native.kernel import inlined, kernel

_LN2 = math.log(2)
_LN2_HIGH = 0.693359375
"""So few digits that its multiples are exact."""
_EXP = tuple(1 / math.factorial(i) for i in range(6, -1, -1))
_LOG = tuple(2 / i for i in (7, 5, 3, 1))
_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(5, -1, -1))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in range(6, -1, -1))


@inlined
def _sum(x: Any, y: Any, z: Any, portable: bool) -> Any:
    """x·y + z."""
    return x * y + z if portable else fused(x, y, z)


@inlined
def _series(x: Any, coefficients: tuple[float, ...], portable: bool) -> Any:
    """By Horner's rule, from the highest power."""
    total = filled(coefficients[0])
    for coefficient in coefficients[1:]:
        total = _sum(total, x, coefficient, portable)
    return total


@inlined
def exp(x: Any, portable: bool = False) -> Any:
    """For x from −87 to 87."""
    k = nearest(x * (1 / _LN2))
    r = _sum(k, _LN2_HIGH - _LN2, _sum(k, -_LN2_HIGH, x, portable), portable)
    return _series(r, _EXP, portable) * power_of_two(k)


@inlined
def log(x: Any, portable: bool = False) -> Any:
    """For a normal, positive x."""
    k = exponent(x * math.sqrt(2))
    m = x * power_of_two(0 - k)
    s = (m - 1) / (m + 1)
    return _sum(k, _LN2, s * _series(s * s, _LOG, portable), portable)


@kernel
def on_circle(turn: Any) -> tuple[Any, Any]:
    """The cosine and the sine of 2π·(turn − 1/2), from those of half the angle. They are portable."""
    half = turn * math.pi - math.pi / 2
    sine, cosine = half * _series(half * half, _SINE, True), _series(half * half, _COSINE, True)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine
