"""Sorting the users of a flat axis into cells."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Channels, Floats, Ints
from ...errors import InputError
from .slots import SlotReader

_SAMPLE_SLOTS, _SAMPLE_ENTRIES = 64, 2**24


def sampled_powers(reader: SlotReader, slots: range) -> Floats:
    """|h|², (S, B, U, Nt), in some slots that are spread through these."""
    entries = reader.sizes["bs"] * reader.n_people * reader.n_antennas
    most = max(1, min(_SAMPLE_SLOTS, _SAMPLE_ENTRIES // entries))
    spread = slots[:: math.ceil(len(slots) / most)]
    pieces = [(slots.start, slots.stop)] if spread == slots else [(s, s + 1) for s in spread]
    powers: Floats = np.abs(np.concatenate([reader.read(*piece) for piece in pieces])) ** 2
    return powers


def strongest_cells(reader: SlotReader) -> Ints:
    """(drops, U): each user's strongest BS."""
    length = reader.drop_length
    drops = (range(start, start + length) for start in range(0, reader.n_slots, length))
    return np.array(
        [sampled_powers(reader, drop).sum(axis=(0, 3)).argmax(axis=0) for drop in drops]
    )


def cells_of(serving: ArrayLike, reader: SlotReader) -> Ints:
    """(1, U), or (drops, U) if users change: each user's BS, counted from 0."""
    n_bs, n_people, values = reader.sizes["bs"], reader.n_people, np.squeeze(serving)
    n_drops = math.prod(reader.sizes[axis] for axis in reader.drops or reader.folded[:1])
    if values.shape != (n_drops, n_people) and values.shape == (n_people, n_drops):
        values = values.T
    if values.shape not in ((n_people,), (n_drops, n_people)) or values.dtype.kind not in "iuf":
        raise InputError(
            f"serving needs a number for each of the {n_people} users, or {n_drops} rows of them, "
            f"but has {values.dtype.name} of shape {values.shape}. Give those, or --serving auto."
        )
    firsts = [first for first in (0, 1) if np.isin(values, range(first, first + n_bs)).all()]
    if len(firsts) != 1:
        raise InputError(
            f"serving must count the {n_bs} BSs from 0 or from 1, and use the first or the last so "
            f"that it is clear which. It runs from {values.min():g} to {values.max():g}. "
            "Renumber them, or give --serving auto."
        )
    return np.atleast_2d(values).astype(np.int64) - firsts[0]


class Seating:
    """Which user of the flat axis takes each of a cell's K places. A spare place is all zeros."""

    def __init__(self, cells: Ints, reader: SlotReader) -> None:
        members = cells[:, None, :] == np.arange(reader.sizes["bs"])[:, None]  # (drops, B, U)
        self.cells, self.counts = cells, members.sum(axis=2)
        self.n_users = int(self.counts.max())
        self._users = np.argsort(~members, axis=2, kind="stable")[..., : self.n_users]
        self._slots_per_drop = reader.n_slots // len(cells)

    def seat(self, flat: Channels, start: int) -> Channels:
        """(S, B, U, Nt) → (S, B, B, K, Nt), for the slots from `start` on."""
        n_slots, n_bs, _, n_antennas = flat.shape
        drops = np.arange(start, start + n_slots) // self._slots_per_drop
        seated = np.take_along_axis(flat, self._users[drops].reshape(n_slots, 1, -1, 1), axis=2)
        taken = np.arange(self.n_users) < self.counts[drops][:, None, :, None]
        seated = seated.reshape(n_slots, n_bs, n_bs, self.n_users, n_antennas)
        return np.ascontiguousarray(np.where(taken[..., None], seated, 0))
