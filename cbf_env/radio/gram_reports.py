"""VSINR and priced reports on swaps, by the shortcut of `gram`. Each lane holds one BS of one slot.

For the base set, a BS has A = I/ρ + Σ ttᴴ over the other cells' users. A swap in another cell
changes one term of that, and a swap in its own cell changes h. VSINR's ρg is hᴴA⁻¹h.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints, Reports
from .gram import Size
from .jit import helper, kernel
from .lanes import (
    LANES,
    Lanes,
    abs2,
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
from .ldl import solve_backward, solve_forward
from .metrics import PRICED, Formula, clipped, leakage_cost
from .pairs import solve_two
from .subspace import column_power

_LIMIT = 1e9  # on κ, for reports in float32
_PRICED_LIMIT = 1e7  # A leakage is a small part of the beam, so it needs the beam more exactly.


class _Stations(NamedTuple):
    """What `LANES` BSs know, and their scratch memory. Shapes leave out the lanes."""

    channels_at: Ints  # (): where the BS's own part begins in the flat channels
    reports_at: Ints  # (): and in the flat reports
    base_at: Ints  # (B,): where its channel to each user of the base set begins
    is_own: Floats  # (B,): 1 for the BS's own cell, and otherwise 0
    own: Floats  # (1, Nt): the base set's h
    victims: Floats  # (B, Nt): the base set's t for each cell, or 0 for the BS's own
    coming: Floats  # (1, Nt): the t that a swap brings, or 0 in the own cell
    whole: Floats  # (Nt, Nt): the lower triangle of the base set's A
    kept: Floats  # (Nt, Nt): the same without the term of the cell that swaps
    lower: Floats  # (Nt, Nt): the same with the term that comes, for `ldl`
    pivots: Floats  # (Nt,)
    beam: Floats  # (1, Nt)


@helper
def _read_base(work: _Stations, channels: Channels, bases: Ints, first: int, size: int) -> None:
    """Put the BSs from `first` on in the lanes. Lanes past the last BS repeat it."""
    _, n_bs, _, n_users, _ = channels.shape
    for lane in range(LANES):
        station = min(first + lane, bases.size - 1)
        slot, bs = divmod(station, n_bs)
        start = station * n_bs * n_users
        work.channels_at[lane], work.reports_at[lane] = start * size, start
        for cell in range(n_bs):
            work.is_own[cell, lane] = cell == bs
            work.base_at[cell, lane] = (start + cell * n_users + bases[slot, cell]) * size
    for cell in range(n_bs):
        is_own = load(work.is_own, cell) > 0.0
        for i in range(size):
            entry = gather(channels, work.base_at[cell], i)
            store(work.own, (0, i), where(is_own, entry, load(work.own, (0, i))))
            store(work.victims, (cell, i), where(is_own, spread(0j), entry))


@helper
def _add_term(old: Floats, sign: float, vectors: Floats, row: int, size: int, new: Floats) -> None:
    """new ← old ± ttᴴ, in the lower triangle, for t = vectors[row]."""
    for i in range(size):
        for j in range(i + 1):
            left, right = sign * load(vectors, (row, i)), conj(load(vectors, (row, j)))
            store(new, (i, j), multiply_add(left, right, load(old, (i, j))))


@helper
def _heard(beam: Floats, vectors: Floats, row: int, size: int) -> Lanes:
    """|tᴴv|², for t = vectors[row]. It is `subspace.inner` with a size that can be a constant."""
    total = spread(0j)
    for i in range(size):
        total = multiply_add(conj(load(vectors, (row, i))), load(beam, (0, i)), total)
    return abs2(total)


@helper
def _priced(work: _Stations, cell: int, form: Lanes, rule: Formula, size: int) -> Lanes:
    """The priced g of a swap in `cell`, with form = hᴴv."""
    solve_backward(work.lower, work.pivots, work.beam, size)
    norm = column_power(work.beam, 0)
    scale = where(norm > 0.0, rule.snr / norm, 0.0)
    price = rule.price * scale
    product = 1.0 + price * _heard(work.beam, work.coming, 0, size)
    for other in range(len(work.victims)):
        if other != cell:
            product *= 1.0 + price * _heard(work.beam, work.victims, other, size)
    return (1.0 + scale * form * form) / leakage_cost(product, rule)


@helper
def _swapped(
    work: _Stations, channels: Channels, cell: int, at: int, i: int
) -> tuple[Lanes, Lanes]:
    """Entry i of h, and of the t that comes, when the user whose channel is `at` swaps in."""
    is_own, new = load(work.is_own, cell) > 0.0, gather(channels, work.channels_at, at + i)
    return where(is_own, new, load(work.own, (0, i))), where(is_own, spread(0j), new)


@helper
def _form(
    work: _Stations, channels: Channels, cell: int, at: int, size: int
) -> tuple[Lanes, Lanes]:
    """hᴴA⁻¹h and A's trace after a swap. It leaves what `_priced` needs."""
    for i in range(size):
        own, coming = _swapped(work, channels, cell, at, i)
        store(work.beam, (0, i), own)
        store(work.coming, (0, i), coming)
    _add_term(work.kept, 1.0, work.coming, 0, size, work.lower)
    trace = spread(0.0)
    for i in range(size):
        trace += real(load(work.lower, (i, i)))
    return solve_forward(work.lower, work.pivots, work.beam, size), trace


@helper
def _form_of_two(work: _Stations, channels: Channels, cell: int, at: int) -> tuple[Lanes, Lanes]:
    """The same two numbers for two antennas, without going through memory."""
    (h1, t1), (h2, t2) = (
        _swapped(work, channels, cell, at, 0),
        _swapped(work, channels, cell, at, 1),
    )
    a11 = real(load(work.kept, (0, 0))) + abs2(t1)
    a22 = real(load(work.kept, (1, 1))) + abs2(t2)
    a21 = multiply_add(t2, conj(t1), load(work.kept, (1, 0)))
    v1, v2 = solve_two(a11, a22, a21, h1, h2)
    return real(conj(h1) * v1 + conj(h2) * v2) / (a11 * a22 - abs2(a21)), a11 + a22


@helper
def _fill(work: _Stations, channels: Channels, rule: Formula, size: int, out: Reports) -> Lanes:
    """Write the BSs' g, and return the largest trace of any of their A."""
    _, n_bs, _, n_users, _ = channels.shape
    for i in range(size):
        for j in range(i + 1):
            store(work.whole, (i, j), spread(complex(1 / rule.snr if i == j else 0.0)))
    for cell in range(n_bs):
        _add_term(work.whole, 1.0, work.victims, cell, size, work.whole)
    largest = spread(0.0)
    for cell in range(n_bs):
        _add_term(work.whole, -1.0, work.victims, cell, size, work.kept)
        for swap in range(cell * n_users, (cell + 1) * n_users):
            if size == 2 and rule.code != PRICED:
                form, trace = _form_of_two(work, channels, cell, swap * size)
            else:
                form, trace = _form(work, channels, cell, swap * size, size)
            if rule.code == PRICED:
                metric = _priced(work, cell, form, rule, size)
            else:
                metric = form * (1 / rule.snr)
            scatter(out, work.reports_at, swap, clipped(metric))
            largest = where(trace > largest, trace, largest)
    return largest


@kernel
def swap_reports(
    channels: Channels, bases: Ints, rule: Formula, antennas: Size, out: Reports, done: Bools
) -> None:
    """Write g to out (N, B, B, K), and to done (N,) whether a slot's are accurate."""
    size, n_bs = len(antennas), bases.shape[1]
    offsets, reals = np.empty((2 + n_bs, LANES), np.int64), np.empty((1 + size + n_bs, LANES))
    vectors = np.empty((3 + 3 * size + n_bs, size, 2, LANES))
    work = _Stations(
        channels_at=offsets[0],
        reports_at=offsets[1],
        base_at=offsets[2:],
        is_own=reals[1 + size :],
        pivots=reals[1 : 1 + size],
        own=vectors[:1],
        coming=vectors[1:2],
        beam=vectors[2:3],
        whole=vectors[3 : 3 + size],
        kept=vectors[3 + size : 3 + 2 * size],
        lower=vectors[3 + 2 * size : 3 + 3 * size],
        victims=vectors[3 + 3 * size :],
    )
    limit = _PRICED_LIMIT if rule.code == PRICED else _LIMIT
    for slot in range(len(done)):
        done[slot] = True
    for first in range(0, bases.size, LANES):
        _read_base(work, channels, bases, first, size)
        store(reals, 0, _fill(work, channels, rule, size, out))
        for station in range(first, min(first + LANES, bases.size)):
            slot, bs = divmod(station, n_bs)
            done[slot] &= rule.snr * reals[0, station - first] < limit
            base, table = bases[slot], out[slot, bs]
            for cell in range(n_bs):  # These are one report, so must not differ by rounding.
                table[cell, base[cell]] = table[bs, base[bs]]
