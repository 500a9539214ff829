"""Gauss-Markov fading from raw random bits, for networks, where drawing it dominates a slot.

Box and Muller's transform is written out in arithmetic that rounds alike on every platform, and
that the compiler vectorises. It takes about half the time of `standard_normal`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .jit import helper, kernel

_F = np.float32
_ATANH = tuple(_F(2 / power) for power in (9, 7, 5, 3, 1))
_SINE = tuple(_F((-1) ** (n // 2) / math.factorial(n)) for n in (11, 9, 7, 5, 3, 1))
_COSINE = tuple(_F((-1) ** (n // 2) / math.factorial(n)) for n in (12, 10, 8, 6, 4, 2, 0))
_ROOT_HALF = 0x3F3504F3  # √½ as the bits of a float32


@helper
def _polynomial(coefficients: tuple[_F, ...], x: _F) -> _F:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@helper
def rayleigh(word: np.uint32) -> _F:
    """√(−ln u), the size of a CN(0, 1), to single precision, with u uniform from 32 bits."""
    u = (_F(word) + _F(0.5)) * _F(2.0**-32)
    # u = m·2^e with m within √2 of 1, and ln m = 2·atanh((m − 1)/(m + 1)).
    bits = _F(u).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    return np.sqrt(_F(-exponent) * _F(math.log(2)) - s * _polynomial(_ATANH, s * s))  # type: ignore[no-any-return]


@helper
def on_circle(radius: _F, phase: np.uint32) -> tuple[_F, _F]:
    """The two parts of radius·e^{iθ}, to single precision, with θ = 2π·phase / 2³²."""
    half = _F(np.int32(phase)) * _F(math.pi * 2.0**-32)  # θ/2, within ±π/2
    sine, cosine = half * _polynomial(_SINE, half * half), _polynomial(_COSINE, half * half)
    return radius * (cosine * cosine - sine * sine), radius * _F(2) * sine * cosine


@kernel
def draw_fading(
    bits: NDArray[np.uint32], amplitudes: Floats, memory: float, before: Floats, now: Floats
) -> None:
    """h_t = a·h_{t−1} + √(1 − a²)·√gain·e_t, with a = memory and e_t ~ CN(0, 1).

    `before` and `now` (2M,) hold real and imaginary parts, and amplitudes (M,) is √gain. The bits
    (2M,) are the halves of little-endian 64-bit draws.
    """
    noise = np.empty((2, len(amplitudes)), np.float32)
    # A loop of single precision alone takes twice as many entries per instruction.
    for entry in range(len(amplitudes)):
        noise[0, entry], noise[1, entry] = on_circle(rayleigh(bits[2 * entry + 1]), bits[2 * entry])
    spread = math.sqrt(1.0 - memory * memory)
    for entry in range(len(amplitudes)):
        scale = spread * amplitudes[entry]
        now[2 * entry] = memory * before[2 * entry] + scale * noise[0, entry]
        now[2 * entry + 1] = memory * before[2 * entry + 1] + scale * noise[1, entry]
