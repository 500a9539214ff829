"""What all ways of reporting share."""

import abc
import copy
import enum
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from ..arrays import Bools, Channels, Ints, Metric, Observation, Reports, Spaces, with_silence
from ..channels.feed import Slot
from ..channels.files.recording import MAX_OBSERVED
from ..channels.streams import Source
from ..errors import IllegalAction, InputError
from ..radio.candidates import first_mentions, full_lists, look_up
from ..radio.quantiser import Quantiser
from ..radio.table_reports import fill_reports
from ..scenario import Scenario, metric_name
from ..threads import RowPool

FLOAT_BITS = 32  # an unquantised report is a float32, as in the observation


def channel_space(scenario: Scenario, dtype: Any, limit: float = MAX_OBSERVED) -> Box:
    """(B, B, K, Nt, 2). No channel comes near `limit`, which stays the default for saved models."""
    bound = np.inf if scenario.unbounded_channels else limit
    return Box(-bound, bound, (*scenario.channel_shape, 2), dtype)


class Readers(enum.Flag):
    """Who may decide on what a reporting shows."""

    CENTRE = enum.auto()  # one scheduler for all cells
    CELLS = enum.auto()  # each cell, on its own part of the observation


class Reporting(abc.ABC):
    """Turns a slot into reports, and an action into one user per cell.

    Each BS lists L of its users, and an action picks from those lists. With no metric, nothing is
    sent. An instance holds settings only; `opened` gives one that plays.
    """

    #: The settings that say what is sent. With "metric" among them, that is a metric.
    settings: tuple[str, ...] = ("reporting", "metric", "pruned")
    readers = Readers.CENTRE
    #: The keys whose axes are (bs, cell, user). All others start with the cell that sees them.
    by_link: tuple[str, ...] = ("metrics", "gains")
    #: (N,) if a slot has rounds of messages: how many of them each row has played.
    rounds_over: Ints | int = 0
    #: The bits that each BS adds to its action.
    n_own_bits = 0
    #: Whether it is to report as in 0.3.0, so that `verify` can replay a row from then.
    uncorrected = False

    def __init__(self, scenario: Scenario, metric: Metric | None) -> None:
        self.scenario, self.metric = scenario, metric if "metric" in self.settings else None
        self.n_listed, self._snr = scenario.n_choices, scenario.snr
        self._has_silence = scenario.n_choices > scenario.n_users
        self._quantiser: Quantiser | None = None

    def calibrate(self, source: Source, as_played: Callable[[Channels], Channels]) -> None:
        """Fix any quantiser's range. `as_played` takes absent users out of a sample of sets."""
        if self.metric is None or (bits := self.scenario.report_bits) is None:
            return
        sets, n_bs = as_played(source.sample()), self.scenario.n_bs
        lists, reports = full_lists(len(sets), n_bs, 1), np.empty((len(sets), n_bs, 1), np.float32)
        fill_reports(sets, lists, self.metric, self._snr, self.scenario.precoder, reports)
        self._quantiser = Quantiser.covering(reports, bits)

    def opened(self, n_rows: int, pool: RowPool) -> Self:
        """A copy with the state of `n_rows` episodes."""
        playing = copy.copy(self)
        playing._open(n_rows, pool)
        return playing

    def _open(self, n_rows: int, pool: RowPool) -> None:
        # A user's metric function need not be thread-safe.
        self._pool = pool if isinstance(self.metric, str) else RowPool()
        #: (N, B, L): each BS's listed users, as of the last observation.
        self.lists = full_lists(n_rows, self.scenario.n_bs, self.n_listed)

    def _choices(self, slot: Slot) -> Channels:
        """The channels that are reported on. Silence is a user whose channels are all zero."""
        return slot.shared(with_silence) if self._has_silence else slot.reported

    def _active_choices(self, active: Bools | None) -> Bools | None:
        if active is None or not self._has_silence:
            return active
        return np.concatenate([active, np.zeros_like(active[..., :1])], axis=2)

    def _quantise(self, reports: Reports) -> None:
        if self._quantiser:
            self._quantiser.apply(reports)

    def restart(self, rows: list[int]) -> None:  # noqa: B027
        """Begin new episodes in some rows."""

    def shows_gains(self, are_free: bool) -> bool:
        """Whether the long-term gains go with it. They `are_free` but in the simulated cluster."""
        return Readers.CELLS in self.readers

    def gains_shape(self) -> tuple[int, ...]:
        return self.scenario.channel_shape[:3]

    def shown_gains(self, gains: Reports) -> Reports:
        """The observation's entry for gains (N, B, B, K)."""
        return gains.copy()

    def submit(self, actions: Any) -> tuple[Ints, Bools | None]:
        """Take a step's actions. Returns their users (N, B) and, unless that is all of them, the
        rows in which the step ends the slot.
        """
        return self.users_of(actions), None

    def said(self, row: int) -> NDArray[Any] | None:
        """For a picture, the bits (rounds so far, B, M) of the slot that was played last."""
        return None

    def note_served(self, users: Ints) -> None:  # noqa: B027
        """Learn which users (N, B) were served."""

    @abc.abstractmethod
    def check_size(self) -> None:
        """Raise `TooLarge` if the reports or masks are past the limits."""

    @abc.abstractmethod
    def batch_entries(self) -> int:
        """The reports per slot by which an evaluation sizes its batches."""

    @abc.abstractmethod
    def spaces(self, labelled: bool) -> Spaces:
        """The keys that `observe` returns. Beside per-user entries, lists must be `labelled`."""

    @abc.abstractmethod
    def observe(self, slot: Slot, labelled: bool) -> Observation:
        """The slot's reports, batched. The caller owns the arrays."""

    @abc.abstractmethod
    def action_space(self) -> Any:
        """The space of an environment's action."""

    def cell_action_space(self) -> Any:
        """The space of one cell's part of the action, if cells may decide."""
        return Discrete(self.n_listed)

    @abc.abstractmethod
    def action_of(self, positions: Ints) -> Any:
        """The environment's action for one list position per cell, (B,)."""

    @abc.abstractmethod
    def batch_of(self, action: Any) -> Any:
        """A lone environment's action as a batch of one. Raises if it is of the wrong kind."""

    @abc.abstractmethod
    def masks(self, active: Bools | None) -> Bools:
        """False for each action that repeats an earlier one, batched."""

    @abc.abstractmethod
    def sampling_masks(self, active: Bools | None) -> NDArray[Any] | None:
        """For each row, `masks` in the form that `action_space().sample` takes."""

    def distinct(self, active: Bools | None) -> Bools:
        """(N, B, L): false where a list repeats a user. Users who are not active are all alike."""
        if active is None:
            return np.ones(self.lists.shape, np.bool_)
        return first_mentions(self.lists, self._active_choices(active))

    def candidates(self, row: int) -> Ints:
        """(C, B): the users in each of a row's current actions."""
        raise AttributeError("Only a table has candidates. This action names the users itself.")

    @abc.abstractmethod
    def count_reports(self) -> float:
        """Distinct reports that one BS sent for the last observation, summed over the rows."""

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

    def users_of(self, actions: Any) -> Ints:
        """The users (N, B) that set indices (N,), or list positions (N, B), stand for."""
        n_rows, n_bs, n_listed = self.lists.shape
        # A tuple holds one array per cell, as `numpy.unravel_index` returns them.
        actions = np.stack(actions, axis=-1) if isinstance(actions, tuple) else np.asarray(actions)
        if actions.shape == (n_rows, 1):
            actions = actions[:, 0]
        if actions.dtype.kind not in "iu" or actions.shape not in ((n_rows,), (n_rows, n_bs)):
            raise InputError(
                f"Actions must be integers of shape ({n_rows},), or ({n_rows}, {n_bs}) for a list "
                f"position per cell; got {actions.dtype} of shape {actions.shape}."
            )
        users = np.empty((n_rows, n_bs), np.int64)
        row = look_up(self.lists, np.array(actions, np.int64, order="C").reshape(n_rows, -1), users)
        if row >= 0:
            limit = n_listed**n_bs if actions.ndim == 1 else n_listed
            raise IllegalAction(actions[row].tolist(), limit, row)
        return users
