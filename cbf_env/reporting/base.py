"""What all ways of reporting share."""

import abc
import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Bools, Channels, Ints, Metric, Observation, Reports, Spaces, with_silence
from ..channels.feed import Slot
from ..channels.files.recording import MAX_OBSERVED
from ..channels.streams import Source, with_absent_users
from ..radio.candidates import full_lists
from ..radio.quantiser import Quantiser
from ..radio.table_reports import fill_reports
from ..scenario import Scenario, metric_name
from ..threads import BatchPool

FLOAT_BITS = 32  # An unquantised report is a float32, as in the observation.


def channel_space(scenario: Scenario, dtype: Any, limit: float = MAX_OBSERVED) -> Box:
    """(B, B, K, Nt, 2). No channel comes near `limit`, which stays the default for saved models."""
    bound = np.inf if scenario.unbounded_channels else limit
    return Box(-bound, bound, (*scenario.channel_shape, 2), dtype)


class Rounds:
    """The rounds of messages before a slot's users are picked. This class has none."""

    #: The bits that each BS sends in a round.
    n_bits = 0
    #: (N,): how many of this slot's rounds each environment has played.
    n_played: Ints | int = 0

    def advance(self, bits: Ints | None) -> Bools | None:
        """Pass on a step's bits (N, B, M). Returns where the slot ends, or None for everywhere."""
        return None

    def messages(self, index: int) -> Reports | None:
        """For a picture, the bits (rounds so far, B, M) of the slot of the last step."""
        return None


class Reporting(abc.ABC):
    """Turns a slot into reports.

    Each BS lists L of its users, and reports on those. With no metric, nothing is sent. An instance
    holds settings only, and `for_envs` gives one that plays.
    """

    #: The settings that say what is sent. With "metric" among them, that is a metric.
    settings: tuple[str, ...] = ("reporting", "metric", "pruned")
    #: Whether one scheduler may decide for all cells, and whether each cell may decide on its part.
    is_central, is_per_cell = True, True
    #: Whether reports are on numbered sets, so that an action is a set's number.
    numbers_sets = False
    #: The keys whose axes are (bs, cell, user). All others start with the cell that sees them.
    by_link: tuple[str, ...] = ("metrics", "gains")
    #: Whether lists that change are shown. The view sets this if it has entries for each user.
    shows_lists = False
    rounds = Rounds()

    def __init__(self, scenario: Scenario, metric: Metric | None) -> None:
        self.scenario, self.metric = scenario, metric if "metric" in self.settings else None
        self.n_listed, self._snr = scenario.n_choices, scenario.snr
        self._has_silence = scenario.power == "on_off"
        self._quantiser: Quantiser | None = None

    def calibrate(self, source: Source, has_idle_users: bool) -> None:
        """Fit any quantiser's range to the reports that it will be given."""
        if self.metric is None or (bits := self.scenario.report_bits) is None:
            return
        sets, n_bs = source.sample(), self.scenario.n_bs
        if has_idle_users or self._has_silence:
            sets = with_absent_users(sets)
        lists, reports = full_lists(len(sets), n_bs, 1), np.empty((len(sets), n_bs, 1), np.float32)
        fill_reports(sets, lists, self.metric, self._snr, self.scenario.precoder, reports)
        self._quantiser = Quantiser.covering(reports, bits)

    def for_envs(self, n_envs: int, pool: BatchPool) -> Self:
        """A copy with the state of so many environments."""
        playing = copy.copy(self)
        playing._allocate(n_envs, pool)
        return playing

    def _allocate(self, n_envs: int, pool: BatchPool) -> None:
        # A user's metric function need not be thread-safe.
        self._pool = pool if isinstance(self.metric, str) else BatchPool()
        #: (N, B, L): each BS's listed users, as of the last observation.
        self.lists = full_lists(n_envs, self.scenario.n_bs, self.n_listed)

    def _channels(self, slot: Slot) -> Channels:
        """Those that are reported on, with one user for each choice."""
        if not self._has_silence:
            return slot.reported
        return slot.cached(with_silence, self.scenario.n_choices)  # type: ignore[no-any-return]

    def _quantise(self, reports: Reports) -> None:
        if self._quantiser:
            self._quantiser.apply(reports)

    def restart(self, indices: list[int]) -> None:  # noqa: B027
        """Begin new episodes in the environments at these indices."""

    @abc.abstractmethod
    def spaces(self) -> Spaces:
        """The keys that `observe` returns."""

    @abc.abstractmethod
    def observe(self, slot: Slot) -> Observation:
        """The slot's reports, batched. The caller owns the arrays."""

    def note_served(self, choices: Ints, served: Bools | None) -> None:  # noqa: B027
        """Learn the choices (N, B) of the environments that were `served`. None means all."""

    def gains_shape(self, is_required: bool, is_imported: bool) -> tuple[int, ...] | None:
        """That of the long-term gains in the observation, or None if they are not shown.

        They are required on hexagons, and by an oracle that asks for them.
        """
        return self.scenario.channel_shape[:3] if is_required or self.is_per_cell else None

    def shown_gains(self, gains: Reports) -> Reports:
        """The observation's entry for gains (N, B, B, K)."""
        return gains.copy()

    def candidates(self, index: int) -> Ints:
        """(C, B): the users in each set that one environment reports on."""
        raise AttributeError("Only a table has candidates. This action names the users itself.")

    def check_size(self) -> None:  # noqa: B027
        """Raise `TooLarge` if reports can be larger than a slot's channels, and are too large."""

    def batch_entries(self) -> int:
        """The reports per slot by which an evaluation sizes its batches."""
        return math.prod(self.scenario.channel_shape[:3])

    @abc.abstractmethod
    def count_reports(self) -> float:
        """Distinct reports that one BS sent for the last observation, summed over the batch."""

    @property
    def content(self) -> str | None:
        """What is sent, as a result names it, or None if nothing is."""
        return None if self.metric is None else metric_name(self.metric)

    @property
    def bits_per_report(self) -> int:
        return self.scenario.report_bits or FLOAT_BITS

    @classmethod
    def index_bits(cls, settings: Mapping[str, Any]) -> float:
        """What a BS sends per slot to name users, before the others can report on them."""
        return 0
