"""A recording as a source of episodes."""

import functools
import math
from typing import Any

import numpy as np

from ..arrays import Channels, Floats
from ..errors import InputError, check_entries
from ..radio.metrics import LOG_LIMIT
from ..scenario import MAX_BATCH_ENTRIES, Scenario
from .files.recording import Recording
from .streams import EpisodeKey, Part, Purpose, Slots, Source, estimated

_GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴/φ: its multiples spread evenly
_SAMPLE_SLOTS, _SAMPLE_USERS = 256, 32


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

    def read(self, n_slots: int) -> Slots:
        self._next += n_slots
        return self._before(self._next, n_slots)

    def past(self, n_slots: int) -> Slots:
        return self._before(self._first, n_slots)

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
    """Cuts a recording into consecutive episodes."""

    def __init__(self, recording: Recording, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.argument = self._recording = recording
        self.n_slots = len(recording)

    def episode(self, key: EpisodeKey, length: int) -> ArrayStream:
        window = key.episode
        if key.purpose == Purpose.ENVIRONMENT:
            # Seed 0 starts at the beginning; other seeds start far apart. All wrap around.
            n_windows = math.ceil(len(self._recording) / self.scenario.episode_length)
            window = (window + (key.seed * _GOLDEN % 2**64 * n_windows >> 64)) % n_windows
        start = window * self.scenario.episode_length
        history = min(start, self.scenario.report_delay)
        channels = self._recording.read(start - history, start + length)
        return ArrayStream(channels, key, self.scenario, history)

    def sample(self) -> Channels:
        # From the whole file, so that all slot ranges share one quantiser.
        whole = self._recording.whole()
        slots = range(0, len(whole), math.ceil(len(whole) / _SAMPLE_SLOTS))
        return np.concatenate([as_sets(whole.read(slot, slot + 1)) for slot in slots])

    def describe(self) -> dict[str, Any]:
        return self._recording.describe()

    def split(self, n_held: int) -> tuple[Source, Source]:
        name, slots = self._recording.name, self._recording.slots
        if not 0 < n_held < len(slots):
            raise InputError(
                f"{name} has too few slots ({len(slots)}) to keep some for validation."
            )
        early, late = map(self._recording.with_slots, (slots[:-n_held], slots[-n_held:]))
        return Replay(early, self.scenario), Replay(late, self.scenario)
