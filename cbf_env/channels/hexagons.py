"""A hexagonal network as a source of episodes."""

import math

import numpy as np

from ..arrays import Channels, Floats
from ..radio import hexagons
from ..radio.gaussian import draw_fading
from ..scenario import Scenario
from .moving import MovingStream
from .replay import as_sets
from .streams import EpisodeKey, Part, Purpose, SimulatedStream, SiteMap, Source, State

_SAMPLE_REPORTS, _SAMPLE_ENTRIES, _SAMPLE_USERS = 2**15, 2**23, 10


class HexagonStream(SimulatedStream):
    def __init__(self, scenario: Scenario, images: Floats, key: EpisodeKey, length: int) -> None:
        super().__init__(scenario, key, length)
        self._images = images
        self._positions: Floats | None = None

    def _place_users(self) -> Floats:
        n_bs, _, n_users, n_antennas = self._scenario.channel_shape
        gains, positions = np.empty((1, n_bs, n_bs, n_users)), np.empty((1, n_bs, n_users, 2))
        edge_db, rng = self._scenario.edge_db or math.inf, self._key.rng(Part.USERS)
        hexagons.place_users(rng, self._images, edge_db, gains[0], positions[0])
        # To single precision, so that platforms with different logarithms agree.
        self._amplitudes = np.exp(gains / 2).astype(np.float32).astype(np.float64)
        self._gains = gains.astype(np.float32)
        self._by_antenna = self._amplitudes.repeat(n_antennas)
        return positions

    def _draw(
        self, rng: np.random.Generator, before: State | None, n_slots: int, room: Channels | None
    ) -> tuple[Channels, Floats, Floats]:
        if self._positions is None:
            self._positions = self._place_users()
        shape, correlation = self._scenario.channel_shape, self._scenario.fading_correlation
        true = np.empty((n_slots, *shape), np.complex128) if room is None else room
        previous = (before[0] if before else np.zeros(shape, np.complex128)).ravel().view(float)
        memory = correlation if before else 0.0
        bits = rng.bit_generator.random_raw((n_slots, len(self._by_antenna))).view(np.uint32)
        for words, parts in zip(bits, true.view(float).reshape(n_slots, -1), strict=True):
            draw_fading(words, self._by_antenna, memory, previous, parts)
            previous, memory = parts, correlation
        return true, self._positions, self._amplitudes

    def _log_gains(self, amplitudes: Floats) -> Floats:
        return self._gains  # type: ignore[return-value]


class Hexagons(Source):
    """Path loss, shadowing and Rayleigh fading, for users who stay put for an episode."""

    shows_gains, default_slots = True, 18_000

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._images = hexagons.site_images(scenario.n_bs)
        self.stations: Floats = self._images[:, 0]

    def episode(self, key: EpisodeKey, length: int) -> SimulatedStream:
        stream = HexagonStream(self.scenario, self._images, key, length)
        return MovingStream(self.scenario, key, stream) if self.scenario.doppler else stream

    def sample(self) -> Channels:
        n_bs, n_antennas = self.scenario.n_bs, self.scenario.n_antennas
        n_sets = min(_SAMPLE_REPORTS // n_bs, _SAMPLE_ENTRIES // (n_bs**2 * n_antennas))
        n_users = min(_SAMPLE_USERS, n_sets)
        few = Hexagons(self._for_sampling(n_users))
        keys = (EpisodeKey(Purpose.CALIBRATION, 0, drop) for drop in range(n_sets // n_users))
        return np.concatenate([as_sets(few.episode(key, 1).read(1).true) for key in keys])

    def site_map(self) -> SiteMap:
        sites, angles = self.stations, np.pi / 6 + np.pi / 3 * np.arange(6)
        corners = hexagons.RADIUS * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        caption = (
            f"Sites are {hexagons.SPACING:.0f} m apart. The map wraps around, as pale arrows show."
        )
        return SiteMap(sites, sites[:, None] + corners, caption, self._images)
