"""The paper's cluster as a source of episodes."""

import dataclasses

import numpy as np

from ..arrays import Channels, Floats
from ..radio import fading
from ..scenario import MAX_CHANNEL_ENTRIES, Scenario
from .moving import MovingStream
from .streams import EpisodeKey, Purpose, SimulatedStream, SiteMap, Source, State

_SAMPLE_SETS = 16_384


class ClusterStream(SimulatedStream):
    def __init__(self, scenario: Scenario, stations: Floats, key: EpisodeKey, length: int) -> None:
        super().__init__(scenario, key, length)
        self._stations = stations

    def _draw(
        self, rng: np.random.Generator, before: State | None, n_slots: int, room: Channels | None
    ) -> tuple[Channels, Floats, Floats]:
        scenario = self._scenario
        n_bs, _, n_users, n_antennas = shape = scenario.channel_shape
        previous, placed = before or (np.zeros(shape, np.complex128), np.zeros((n_bs, n_users, 2)))
        flat = np.empty((n_slots, n_bs, n_bs * n_users, n_antennas), np.complex128)
        positions, amplitudes = np.empty((n_slots, n_bs * n_users, 2)), np.empty(flat.shape[:-1])
        fading.draw_slots(
            rng,
            self._stations,
            scenario.fading_correlation,
            scenario.users_stay,
            previous.reshape(n_bs, -1, n_antennas),
            placed.reshape(-1, 2),
            before is None,
            flat,
            positions,
            amplitudes,
        )
        true = flat.reshape(n_slots, *shape)
        return true, positions.reshape(-1, n_bs, n_users, 2), amplitudes.reshape(true.shape[:-1])


class Cluster(Source):
    """Rayleigh fading and path loss, for users spread over the cluster's centre."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.independent = not (scenario.users_stay or scenario.report_delay)
        self.stations: Floats = fading.station_positions(scenario.n_bs)

    def episode(self, key: EpisodeKey, length: int) -> SimulatedStream:
        stream = ClusterStream(self.scenario, self.stations, key, length)
        return MovingStream(self.scenario, key, stream) if self.scenario.doppler else stream

    def sample(self) -> Channels:
        independent = dataclasses.replace(
            self._for_sampling(n_users=1), fading_correlation=0, fixed_positions=False
        )
        n_sets = min(_SAMPLE_SETS, MAX_CHANNEL_ENTRIES // int(np.prod(independent.channel_shape)))
        key = EpisodeKey(Purpose.CALIBRATION, 0, 0)
        return ClusterStream(independent, self.stations, key, n_sets).read(n_sets).true

    def site_map(self) -> SiteMap:
        near, far = fading.USER_RADIUS, fading.CELL_RADIUS
        caption = (
            f"Users are within {near:.0f} m of the centre, and BSs at {far:.0f} m (not to scale)."
        )
        return SiteMap.ring(self.scenario.n_bs, near, caption)
