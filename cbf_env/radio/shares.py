"""BSs that send with a share of their power."""

import math

from ..arrays import Channels, Floats, Ints
from .jit import kernel


@kernel
def read_shares(entries: Floats, n_users: int, users: Ints, shares: Floats) -> int:
    """Clip the first K of entries (N, B, ≥ K) to 0 to 1. Write where the first largest is to users
    (N, B), and its value to shares. Returns the first BS with a NaN among its entries, or −1.
    """
    for slot in range(len(entries)):
        for bs in range(entries.shape[1]):
            user, share = 0, 0.0
            for place in range(entries.shape[2]):
                entry = entries[slot, bs, place]
                if math.isnan(entry):
                    return bs
                if place < n_users and min(entry, 1.0) > share:
                    user, share = place, min(entry, 1.0)
            users[slot, bs], shares[slot, bs] = user, share
    return -1


@kernel
def served_links(
    true: Channels, known: Channels, users: Ints, shares: Floats, heard: Channels, seen: Channels
) -> None:
    """Write the channels (N, B, B, 1, Nt) on which full power gives the rates of shares (N, B).

    Beams are made from `seen`, which is `known` but for a zero at each silent BS's user. They
    arrive through `heard`, which is √share_j · `true` from each BS j.
    """
    n_slots, n_bs, _, _, n_antennas = true.shape
    for slot in range(n_slots):
        for bs in range(n_bs):
            amplitude = math.sqrt(shares[slot, bs])
            for cell in range(n_bs):
                user, is_served = users[slot, cell], shares[slot, cell] > 0
                for antenna in range(n_antennas):
                    link = slot, bs, cell, user, antenna
                    heard[slot, bs, cell, 0, antenna] = amplitude * true[link]
                    seen[slot, bs, cell, 0, antenna] = known[link] if is_served else 0j
