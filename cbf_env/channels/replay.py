"""A user's channels as a source of episodes: a recording, or a function that draws them."""

import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Channels, Floats
from ..errors import InputError, check_entries
from ..radio.metrics import LOG_LIMIT
from ..scenario import MAX_BATCH_ENTRIES, Scenario
from .files.recording import Recording, checked_channels
from .streams import EpisodeKey, Part, Purpose, Slots, Source, estimated

_GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴/φ: its multiples spread evenly
_SAMPLE_SLOTS, _SAMPLE_USERS = 256, 32
#: A user's channel source: (rng, n_slots) → complex (n_slots, B, B, K, Nt).
ChannelFunction: TypeAlias = Callable[[np.random.Generator, int], Any]


class ArrayStream:
    """Plays an array from slot `first` on. Slots outside the array repeat the nearest one."""

    def __init__(
        self, channels: Channels, key: EpisodeKey, scenario: Scenario, first: int = 0
    ) -> None:
        self.length = len(channels) - first
        self._true = self._known = channels
        self._first = self._next = first
        self._scenario = scenario
        if csi_error := scenario.csi_error:
            # A recording has no long-term gain, so each link's power per antenna stands in.
            amplitudes = np.sqrt(np.mean(np.abs(channels) ** 2, axis=-1))
            self._known = estimated(channels, amplitudes, csi_error, key.rng(Part.ESTIMATES))

    def read(self, n_slots: int, room: Channels | None = None) -> Slots:
        self._next += n_slots
        return self._before(self._next, n_slots)

    def past(self, n_slots: int) -> Slots:
        return self._before(self._first, n_slots)

    def given_channels_digest(self) -> str:
        return f"{self._first} {hashlib.sha256(np.ascontiguousarray(self._true).data).hexdigest()}"

    def _before(self, stop: int, n_slots: int) -> Slots:
        slots = np.arange(stop - n_slots, stop).clip(0, len(self._true) - 1)
        updates = np.frexp(slots)[1]  # how many of 1, 2, 4, … a slot's index has reached
        return Slots(self._true[slots], self._known[slots], None, lambda: self._gains[updates])

    @functools.cached_property
    def _gains(self) -> Floats:
        """ln of each link's mean power per antenna, as the BSs estimate it after 0, 1, 2, 4, …
        slots. A mean that moved in every slot would give that slot's powers away.

        Before anything is measured, every link is taken to be as strong as the noise.
        """
        power = np.mean(np.abs(self._known) ** 2, axis=-1) / (1 + self._scenario.csi_error)
        means = [power[: 2**n].mean(axis=0) for n in range((len(power) - 1).bit_length())]
        gains = np.array([np.full(power.shape[1:], 1 / self._scenario.snr), *means])
        return np.log(gains.clip(math.exp(-LOG_LIMIT), math.exp(LOG_LIMIT)))  # type: ignore[no-any-return]


def as_sets(channels: Channels) -> Channels:
    """Treat the k-th users of all cells as one set: (S, B, B, K, Nt) → (S·K, B, B, 1, Nt)."""
    sets = np.moveaxis(channels[:, :, :, :_SAMPLE_USERS], 3, 1)
    return np.ascontiguousarray(sets.reshape(-1, *sets.shape[2:])[:, :, :, None])


class ArraySource(Source):
    """A source that holds each episode whole."""

    def check_size(self, n_episodes: int, length: int) -> None:
        slots = n_episodes * min(length, self.n_slots or length)
        entries = slots * math.prod(self.scenario.channel_shape)
        check_entries("The episodes in play", entries, MAX_BATCH_ENTRIES, "Lower episode_length.")


class Replay(ArraySource):
    """Cuts a recording into consecutive episodes.

    With drops, each episode lies whole within one, after the slots that delayed reports are of.
    """

    def __init__(self, recording: Recording, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.argument = self._recording = recording
        drops, length, delay = recording.drops, scenario.episode_length, scenario.report_delay
        self._starts: Sequence[int] = range(0, len(recording), length)
        self.n_slots: int = len(recording)
        if drops:
            self._starts = [
                s for d in drops for s in range(d.start + delay, d.stop - length + 1, length)
            ]
            self.n_slots = len(self._starts) * length
        if not self._starts:
            raise InputError(
                f"An episode must lie within a drop, but no drop of {recording.name} has the "
                f"{length + delay:,} slots that episode_length={length} and report_delay={delay} "
                "need. Lower --episode-length or --report-delay."
            )

    def episode(self, key: EpisodeKey, length: int) -> ArrayStream:
        window, n_windows = key.episode, len(self._starts)
        if key.purpose == Purpose.ENVIRONMENT:
            # Seed 0 starts at the beginning; other seeds start far apart. All wrap around.
            window = (window + (key.seed * _GOLDEN % 2**64 * n_windows >> 64)) % n_windows
        start = self._starts[window]
        history = min(start, self.scenario.report_delay)
        channels = self._recording.read(start - history, start + length)
        return ArrayStream(channels, key, self.scenario, history)

    def sample(self) -> Channels:
        # From the whole file, so that all slot ranges share one quantiser.
        whole = self._recording.whole()
        slots = range(0, len(whole), math.ceil(len(whole) / _SAMPLE_SLOTS))
        return np.concatenate([as_sets(whole.read(slot, slot + 1)) for slot in slots])

    def describe(self) -> dict[str, Any]:
        described, unplayed = self._recording.describe(), len(self._recording) - self.n_slots
        if self._recording.drops:
            length = self.scenario.episode_length
            left = f", which leaves {unplayed:,} slots unplayed" if unplayed else ""
            described["read"] += f" Each episode has {length:,} slots of one drop{left}."
        return described

    def split(self, n_held: int) -> tuple[Source, Source]:
        name, slots = self._recording.name, self._recording.slots
        if (drops := self._recording.drops) and n_held:  # Whole drops differ in their users too.
            usable = [
                d
                for d in drops
                if len(d) >= self.scenario.episode_length + self.scenario.report_delay
            ]
            firsts = [drop.start for drop in usable[1:]] or [0]
            n_held = len(slots) - max([firsts[0], *(s for s in firsts if s <= len(slots) - n_held)])
        if not 0 < n_held < len(slots):
            raise InputError(
                f"{name} has too few slots ({len(slots)}) or drops to keep some for validation. "
                "Train on more of them."
            )
        early, late = map(self._recording.with_slots, (slots[:-n_held], slots[-n_held:]))
        return Replay(early, self.scenario), Replay(late, self.scenario)


class FunctionSource(ArraySource):
    """Calls a user's function once per episode."""

    def __init__(self, function: ChannelFunction, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.argument, self._shape = function, scenario.channel_shape

    def episode(self, key: EpisodeKey, length: int) -> ArrayStream:
        history = self.scenario.report_delay
        channels = draw(self.argument, key, history + length, self._shape)
        return ArrayStream(channels, key, self.scenario, history)

    def sample(self) -> Channels:
        keys = (EpisodeKey(Purpose.CALIBRATION, 0, episode) for episode in range(32))
        return np.concatenate([as_sets(draw(self.argument, key, 8, self._shape)) for key in keys])

    def describe(self) -> dict[str, Any]:
        return {"name": "a channel source"}


def draw(
    function: ChannelFunction, key: EpisodeKey, n_slots: int, shape: tuple[int, ...] | None
) -> Channels:
    """Call a user's channel source and check what it returns."""
    name = "The channel source's output"
    channels = checked_channels(function(key.rng(Part.CHANNELS), n_slots), name, shape)
    if len(channels) != n_slots:
        raise InputError(
            f"{name} has {len(channels)} slots, but {n_slots} were asked for. "
            "Return as many as its argument n_slots says."
        )
    return channels
