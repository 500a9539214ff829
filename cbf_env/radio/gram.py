"""DVSINR by inverting A = I/ρ + TTᴴ, which is several times as fast as `subspace` in a network.

That loses a factor κ ≤ 1 + ρ·Σ‖t‖² of precision. So each kernel gives up on a slot where κ could
pass a limit, and leaves it to `subspace`. The argument `antennas` is a tuple of Nt zeros: its
length is part of its type, so the loops over antennas are compiled for their size.
"""

import math

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints
from .jit import helper, kernel

#: Past this, `subspace` is used, so that few sizes are ever compiled.
MOST_ANTENNAS = 8
_LIMIT = 1e7  # on κ, for rates to 1e-8
_LN2 = math.log(2.0)
Size = tuple[int, ...]


@helper
def _regularised_gram(
    local: Channels, users: Ints, bs: int, snr: float, antennas: Size, gram: Channels
) -> float:
    """Write one BS's A to gram (Nt, Nt), and return its trace."""
    trace = 0.0
    for i in range(len(antennas)):
        for j in range(i + 1):
            total = complex(1 / snr if i == j else 0.0)
            for cell in range(len(users)):
                if cell != bs:
                    total += local[cell, users[cell], i] * local[cell, users[cell], j].conjugate()
            gram[i, j], gram[j, i] = total, total.conjugate()
        trace += gram[i, i].real
    return trace


@helper
def _solve(matrix: Channels, own: Channels, antennas: Size, beam: Channels) -> None:
    """Invert a positive definite matrix in place (Gauss-Jordan), and write v = A⁻¹h."""
    size = len(antennas)
    for p in range(size):
        pivot, matrix[p, p] = 1 / matrix[p, p].real, 1.0
        for j in range(size):
            matrix[p, j] = complex(matrix[p, j].real * pivot, matrix[p, j].imag * pivot)
        for i in range(size):
            if i != p:
                factor, matrix[i, p] = matrix[i, p], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[p, j]
    for i in range(size):
        total = 0j
        for j in range(size):
            total += matrix[i, j] * own[j]
        beam[i] = total


@helper
def _heard(vector: Channels, beam: Channels, antennas: Size) -> float:
    """|tᴴv|²."""
    total = 0j
    for i in range(len(antennas)):
        total += vector[i].conjugate() * beam[i]
    return total.real**2 + total.imag**2


@helper
def _power(vector: Channels, antennas: Size) -> float:
    total = 0.0
    for i in range(len(antennas)):
        total += vector[i].real ** 2 + vector[i].imag ** 2
    return total


@helper
def _slot_rates(
    known: Channels,
    true: Channels,
    users: Ints,
    snr: float,
    antennas: Size,
    work: Channels,
    powers: Floats,
) -> bool:
    """Write each user's signal and its noise plus interference to powers (2, B)."""
    beam, largest = work[1, 0], 0.0
    for cell in range(len(users)):
        powers[1, cell] = 1.0
    for bs in range(len(users)):
        largest = max(
            largest, snr * _regularised_gram(known[bs], users, bs, snr, antennas, work[0])
        )
        _solve(work[0], known[bs, bs, users[bs]], antennas, beam)
        norm = _power(beam, antennas)
        scale = snr / norm if norm > 0 else 0.0
        for cell in range(len(users)):
            heard = scale * _heard(true[bs, cell, users[cell]], beam, antennas)
            if cell == bs:
                powers[0, cell] = heard
            else:
                powers[1, cell] += heard
    return largest < _LIMIT


@kernel
def dvsinr_rates(
    known: Channels,
    true: Channels,
    users: Ints,
    snr: float,
    antennas: Size,
    rates: Floats,
    done: Bools,
) -> None:
    """Write the rates (N, S, B) of S sets in each slot, and to done (N,) if they are accurate."""
    work = np.empty((2, len(antennas), len(antennas)), np.complex128)
    powers = np.empty((2, users.shape[2]))
    for slot in range(len(users)):
        done[slot] = True
        for index, served in enumerate(users[slot]):
            done[slot] &= _slot_rates(known[slot], true[slot], served, snr, antennas, work, powers)
            for cell in range(len(served)):
                rates[slot, index, cell] = math.log1p(powers[0, cell] / powers[1, cell]) / _LN2
