"""Following each link's Stokes vector through an episode, from the reports alone."""

import numpy as np

from cbf_env import Scenario

from ..common import Array
from .base import assumed_doppler, jakes_covariance, wiener_taps
from .frames import closest_turn, smoothing_turns
from .inversion import first_guess, fit
from .phases import predicted_channels
from .stokes import own_cell_first, to_channels, to_stokes, with_power

WINDOW = 16
# These were chosen on Moving's validation channels, whose reports have eight bits.
_STUCK = 0.12  # a user's mean error in ln g that rounding does not explain
_NOISE = 3e-5  # the variance of the fit's errors, as a share of that of a link's power
_CAUTION = 1e-3  # more of that, for the guess at a new slot, which must not overshoot
_PRIOR = 0.3  # how many of a link's own windows the model's covariance counts as
_PHASED_SLOTS = 6  # More make it likelier that one phase is found wrongly.


class Tracker:
    """For N episodes. Its arrays start with the axis (3N), which has each episode's three BSs."""

    def __init__(self, scenario: Scenario, n_episodes: int) -> None:
        self._doppler, self._delay = assumed_doppler(scenario), scenario.report_delay
        self._n_users, n_links = scenario.n_users, 3 * scenario.n_users
        coarseness = 2.0 ** max(0, 8 - (scenario.report_bits or 8))
        self._stuck, self._noise = _STUCK * coarseness, _NOISE * coarseness**2 + scenario.csi_error
        #: (3N, T, 3K, 4): the last T ≤ 16 slots that were reported, oldest first.
        self.window = np.empty((3 * n_episodes, 0, n_links, 4))
        #: (3N, T, 3K): how badly the fit explained each link's reports.
        self.misfits = np.empty(self.window.shape[:-1])
        #: Σ over the episode's windows of each link's own covariance.
        self._seen = np.zeros((3 * n_episodes, n_links, WINDOW, WINDOW))

    def covariance(self, n_slots: int, caution: float = 0.0) -> Array:
        """The model's, of a fitted link in consecutive slots. The 1 is for its lasting mean."""
        noise = (self._noise + caution) * np.eye(n_slots)
        return jakes_covariance(self._doppler, n_slots, 2) + 1 + noise  # type: ignore[no-any-return]

    def _fit_table(self, table: Array, start: Array | None) -> tuple[Array, Array]:
        """From the prediction if there is one, and from the table alone if that gets stuck."""
        powers = np.exp(table)
        fits = [] if start is None else [fit(start.reshape(3, -1, 3), powers)]
        if not fits or fits[0][1].max() > self._stuck:
            fits.append(fit(first_guess(table), powers))
        vectors, misfits = min(fits, key=lambda found: found[1].mean())
        return vectors.reshape(-1, 3), misfits.ravel()

    def _new_slot(self, tables: Array) -> tuple[Array, Array]:
        """Its links (3N, 3K, 4), roughly in the window's frame, and their misfits (3N, 3K)."""
        n_known = self.window.shape[1]
        if not n_known:
            vectors, misfits = zip(*(self._fit_table(table, None) for table in tables), strict=True)
            return with_power(np.array(vectors)), np.array(misfits)
        taps = wiener_taps(self.covariance(n_known + 1, _CAUTION), n_known)
        expected = np.einsum("t,mtlc->mlc", taps, self.window)[..., 1:]
        vectors, misfits = zip(*map(self._fit_table, tables, expected), strict=True)
        found, powers = np.array(vectors), self.window[..., :1].mean(axis=1)
        turned = found @ closest_turn(found / powers, expected / powers)
        return with_power(turned), np.array(misfits)

    def add(self, reports: Array) -> None:
        """Take in a slot's reports (N, 3, K³)."""
        tables = own_cell_first(reports.reshape(-1, 3, *[self._n_users] * 3).astype(float))
        self.window, self.misfits = self.window[:, 1 - WINDOW :], self.misfits[:, 1 - WINDOW :]
        links, misfits = self._new_slot(tables.reshape(-1, *tables.shape[2:]))
        self.window = np.concatenate([self.window, links[:, None]], axis=1)
        self.misfits = np.concatenate([self.misfits, misfits[:, None]], axis=1)

        precision = np.linalg.inv(self.covariance(self.window.shape[1]))
        turns = smoothing_turns(self._scaled(precision)[..., 1:], precision)
        self.window[..., 1:] = self.window[..., 1:] @ turns
        if self.window.shape[1] == WINDOW:
            series = self._scaled(precision).swapaxes(1, 2)
            seen = series @ series.mT / 4
            self._seen += (seen + seen[..., ::-1, ::-1]) / 2  # Fading looks the same backwards.

    def _scaled(self, precision: Array) -> Array:
        """The window, with each link divided by the size that makes it likeliest.

        So a link that was fitted badly, and therefore jumps, counts for little.
        """
        flat = self.window.reshape(*self.window.shape[:2], -1)
        energies = ((precision @ flat) * flat).reshape(self.window.shape).mean(axis=(1, 3))
        return self.window / np.sqrt(energies[:, None, :, None])  # type: ignore[no-any-return]

    def forecasts(self) -> Array:
        """(2, 3N, 3K, 4): the present in two ways, whose mean is better than either."""
        return np.array([self._by_own_taps(), self._by_channels()])

    def _by_own_taps(self) -> Array:
        """Linear in the Stokes vectors, with taps from the model and from the link's own past."""
        n_known = min(self.window.shape[1], WINDOW - self._delay)
        size = n_known + self._delay
        taps = wiener_taps(_PRIOR * self.covariance(size) + self._seen[..., :size, :size], n_known)
        return np.einsum("mlt,mtlc->mlc", taps, self.window[:, -n_known:])  # type: ignore[no-any-return]

    def _by_channels(self) -> Array:
        channels = to_channels(self.window[:, -_PHASED_SLOTS:]).swapaxes(1, 2)
        size = channels.shape[2] + self._delay
        covariance = jakes_covariance(self._doppler, size, 1) + self._noise * np.eye(size)
        return to_stokes(predicted_channels(channels, covariance))
