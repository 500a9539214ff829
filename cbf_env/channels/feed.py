"""The channels of N episodes that advance together, one slot at a time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Bools, Channels, Floats, Reports
from ..errors import check_entries
from ..scenario import MAX_BATCH_ENTRIES, Scenario
from ..threads import RowPool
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
    whole: "Slot | None" = None  # what `only` made it from
    _derived: dict[object, Any] = field(default_factory=dict)

    def shared(self, derive: Callable[[Channels], Any]) -> Any:
        """`derive(reported)`, computed once for all central units."""
        if derive not in self._derived:
            self._derived[derive] = derive(self.reported)
        return self._derived[derive]

    def only(self, active: Bools, when_reported: Bools) -> "Slot":
        """The slot in which users (N, B, K) who are, or were, not active have all-zero channels."""

        def silenced(channels: Channels, users: Bools) -> Channels:
            present = users[:, None, :, :, None].astype(float)
            return np.multiply(channels.view(np.float64), present).view(complex)  # type: ignore[no-any-return]

        true, estimate = silenced(self.true, active), self.estimate
        reported = true if self.reported is self.true else silenced(self.reported, when_reported)
        estimate = None if estimate is None else silenced(estimate, active)
        return Slot(true, estimate, reported, self.positions, self.gains, self)


class Feed:
    """Reads streams a block ahead, so that most steps only move a cursor.

    The buffers are (delay + block, N, …): the first `delay` rows keep the slots before the block.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_rows: int,
        pool: RowPool,
        with_gains: bool,
        with_positions: bool = False,
    ) -> None:
        entries = n_rows * math.prod(scenario.channel_shape)
        self._delay, self._pool = scenario.report_delay, pool
        held = f"The channels of {n_rows:,} episodes with report_delay={self._delay}"
        check_entries(held, (self._delay + 1) * entries, MAX_BATCH_ENTRIES, "Use smaller ones.")
        ahead = min(_MOST_AHEAD, _READ_ENTRIES * n_rows // entries, _BUFFER_ENTRIES // entries)
        depth = self._delay + max(1, ahead)
        self._true = np.zeros((depth, n_rows, *scenario.channel_shape), np.complex128)
        self._has_error = scenario.csi_error > 0
        self._known = np.zeros_like(self._true) if self._has_error else self._true
        people = (scenario.n_bs, scenario.n_users, 2)
        self._positions = np.zeros((depth, n_rows, *people)) if with_positions else None
        self._gains = np.zeros(self._true.shape[:-1], np.float32) if with_gains else None
        self._cursor = self._delay
        self._streams: dict[int, Stream] = {}
        self._slot: Slot | None = None
        self.n_rows = n_rows
        #: Slots left to play in each episode, the current one included.
        self.remaining = np.zeros(n_rows, np.int64)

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
        """Begin new episodes in some rows."""
        if len(streams) == self.n_rows:
            self._cursor = self._delay
        self._streams.update(streams)
        self._slot = None
        self._pool.run(self._begin, list(streams))

    def _begin(self, rows: list[int]) -> None:
        for row in rows:
            self.remaining[row] = self._streams[row].length
            self._read_ahead(row)
            if self._delay:
                before = slice(self._cursor - self._delay, self._cursor)
                past = self._streams[row].past(self._delay)
                self._known[before, row] = past.known
                if self._gains is not None:
                    self._gains[before, row] = past.log_gains()

    def advance(self) -> None:
        """Move every row to its next slot."""
        self.remaining -= 1
        self._cursor += 1
        self._slot = None
        if self._cursor == len(self._true):
            for delayed in (self._known, self._gains):
                if delayed is not None:
                    delayed[: self._delay] = delayed[self._cursor - self._delay :]
            self._cursor = self._delay
            self._pool.run(self._refill, range(self.n_rows))

    def advance_only(self, rows: list[int]) -> None:
        """Move some rows to their next slots, by shifting what was read ahead for them."""
        self.remaining[rows] -= 1
        self._slot = None
        known = self._known if self._has_error else None
        for buffer in (self._true, known, self._gains, self._positions):
            if buffer is not None:
                buffer[:-1, rows] = buffer[1:, rows]
        for row in rows:
            self._read_ahead(row, held=len(self._true) - self._cursor - 1)

    def _refill(self, rows: range) -> None:
        for row in rows:
            self._read_ahead(row)

    def _read_ahead(self, row: int, held: int = 0) -> None:
        # One slot beyond the end is read, for the final observation.
        count = min(len(self._true) - self._cursor, int(self.remaining[row]) + 1) - held
        if count <= 0:
            return
        slots = self._streams[row].read(count)
        block = slice(self._cursor + held, self._cursor + held + count)
        self._true[block, row] = slots.true
        if self._has_error:
            self._known[block, row] = slots.known
        if self._gains is not None:
            self._gains[block, row] = slots.log_gains()
        if self._positions is not None:
            self._positions[block, row] = np.nan if slots.positions is None else slots.positions
