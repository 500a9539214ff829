"""The best of all sets under DVSINR with Nt = 2, for networks with very many of them.

Turn each BS's antenna axes so that its own user's h lies along the first. With every channel times
√ρ, the beam (I + TTᴴ)⁻¹h is then along (a, −x), for two sums over the other chosen users:

    a = 1 + Σ|t₂|²,    x = Σ t₂t̄₁.

With n = a² + |x|², a user with the channel t hears

    |tᴴw|² = |t₂|² + (|t₁|² − |t₂|²)·a²/n − Re(t₂t̄₁·x̄)·2a/n.

So four numbers per link serve all sets. The error is about 10⁻¹⁶·‖t‖² of the noise, so slots with
a stronger link than a limit are left to `rates`. Each lane holds one slot. Choice k of cell c has
the place c·K + k.
"""

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints
from .jit import helper, kernel
from .lanes import LANES, Lanes, aligned_zeros, load, spread, store, where

_STRONGEST = 1e9  # over the noise. With B ≤ 22, as the limit on sets has it, no product overflows.


@helper
def _add_cell(known: Floats, sums: Floats, places: Ints, cell: int, n_users: int) -> None:
    """sums[cell + 1] ← sums[cell] and one more user, for each place that can still be chosen."""
    n_places = len(places) * n_users
    for bs in range(len(places)):
        first, count = (places[bs], 1) if bs <= cell else (bs * n_users, n_users)
        for place in range(first, first + count):
            link, row = 4 * (place * n_places + places[cell]), 3 * (cell * n_places + place)
            for part in range(3):
                total = load(sums, row + part) + load(known, link + part)
                store(sums, row + 3 * n_places + part, total)


@helper
def _send(
    known: Floats, true: Floats, sums: Floats, served: Ints, sender: int, last: int, powers: Floats
) -> None:
    """Write one beam's signal to powers[2·sender], and add its leakage to powers[2·victim + 1].

    `sums` holds a and x from all cells but the last, whose choice has the place `last`.
    """
    links, row = 4 * served[sender] * (len(sums) // 3), 3 * served[sender]
    a = load(sums, row) + load(known, links + 4 * last)
    x_real = load(sums, row + 1) + load(known, links + 4 * last + 1)
    x_imag = load(sums, row + 2) + load(known, links + 4 * last + 2)
    share = a / (a * a + x_real * x_real + x_imag * x_imag)
    along, x_real, x_imag = a * share, x_real * (-2.0 * share), x_imag * (-2.0 * share)
    store(powers, 2 * sender, spread(0.0))
    for victim in range(len(served)):
        link, entry = links + 4 * served[victim], 2 * victim + (victim != sender)
        heard = load(powers, entry) + load(true, link) + load(true, link + 1) * x_real
        store(powers, entry, heard + load(true, link + 2) * x_imag + load(true, link + 3) * along)


@helper
def _score(powers: Floats, n_served: int) -> Lanes:
    """Π(1 + SINR)."""
    above, below = spread(1.0), spread(1.0)
    for victim in range(n_served):
        unwanted = load(powers, 2 * victim + 1)
        above, below = above * (load(powers, 2 * victim) + unwanted), below * unwanted
    return above / below


@helper
def _walk(
    known: Floats, true: Floats, present: Bools, sums: Floats, powers: Floats, work: Ints
) -> Lanes:
    """The first index, in C order, with the largest score. Users not `present` cost no work."""
    (n_bs, n_users), places, served = present.shape, work[0], work[1]
    for cell in range(n_bs):
        places[cell] = cell * n_users
    last_sums = sums[3 * (n_bs - 1) * present.size :]
    record, winner, changed, index = spread(0.0), spread(0.0), 0, 0.0
    while changed >= 0:
        n_served = 0
        for cell in range(n_bs - 1):
            if cell >= changed:
                _add_cell(known, sums, places, cell, n_users)
            served[n_served] = places[cell]
            n_served += present[cell, places[cell] - cell * n_users]
        for user in range(n_users):
            for victim in range(n_served + 1):
                store(powers[user], 2 * victim + 1, spread(1.0))
        for sender in range(n_served + 1):  # As the outer loop, its links stay in the cache.
            for user in range(n_users):
                last = served[n_served] = places[-1] + user
                count = n_served + present[-1, user]
                if sender < count:
                    _send(known, true, last_sums, served[:count], sender, last, powers[user])
        for user in range(n_users):
            score = _score(powers[user], n_served + present[-1, user])
            winner = where(score > record, index, winner)
            record = where(score > record, score, record)
            index += 1.0
        changed = n_bs - 2
        while changed >= 0 and places[changed] == (changed + 1) * n_users - 1:
            places[changed], changed = changed * n_users, changed - 1
        places[changed] += changed >= 0
    return winner


@kernel
def _search(
    known: Floats, true: Floats, present: Bools, sums: Floats, powers: Floats, best: Floats
) -> None:
    work = np.empty((2, len(present)), np.int64)
    store(best, 0, _walk(known, true, present, sums, powers, work))


def _links(channels: Channels, axes: Channels) -> Floats:
    """|t₂|², t₂t̄₁'s two parts and |t₁|² − |t₂|², from each place's BS to each place's user.

    From channels (n, B, B, K, 2) and unit vectors (n, B, K, 2), it is (B, K, B, K, 4, LANES).
    """
    t1, t2 = np.moveaxis(channels[:, :, None], 5, 0)
    e1, e2 = np.moveaxis(axes, 3, 0)[..., None, None]
    first, second = e1.conj() * t1 + e2.conj() * t2, e1 * t2 - e2 * t1
    mixed, across = second * first.conj(), np.abs(second) ** 2
    links = aligned_zeros(*first.shape[1:], 4)
    for part, values in enumerate((across, mixed.real, mixed.imag, np.abs(first) ** 2 - across)):
        links[..., part, : len(channels)] = np.moveaxis(values, 0, -1)
    return links


def _best_of_group(true: Channels, known: Channels) -> Ints:
    """For at most LANES slots, with channels times √ρ."""
    n_slots, n_bs, _, n_users, _ = true.shape
    own = np.einsum("nbbka->nbka", known)
    norms = np.linalg.norm(own, axis=3, keepdims=True)
    axes = own / np.where(norms > 0, norms, 1.0)  # With no axes, a BS sends nothing.
    heard, spared = _links(true, axes), _links(known, axes)
    spared[range(n_bs), :, range(n_bs)] = 0.0
    present = np.asarray(true.any(axis=(0, 1, 4)) | known.any(axis=(0, 1, 4)))
    sums, best = aligned_zeros(3 * n_bs * present.size), aligned_zeros(1)
    sums[: 3 * present.size : 3] = 1.0
    tables = spared.reshape(-1, LANES), heard.reshape(-1, LANES)
    _search(*tables, present, sums, aligned_zeros(n_users, 2 * n_bs), best)
    return best[0, :n_slots].astype(np.int64)


def best_indices(true: Channels, estimate: Channels | None, snr: float) -> Ints:
    """The best set's index (N,) in C order, or −1 for a slot that is past the limit."""
    true, known = (snr**0.5 * each for each in (true, true if estimate is None else estimate))
    strongest = np.maximum(np.abs(true), np.abs(known)).max(axis=(1, 2, 3, 4))
    slots, best = np.flatnonzero(strongest < _STRONGEST**0.5), np.full(len(true), -1)
    for first in range(0, len(slots), LANES):
        group = slots[first : first + LANES]
        best[group] = _best_of_group(true[group], known[group])
    return best
