"""Solving Av = h for a positive definite A in each lane, by the factorisation A = LDLᴴ."""

from ..arrays import Floats
from .jit import helper
from .lanes import Lanes, abs2, conj, load, multiply_add, real, spread, store


@helper
def solve_forward(lower: Floats, pivots: Floats, beam: Floats, size: int) -> Lanes:
    """Factorise, and turn h in beam (1, Nt) into (LD)⁻¹h. Returns hᴴA⁻¹h.

    lower (Nt, Nt) holds A's lower triangle, which becomes LD. pivots (Nt,) gets D⁻¹.
    """
    form = spread(0.0)
    for i in range(size):
        rest = load(beam, (0, i))
        for j in range(i + 1):
            entry = load(lower, (i, j))
            for m in range(j):
                scaled = conj(load(lower, (j, m))) * (0.0 - load(pivots, m))
                entry = multiply_add(load(lower, (i, m)), scaled, entry)
            store(lower, (i, j), entry)
            if j < i:
                rest = rest - entry * load(beam, (0, j))
            else:
                store(pivots, i, 1.0 / real(entry))
        store(beam, (0, i), rest * load(pivots, i))
        form += abs2(rest) * load(pivots, i)
    return form


@helper
def solve_backward(lower: Floats, pivots: Floats, beam: Floats, size: int) -> None:
    """After `solve_forward`, turn beam into v."""
    for i in range(size - 2, -1, -1):
        rest = spread(0j)
        for j in range(i + 1, size):
            rest = multiply_add(conj(load(lower, (j, i))), load(beam, (0, j)), rest)
        store(beam, (0, i), load(beam, (0, i)) - rest * load(pivots, i))
