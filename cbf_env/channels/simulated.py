"""What the simulated layouts share: Gauss-Markov fading, drawn as it is read."""

import abc

import numpy as np

from ..arrays import Channels, Floats
from ..scenario import Scenario
from .streams import EpisodeKey, Part, Slots, estimated

#: One slot's channels (B, B, K, Nt) and positions (B, K, 2).
State = tuple[Channels, Floats]


class SimulatedStream(abc.ABC):
    def __init__(self, scenario: Scenario, key: EpisodeKey, length: int) -> None:
        self.length, self._scenario, self._key = length, scenario, key
        self._rng = key.rng(Part.CHANNELS)
        self._error_rng = key.rng(Part.ESTIMATES) if scenario.csi_error else self._rng
        self._first: State | None = None
        self._last: State | None = None

    @abc.abstractmethod
    def _draw(
        self, rng: np.random.Generator, before: State | None, n_slots: int
    ) -> tuple[Channels, Floats, Floats]:
        """Channels, positions and √gain of the slots after `before`, or of the episode's first.

        The last two have one row per slot, or one for all.
        """

    def _known(self, true: Channels, amplitudes: Floats, rng: np.random.Generator) -> Channels:
        error = self._scenario.csi_error
        return estimated(true, amplitudes, error, rng) if error else true

    def read(self, n_slots: int) -> Slots:
        true, positions, amplitudes = self._draw(self._rng, self._last, n_slots)
        self._first = self._first or (true[0].copy(), positions[0].copy())
        self._last = true[-1].copy(), positions[-1].copy()  # Views would keep the block alive.
        known = self._known(true, amplitudes, self._error_rng)
        return Slots(true, known, positions, lambda: self._log_gains(amplitudes))

    def _log_gains(self, amplitudes: Floats) -> Floats:
        return 2 * np.log(amplitudes)

    def past(self, n_slots: int) -> Slots:
        # Gauss-Markov fading is reversible in time, so the past is drawn outward from slot 0.
        rng = self._key.rng(Part.PAST)
        true, _, amplitudes = self._draw(rng, self._first, n_slots)
        known = self._known(true, amplitudes, rng)
        return Slots(true[::-1], known[::-1], None, lambda: self._log_gains(amplitudes)[::-1])
