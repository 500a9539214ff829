"""An episode of moving users, on either layout."""

import functools
import math

import numpy as np

from ..arrays import Channels, Floats
from ..radio.rays import WORDS_PER_RAY, Rays, make_rays, sum_rays
from ..scenario import Scenario
from .streams import EpisodeKey, Part, SimulatedStream, Slots, State


class MovingStream(SimulatedStream):
    """The users and gains of a layout's own stream, with fading that is a sum of rays."""

    def __init__(self, scenario: Scenario, key: EpisodeKey, layout: SimulatedStream) -> None:
        super().__init__(scenario, key, layout.length)
        self._layout, self._n_read = layout, 0

    @functools.cached_property
    def _users(self) -> tuple[Floats, Floats]:
        """Positions (1, B, K, 2) and √gain (1, B, B, K)."""
        return self._layout._draw(self._rng, None, 1, None)[1:]

    @functools.cached_property
    def _rays(self) -> Rays:
        scenario, rng = self._scenario, self._key.rng(Part.RAYS)
        links = scenario.channel_shape[:3]
        speeds = 0.5 + 0.5 * rng.random(links[1:])
        shape = (WORDS_PER_RAY, scenario.n_rays, math.prod(links))
        words = rng.bit_generator.random_raw(math.prod(shape) // 2).view(np.uint32).reshape(shape)
        return make_rays(words, np.tile(scenario.doppler * speeds.ravel(), scenario.n_bs))

    def _channels(self, first: int, n_slots: int) -> Channels:
        true = np.empty((n_slots, *self._scenario.channel_shape), np.complex128)
        by_link = true.reshape(n_slots, -1, self._scenario.n_antennas)
        sum_rays(*self._rays, self._users[1].ravel(), first, by_link)
        return true

    def _draw(
        self, rng: np.random.Generator, before: State | None, n_slots: int, room: Channels | None
    ) -> tuple[Channels, Floats, Floats]:
        true = self._channels(self._n_read, n_slots)
        self._n_read += n_slots
        return true, *self._users

    def _log_gains(self, amplitudes: Floats) -> Floats:
        return self._layout._log_gains(amplitudes)

    def past(self, n_slots: int) -> Slots:
        true, amplitudes = self._channels(-n_slots, n_slots), self._users[1]
        known = self._known(true, amplitudes, self._key.rng(Part.PAST))
        return Slots(true, known, None, lambda: self._log_gains(amplitudes))
