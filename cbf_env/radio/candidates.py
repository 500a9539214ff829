"""Candidate sets: each BS lists L of its users, and a set takes one entry from every list."""

import numpy as np

from ..arrays import Bools, Ints
from ..errors import TooLarge
from .jit import kernel

MAX_CANDIDATES = 5_000_000


def check_candidates(n_listed: int, n_bs: int, advice: str) -> None:
    if n_listed**n_bs > MAX_CANDIDATES:
        raise TooLarge(
            f"A table of {n_listed:,}^{n_bs} candidate sets is past the limit of "
            f"{MAX_CANDIDATES:,}. {advice}"
        )


def full_lists(n_slots: int, n_bs: int, n_users: int) -> Ints:
    """Every user, in order: (N, B, K)."""
    return np.tile(np.arange(n_users, dtype=np.int64), (n_slots, n_bs, 1))


@kernel
def look_up(lists: Ints, actions: Ints, users: Ints) -> int:
    """Write the users (N, B) of set indices (N, 1), or of list positions (N, B).

    lists is (N, B, L), or (1, B, L) for all slots. Returns the first slot out of range, or −1.
    """
    _, n_bs, n_listed = lists.shape
    for slot in range(len(actions)):
        rest = 0
        for cell in range(n_bs - 1, -1, -1):
            if cell == n_bs - 1 or actions.shape[1] > 1:
                if rest != 0:
                    return slot
                rest = actions[slot, min(cell, actions.shape[1] - 1)]
            users[slot, cell] = lists[min(slot, len(lists) - 1), cell, rest % n_listed]
            rest //= n_listed
        if rest != 0:
            return slot
    return -1


def chosen_users(lists: Ints, actions: Ints) -> Ints:
    """The users (N, B) in the sets `actions` (N,), for lists (N, B, L) or one slot's (B, L)."""
    users = np.empty((len(actions), lists.shape[-2]), np.int64)
    look_up(lists.reshape(-1, *lists.shape[-2:]), actions.reshape(-1, 1).copy(), users)
    return users


def first_places(lists: Ints) -> Ints:
    """Where in its list each entry first stands: (N, B, L)."""
    places: Ints = (lists[..., :, None] == lists[..., None, :]).argmax(axis=-1)
    return places


@kernel
def _mark_first_mentions(lists: Ints, active: Bools, first: Bools) -> None:
    for slot in range(len(lists)):
        for cell in range(lists.shape[1]):
            seen, idle_seen = np.zeros(active.shape[2], np.bool_), False
            for position in range(lists.shape[2]):
                user = lists[slot, cell, position]
                is_active = active[slot, cell, user]
                first[slot, cell, position] = not seen[user] if is_active else not idle_seen
                seen[user], idle_seen = True, idle_seen or not is_active


def first_mentions(lists: Ints, active: Bools | None = None) -> Bools:
    """True where a list entry repeats no earlier one: (N, B, L).

    Users who are not `active` (N, B, K) all count as the same one.
    """
    first = np.empty(lists.shape, np.bool_)
    if active is None:
        active = np.ones((*lists.shape[:2], lists.max() + 1), np.bool_)
    _mark_first_mentions(np.ascontiguousarray(lists), active, first)
    return first
