"""DVSINR by inverting A = I/ρ + TTᴴ, which is several times as fast as `subspace` in a network.

That loses a factor κ ≤ 1 + ρ·Σ‖t‖² of precision. So each kernel gives up on a slot where κ could
pass a limit, and leaves it to `subspace`. The argument `antennas` is a tuple of Nt zeros: its
length is part of its type, so the loops over antennas are compiled for their size.
"""

import math

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints, Reports
from .jit import helper, kernel
from .lanes import (
    LANES,
    Lanes,
    abs2,
    any_lane,
    conj,
    gather,
    load,
    multiply_add,
    real,
    scatter,
    spread,
    store,
    where,
)
from .metrics import PRICED, Formula, clipped, leakage_cost
from .subspace import inner

#: Past this, `subspace` is used, so that few sizes are ever compiled.
MOST_ANTENNAS = 8
_REPORT_LIMIT, _RATE_LIMIT = 1e9, 1e7  # on κ, for reports in float32 and rates to 1e-8
_PRICED_LIMIT = 1e7  # A leakage is a small part of the beam, so it needs the beam more exactly.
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
def _solve(matrix: Channels, own: Channels, antennas: Size, beam: Channels) -> float:
    """Invert a positive definite matrix in place (Gauss-Jordan), write v = A⁻¹h, and return hᴴv."""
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
    form = 0.0
    for i in range(size):
        total = 0j
        for j in range(size):
            total += matrix[i, j] * own[j]
        beam[i] = total
        form += (own[i].conjugate() * total).real
    return form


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
def _lanes_inner(vectors: Floats, row: int, other: Channels, antennas: Size) -> Lanes:
    """xᴴy, for each lane's x in one row of vectors, and an ordinary y."""
    total = spread(0j)
    for i in range(len(antennas)):
        total = multiply_add(conj(load(vectors, (row, i))), other[i], total)
    return total


@helper
def _swapped_beams(
    inverse: Channels, beam: Channels, is_own: bool, antennas: Size, vectors: Floats
) -> tuple[Lanes, Lanes]:
    """From a new user's channel t in vectors[0], write v to vectors[1]. Returns hᴴv and ‖v‖².

    A lacks the cell's base user, and beam = A⁻¹h. In the BS's own cell, t is h and v = A⁻¹t.
    Elsewhere t joins A, and by Sherman-Morrison v = A⁻¹h − A⁻¹t · tᴴA⁻¹h / (1 + tᴴA⁻¹t).
    """
    form, norm, heard = spread(0.0), spread(0.0), _lanes_inner(vectors, 0, beam, antennas)
    for i in range(len(antennas)):
        solved = spread(0j)
        for j in range(len(antennas)):
            solved = multiply_add(load(vectors, (0, j)), inverse[i, j], solved)
        store(vectors, (1, i), solved)
        form += real(conj(load(vectors, (0, i))) * solved)
    share = 1.0 / (1.0 + form)
    for i in range(len(antennas)):
        if not is_own:
            store(vectors, (1, i), beam[i] - load(vectors, (1, i)) * (heard * share))
        norm += abs2(load(vectors, (1, i)))
    return form if is_own else 0.0 - abs2(heard) * share, norm


@helper
def _priced(
    local: Channels,
    base: Ints,
    bs: int,
    cell: int,
    norm: Lanes,
    form: Lanes,
    rule: Formula,
    antennas: Size,
    vectors: Floats,
) -> Lanes:
    """The priced g of the beams in vectors[1], with form = hᴴv."""
    scale, product = where(norm > 0.0, rule.snr / norm, 0.0), spread(1.0)
    price = rule.price * scale
    for other in range(len(base)):
        if other != bs and other != cell:
            heard = _lanes_inner(vectors, 1, local[other, base[other]], antennas)
            product *= 1.0 + price * abs2(heard)
    if cell != bs:
        product *= 1.0 + price * abs2(inner(vectors, 0, vectors, 1))
    return (1.0 + scale * form * form) / leakage_cost(product, rule)


@helper
def _station_swaps(
    local: Channels,
    base: Ints,
    bs: int,
    rule: Formula,
    antennas: Size,
    work: Channels,
    vectors: Floats,
    offsets: Ints,
    table: Reports,
) -> bool:
    """Write one BS's g to table (B, K), a cell's users at a time. VSINR's ρg is hᴴv."""
    gram, inverse, beam, own = work[0], work[1], work[2, 0], local[bs, base[bs]]
    condition = rule.snr * _regularised_gram(local, base, bs, rule.snr, antennas, gram)
    loss = condition / (_PRICED_LIMIT if rule.code == PRICED else _REPORT_LIMIT)
    accurate, n_users = loss < 1, local.shape[1]
    for cell in range(len(base)):
        leaving, share = local[cell, base[cell]], 0.0 if cell == bs else 1.0
        for i in range(len(antennas)):
            for j in range(len(antennas)):
                inverse[i, j] = gram[i, j] - share * leaving[i] * leaving[j].conjugate()
        without = share * _solve(inverse, own, antennas, beam)
        for first in range(0, n_users, LANES):
            for i in range(len(antennas)):
                store(vectors, (0, i), gather(local[cell], offsets[0, first // LANES], i))
            form, norm = _swapped_beams(inverse, beam, cell == bs, antennas, vectors)
            form += without
            # Otherwise the difference has cancelled.
            accurate &= not any_lane(without * loss > form)
            metric = form * (1 / rule.snr)
            if rule.code == PRICED:
                metric = _priced(local, base, bs, cell, norm, form, rule, antennas, vectors)
            scatter(table[cell], offsets[1, first // LANES], 0, clipped(metric))
    for cell in range(len(base)):  # These are one report, so must not differ by rounding.
        table[cell, base[cell]] = table[bs, base[bs]]
    return accurate


@kernel
def swap_reports(
    channels: Channels, bases: Ints, rule: Formula, antennas: Size, out: Reports, done: Bools
) -> None:
    """Write the VSINR or priced g to out (N, B, B, K), and to done (N,) whether it is accurate."""
    size, n_users = len(antennas), out.shape[3]
    work, vectors = np.empty((3, size, size), np.complex128), np.empty((2, size, 2, LANES))
    offsets = np.empty((2, -(-n_users // LANES), LANES), np.int64)
    for lane in range(offsets[0].size):  # Lanes past the last user repeat it.
        user = min(lane, n_users - 1)
        offsets[0].flat[lane], offsets[1].flat[lane] = user * size, user
    for slot in range(len(bases)):
        done[slot] = True
        for bs in range(bases.shape[1]):
            local, table = channels[slot, bs], out[slot, bs]
            done[slot] &= _station_swaps(
                local, bases[slot], bs, rule, antennas, work, vectors, offsets, table
            )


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
    return largest < _RATE_LIMIT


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
