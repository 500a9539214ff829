"""The best of all sets under DVSINR with Nt = 2, for networks with very many of them.

Turn each BS's antenna axes so that its own user's h lies along the first. With every channel times
√ρ, the beam (I + TTᴴ)⁻¹h is then along (a, −x), for two sums over the other chosen users:

    a = 1 + Σ|t₂|²,    x = Σ t₂t̄₁.

With n = a² + |x|², a user with the channel t hears

    |tᴴw|² = |t₂|² + (|t₁|² − |t₂|²)·a²/n − Re(t₂t̄₁·x̄)·2a/n.

So four numbers per link serve all sets. The error is about 10⁻¹⁶·‖t‖² of the noise, so slots with
a stronger link than a limit are left to `rates`. Each lane holds one slot. Choice k of cell c has
the place c·K + k.

Most sets are far from the best, and a few of their beams show it. Further beams only add
interference, and no signal exceeds ‖h‖², so a set is dropped once that bound is below the record.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints, own_power
from .jit import helper, large_kernel
from .lanes import LANES, Lanes, aligned_zeros, any_lane, load, spread, store, where

_STRONGEST = 1e9  # over the noise. With B ≤ 22, as the limit on sets has it, no product overflows.
_FIRST_BEAMS = 3  # With fewer, the bound seldom drops a set in all lanes at once.
_SAFETY = 1.0001  # The bound is raised by this, which is far more than any rounding.


class _Tables(NamedTuple):
    """Links among P = B·K places, and scratch memory. Shapes leave out the lanes."""

    known: Floats  # (P·P·4,): what the beams are made from
    true: Floats  # (P·P·4,): what the users hear
    alone: Floats  # (P,): ‖h‖²
    sums: Floats  # (3B,): each sender's a and x, from all cells but the last
    signal: Floats  # (B,)
    unwanted: Floats  # (B,)
    choices: Ints  # (B,), no lanes: each cell's choice in the set that is tried
    served: Ints  # (B,), no lanes: the places of those that are present


@helper
def _sum_victims(tables: _Tables, victims: Ints, place: int, sender: int) -> None:
    """Write one sender's row of `sums`."""
    links = 4 * place * len(tables.alone)
    a, x_real, x_imag = spread(1.0), spread(0.0), spread(0.0)
    for victim in victims:
        a += load(tables.known, links + 4 * victim)
        x_real += load(tables.known, links + 4 * victim + 1)
        x_imag += load(tables.known, links + 4 * victim + 2)
    store(tables.sums, 3 * sender, a)
    store(tables.sums, 3 * sender + 1, x_real)
    store(tables.sums, 3 * sender + 2, x_imag)


@helper
def _send(tables: _Tables, served: Ints, sender: int, last: int) -> None:
    """Write one beam's signal, and add its leakage. The last cell's choice has the place `last`."""
    known, true, sums = tables.known, tables.true, tables.sums
    links = 4 * served[sender] * len(tables.alone)
    a = load(sums, 3 * sender) + load(known, links + 4 * last)
    x_real = load(sums, 3 * sender + 1) + load(known, links + 4 * last + 1)
    x_imag = load(sums, 3 * sender + 2) + load(known, links + 4 * last + 2)
    share = a / (a * a + x_real * x_real + x_imag * x_imag)
    along, x_real, x_imag = a * share, x_real * (-2.0 * share), x_imag * (-2.0 * share)
    for victim in range(len(served)):
        link = links + 4 * served[victim]
        heard = load(true, link) + load(true, link + 1) * x_real
        heard = heard + load(true, link + 2) * x_imag + load(true, link + 3) * along
        if victim == sender:
            store(tables.signal, victim, heard)
        else:
            store(tables.unwanted, victim, load(tables.unwanted, victim) + heard)


@helper
def _bound(tables: _Tables, served: Ints, n_sent: int) -> Lanes:
    """The most that Π(1 + SINR) can be, given the first beams. Given all, it is exact."""
    above, below = spread(1.0), spread(1.0)
    for victim in range(len(served)):
        unwanted = load(tables.unwanted, victim)
        if victim < n_sent:
            signal = load(tables.signal, victim)
        else:
            signal = load(tables.alone, served[victim])
        above, below = above * (signal + unwanted), below * unwanted
    return above / below


@helper
def _walk(tables: _Tables, present: Bools, n_last: int) -> tuple[Lanes, Lanes]:
    """The first index, in C order, with the largest score, and that score.

    The last cell has only its first `n_last` choices. Users not `present` cost no work. The walk
    goes backwards, since sets with many silent BSs come last and soon give a high record.
    """
    (n_bs, n_users), choices, served = present.shape, tables.choices, tables.served
    record, winner = spread(0.0), spread(0.0)
    for cell in range(n_bs):
        choices[cell] = n_users - 1
    index = float(n_users ** (n_bs - 1) * n_last)
    changed = 0
    while changed >= 0:
        n_before = 0
        for cell in range(n_bs - 1):
            served[n_before] = cell * n_users + choices[cell]
            n_before += present[cell, choices[cell]]
        n_summed = 0
        for user in range(n_last - 1, -1, -1):
            index -= 1.0
            last = served[n_before] = (n_bs - 1) * n_users + user
            own = served[: n_before + present[-1, user]]
            for victim in range(len(own)):
                store(tables.unwanted, victim, spread(1.0))
            score = spread(1.0)
            for sender in range(len(own)):
                if sender >= n_summed:
                    _sum_victims(tables, served[:n_before], own[sender], sender)
                    n_summed = min(sender + 1, n_before)
                _send(tables, own, sender, last)
                if sender + 1 >= min(_FIRST_BEAMS, len(own)):
                    score = _bound(tables, own, sender + 1)
                    if not any_lane(score * _SAFETY > record):
                        break
            winner = where(record > score, winner, index)
            record = where(record > score, record, score)
        changed = n_bs - 2
        while changed >= 0 and choices[changed] == 0:
            choices[changed], changed = n_users - 1, changed - 1
        if changed >= 0:
            choices[changed] -= 1
    return winner, record


@large_kernel
def _search(tables: _Tables, present: Bools, n_last: int, best: Floats) -> None:
    winner, record = _walk(tables, present, n_last)
    store(best, 0, winner)
    store(best, 1, record)


def _links(channels: Channels, axes: Channels) -> Floats:
    """|t₂|², t₂t̄₁'s two parts and |t₁|² − |t₂|², from each place's BS to each place's user.

    Channels (LANES, B, B, K, 2) and unit vectors (LANES, B, K, 2) give (B, K, B, K, 4, LANES).
    """
    t1, t2 = np.moveaxis(channels[:, :, None], 5, 0)
    e1, e2 = np.moveaxis(axes, 3, 0)[..., None, None]
    first, second = e1.conj() * t1 + e2.conj() * t2, e1 * t2 - e2 * t1
    mixed, across = second * first.conj(), np.abs(second) ** 2
    links = aligned_zeros(*first.shape[1:], 4)
    for part, values in enumerate((across, mixed.real, mixed.imag, np.abs(first) ** 2 - across)):
        links[..., part, :] = np.moveaxis(values, 0, -1)
    return links


def _search_lanes(true: Channels, known: Channels, n_last: int) -> tuple[Ints, Floats]:
    """`_walk`'s indices and scores for at most LANES slots, with channels times √ρ."""
    n_slots, n_bs = true.shape[:2]
    is_exact, lanes = np.array_equal(true, known), np.arange(LANES) % n_slots
    true, known = true[lanes], known[lanes]  # Spare lanes repeat slots.
    own = np.einsum("nbbka->nbka", known)
    norms = np.linalg.norm(own, axis=3, keepdims=True)
    axes = own / np.where(norms > 0, norms, 1.0)  # With no axes, a BS sends nothing.
    spared = _links(known, axes)
    # A BS does not spare its own user. The fourth number is its signal, which `heard` needs.
    spared[range(n_bs), :, range(n_bs), :, :3] = 0.0
    heard = spared if is_exact else _links(true, axes)
    tables = _Tables(
        known=spared.reshape(-1, LANES),
        true=heard.reshape(-1, LANES),
        alone=np.ascontiguousarray(own_power(true).reshape(LANES, -1).T),
        sums=aligned_zeros(3 * n_bs),
        signal=aligned_zeros(n_bs),
        unwanted=aligned_zeros(n_bs),
        choices=np.empty(n_bs, np.int64),
        served=np.empty(n_bs, np.int64),
    )
    present = np.asarray(true.any(axis=(0, 1, 4)) | known.any(axis=(0, 1, 4)))
    best = aligned_zeros(2)
    _search(tables, present, n_last, best)
    return best[0, :n_slots].astype(np.int64), best[1, :n_slots]


def _by_last_choice(channels: Channels) -> Channels:
    """K copies of each slot. In the k-th, the last cell's choice k stands first."""
    n_slots, n_bs, _, n_users, _ = channels.shape
    copies = channels.repeat(n_users, axis=0)
    copies[:, :, -1, 0] = channels[:, :, -1].swapaxes(1, 2).reshape(n_slots * n_users, n_bs, 2)
    return copies


def _best_of_group(true: Channels, known: Channels) -> Ints:
    """The best set's index in each of at most LANES slots. Few slots get K lanes each."""
    n_slots, n_users = len(true), true.shape[3]
    if n_slots * n_users > LANES:
        return _search_lanes(true, known, n_users)[0]
    before, scores = _search_lanes(_by_last_choice(true), _by_last_choice(known), 1)
    last = scores.reshape(n_slots, n_users).argmax(axis=1)
    indices: Ints = before.reshape(n_slots, n_users)[range(n_slots), last] * n_users + last
    return indices


def best_sets(true: Channels, estimate: Channels | None, snr: float) -> Ints:
    """Users (N, B) with the largest sum rate, or −1 throughout a slot that is past the limit."""
    n_slots, n_bs, _, n_users, _ = true.shape
    true, known = (snr**0.5 * each for each in (true, true if estimate is None else estimate))
    sizes = np.maximum(np.abs(true), np.abs(known))
    # The BSs that are heard best send first, since their beams tighten the bound most.
    order = np.argsort(-np.log1p(sizes).sum(axis=(2, 3, 4)), axis=1)
    slots = np.flatnonzero(sizes.max(axis=(1, 2, 3, 4)) < _STRONGEST**0.5)
    users = np.full((n_slots, n_bs), -1)
    for first in range(0, len(slots), LANES):
        group = slots[first : first + LANES]
        ordered = group[:, None, None], order[group, :, None], order[group, None, :]
        indices = _best_of_group(true[ordered], known[ordered])
        chosen = np.unravel_index(indices, [n_users] * n_bs)
        users[group[:, None], order[group]] = np.stack(chosen, axis=1)
    return users
