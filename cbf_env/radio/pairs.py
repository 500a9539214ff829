"""Vectors of two antennas, which is what the networks have, in closed form.

A vector x has four real terms: |x₁|², |x₂|², Re(x₂x̄₁) and Im(x₂x̄₁). They are the entries of xxᴴ.
With the last two of v's doubled, |tᴴv|² is the sum of their products with t's. That takes four
operations in place of ten, but its error is about 10⁻¹⁶·‖t‖²‖v‖².
"""

from .jit import helper
from .lanes import Lanes, abs2, conj, imag, real


@helper
def terms_of(x1: Lanes, x2: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    mixed = x2 * conj(x1)
    return abs2(x1), abs2(x2), real(mixed), imag(mixed)


@helper
def solve_two(a11: Lanes, a22: Lanes, a21: Lanes, h1: Lanes, h2: Lanes) -> tuple[Lanes, Lanes]:
    """det(A)·A⁻¹h for a Hermitian A, by Cramer's rule. The h may be scalars."""
    return a22 * h1 - conj(a21) * h2, a11 * h2 - a21 * h1
