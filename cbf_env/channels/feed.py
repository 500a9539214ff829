"""The channels of N episodes that advance together, one slot at a time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Bools, Channels, Floats, Reports
from ..errors import check_entries
from ..scenario import MAX_BATCH_ENTRIES, Scenario
from ..threads import BatchPool
from .streams import Stream

_MOST_AHEAD = 64
_READ_ENTRIES = 2**15  # of one episode: enough to hide a call's cost, and few enough for the cache
_BUFFER_ENTRIES = 2**23


@dataclass(slots=True)
class Slot:
    """The current slot of N episodes. Channels are (N, B, B, K, Nt), and valid until the next."""

    true: Channels
    estimate: Channels | None  # what the BSs precode from, unless that is exact
    reported: Channels  # what they knew when they made the reports that are due now
    positions: Floats | None  # (N, B, K, 2) if they are kept; NaN for channels that have none
    gains: Reports | None  # (N, B, B, K) if they are kept: ln of the long-term gains, as reported
    active: Bools | None = None  # (N, B, K) if `only` has given the other users zero channels
    unmasked: "Slot | None" = None  # the slot as it was before that
    _derived: dict[object, Any] = field(default_factory=dict)

    def cached(self, derive: Callable[..., Any], *arguments: int) -> Any:
        """`derive(reported, *arguments)`, computed once for all schedulers on this slot."""
        if (key := (derive, arguments)) not in self._derived:
            self._derived[key] = derive(self.reported, *arguments)
        return self._derived[key]

    def only(self, active: Bools, when_reported: Bools) -> "Slot":
        """The slot in which users (N, B, K) who are, or were, not active have all-zero channels."""

        def silenced(channels: Channels, users: Bools) -> Channels:
            present = users[:, None, :, :, None].astype(float)
            return np.multiply(channels.view(np.float64), present).view(complex)  # type: ignore[no-any-return]

        true, estimate = silenced(self.true, active), self.estimate
        reported = true if self.reported is self.true else silenced(self.reported, when_reported)
        estimate = None if estimate is None else silenced(estimate, active)
        return Slot(true, estimate, reported, self.positions, self.gains, active.copy(), self)


class Feed:
    """Reads streams a block ahead, so that most steps only move a cursor.

    The buffers are (delay + block, N, …): the `delay` slots before the block, and the block.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_envs: int,
        pool: BatchPool,
        with_gains: bool,
        with_positions: bool = False,
    ) -> None:
        entries = n_envs * math.prod(scenario.channel_shape)
        self._delay, self._pool = scenario.report_delay, pool
        held = f"The channels of {n_envs:,} episodes with report_delay={self._delay}"
        check_entries(held, (self._delay + 1) * entries, MAX_BATCH_ENTRIES, "Use smaller ones.")
        ahead = min(_MOST_AHEAD, _READ_ENTRIES * n_envs // entries, _BUFFER_ENTRIES // entries)
        depth = self._delay + max(1, ahead)
        self._true = np.zeros((depth, n_envs, *scenario.channel_shape), np.complex128)
        self._has_error = scenario.csi_error > 0
        self._known = np.zeros_like(self._true) if self._has_error else self._true
        people = (scenario.n_bs, scenario.n_users, 2)
        self._positions = np.zeros((depth, n_envs, *people)) if with_positions else None
        self._gains = np.zeros(self._true.shape[:-1], np.float32) if with_gains else None
        self._cursor = self._delay
        self._streams: dict[int, Stream] = {}
        self._slot: Slot | None = None
        self.n_envs = n_envs
        #: Slots left to play in each episode, the current one included.
        self.remaining = np.zeros(n_envs, np.int64)

    @property
    def slot(self) -> Slot:
        if self._slot is None:
            now, is_exact = self._cursor, not (self._has_error or self._delay)
            self._slot = Slot(
                true := self._true[now],
                self._known[now] if self._has_error else None,
                true if is_exact else self._known[now - self._delay],
                None if self._positions is None else self._positions[now],
                None if self._gains is None else self._gains[now - self._delay],
            )
        return self._slot

    def start(self, streams: Mapping[int, Stream]) -> None:
        """Begin new episodes in the environments at these indices."""
        if len(streams) == self.n_envs:
            self._cursor = self._delay
        self._streams.update(streams)
        self._slot = None
        self._pool.run(self._begin, list(streams))

    def _begin(self, indices: list[int]) -> None:
        for index in indices:
            self.remaining[index] = self._streams[index].length
            self._read_ahead(index)
            if self._delay:
                before = slice(self._cursor - self._delay, self._cursor)
                past = self._streams[index].past(self._delay)
                self._known[before, index] = past.known
                if self._gains is not None:
                    self._gains[before, index] = past.log_gains()

    def advance(self, served: Bools | None = None) -> None:
        """Move every environment to its next slot, or only those that were `served`."""
        if served is not None:
            self._advance_only(np.flatnonzero(served).tolist())
            return
        self.remaining -= 1
        self._cursor += 1
        self._slot = None
        if self._cursor == len(self._true):
            for delayed in (self._known, self._gains):
                if delayed is not None:
                    delayed[: self._delay] = delayed[self._cursor - self._delay :]
            self._cursor = self._delay
            self._pool.run(self._refill, range(self.n_envs))

    def _advance_only(self, indices: list[int]) -> None:
        """The cursor is common to all, so this shifts what was read ahead for these."""
        self.remaining[indices] -= 1
        self._slot = None
        known = self._known if self._has_error else None
        for buffer in (self._true, known, self._gains, self._positions):
            if buffer is not None:
                buffer[:-1, indices] = buffer[1:, indices]
        for index in indices:
            self._read_ahead(index, held=len(self._true) - self._cursor - 1)

    def _refill(self, indices: range) -> None:
        for index in indices:
            self._read_ahead(index)

    def _read_ahead(self, index: int, held: int = 0) -> None:
        # One slot beyond the end is read, for the final observation.
        count = min(len(self._true) - self._cursor, int(self.remaining[index]) + 1) - held
        if count <= 0:
            return
        block = slice(self._cursor + held, self._cursor + held + count)
        slots = self._streams[index].read(count, self._true[block, index])
        self._true[block, index] = slots.true  # NumPy skips this if they were drawn in place.
        if self._has_error:
            self._known[block, index] = slots.known
        if self._gains is not None:
            self._gains[block, index] = slots.log_gains()
        if self._positions is not None:
            self._positions[block, index] = np.nan if slots.positions is None else slots.positions


class DelayLine:
    """Holds back what a late report depends on besides the channels.

    It gives a batch of values back `length` pushes later, and `blank` until there are so many.
    """

    def __init__(self, length: int, shape: tuple[int, ...], blank: int) -> None:
        self._values, self._blank, self._oldest = np.full((length, *shape), blank), blank, 0

    def restart(self, indices: list[int]) -> None:
        self._values[:, indices] = self._blank

    def push(self, values: np.ndarray) -> None:
        self._values[self._oldest] = values
        self._oldest = (self._oldest + 1) % len(self._values)

    @property
    def due(self) -> np.ndarray:
        """Valid until the next push."""
        return self._values[self._oldest]  # type: ignore[no-any-return]
