"""An episode's channels as a stream of slots, and the random streams behind them."""

import abc
import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from ..arrays import Channels, Floats
from ..errors import check_entries
from ..scenario import MAX_BATCH_ENTRIES, Scenario

SCHEMATIC = "Schematic: these channels have no positions."
#: One slot's channels (B, B, K, Nt) and positions (B, K, 2).
State = tuple[Channels, Floats]


class Purpose(enum.IntEnum):
    """What an episode is for. Two purposes never share channels, whatever the seeds."""

    ENVIRONMENT = 0
    BENCHMARK = 1
    VALIDATION = 2
    CALIBRATION = 3


class Part(enum.IntEnum):
    """The independent random streams of one episode."""

    CHANNELS = 0
    ESTIMATES = 1
    PAST = 2
    SCHEDULER = 3
    USERS = 4
    ARRIVALS = 5
    RAYS = 6


class _Sealed(ISpawnableSeedSequence):
    """Seeds and spawns as a sequence does, but has no `entropy` or `spawn_key` to read."""

    def __init__(self, sequence: np.random.SeedSequence) -> None:
        self._generate: Any = lambda n_words, dtype: sequence.generate_state(n_words, dtype)
        self._spawn: Any = lambda n_children: list(map(_Sealed, sequence.spawn(n_children)))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._generate(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._spawn(n_children)


class EpisodeKey(NamedTuple):
    """Everything that an episode's randomness depends on."""

    purpose: Purpose
    seed: int
    episode: int

    def _sequence(self, part: Part) -> np.random.SeedSequence:
        spawn_key = (int(self.purpose), self.episode, int(part))
        return np.random.SeedSequence(self.seed, spawn_key=spawn_key)

    def rng(self, part: Part) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._sequence(part)))

    def sealed_rng(self, part: Part) -> np.random.Generator:
        """The same draws, from a generator that does not show the seed of the channels."""
        sealed: Any = _Sealed(self._sequence(part))
        return np.random.Generator(np.random.SFC64(sealed))


class Slots(NamedTuple):
    """S consecutive slots."""

    true: Channels  # (S, B, B, K, Nt)
    known: Channels  # the same shape: what the BSs believe
    positions: Floats | None  # (S or 1, B, K, 2) in metres
    log_gains: Callable[[], Floats]  # gives ln of the long-term gains, (S or 1, B, B, K)


class SiteMap(NamedTuple):
    """What a picture shows besides the users, in metres."""

    stations: Floats  # (B, 2)
    outlines: Floats  # (polygons, corners, 2)
    caption: str
    images: Floats | None = None  # (B, 7, 2) if it wraps around: each BS, and then its copies

    @classmethod
    def ring(cls, n_bs: int, radius: float, caption: str) -> "SiteMap":
        """BSs close around a disc of users, to leave those room."""
        points = (np.exp(2j * np.pi * np.arange(count) / count) for count in (n_bs, 90))
        stations, disc = (radius * point.view(float).reshape(-1, 2) for point in points)
        return cls(1.9 * stations, disc[None], caption)


class Stream(Protocol):
    """One episode. How reads are split does not change what they return."""

    length: int

    def read(self, n_slots: int, room: Channels | None = None) -> Slots:
        """The next slots. One past the end may be read, for the final observation.

        A stream may draw the true channels into `room`, in which each slot is contiguous.
        """

    def past(self, n_slots: int) -> Slots:
        """The slots before the first, oldest first. Follows a `read`."""

    def given_channels_digest(self) -> str | None:
        """Of a user's channels. Simulated ones have none, since their key and settings fix them."""


class SimulatedStream(abc.ABC):
    """What simulated episodes share. Their fading is drawn as it is read."""

    def __init__(self, scenario: Scenario, key: EpisodeKey, length: int) -> None:
        self.length, self._scenario, self._key = length, scenario, key
        self._rng = key.rng(Part.CHANNELS)
        self._error_rng = key.rng(Part.ESTIMATES) if scenario.csi_error else self._rng
        self._first: State | None = None
        self._last: State | None = None

    @abc.abstractmethod
    def _draw(
        self, rng: np.random.Generator, before: State | None, n_slots: int, room: Channels | None
    ) -> tuple[Channels, Floats, Floats]:
        """Channels, positions and √gain of the slots after `before`, or of the episode's first.

        The last two have one row per slot, or one for all. The channels may be drawn into `room`.
        """

    def _known(self, true: Channels, amplitudes: Floats, rng: np.random.Generator) -> Channels:
        error = self._scenario.csi_error
        return estimated(true, amplitudes, error, rng) if error else true

    def read(self, n_slots: int, room: Channels | None = None) -> Slots:
        true, positions, amplitudes = self._draw(self._rng, self._last, n_slots, room)
        self._first = self._first or (true[0].copy(), positions[0].copy())
        self._last = true[-1].copy(), positions[-1].copy()  # Views would keep the block alive.
        known = self._known(true, amplitudes, self._error_rng)
        return Slots(true, known, positions, lambda: self._log_gains(amplitudes))

    def given_channels_digest(self) -> None:
        return None

    def _log_gains(self, amplitudes: Floats) -> Floats:
        return 2 * np.log(amplitudes)

    def past(self, n_slots: int) -> Slots:
        # Gauss-Markov fading is reversible in time, so the past is drawn outward from slot 0.
        rng = self._key.rng(Part.PAST)
        true, _, amplitudes = self._draw(rng, self._first, n_slots, None)
        known = self._known(true, amplitudes, rng)
        return Slots(true[::-1], known[::-1], None, lambda: self._log_gains(amplitudes)[::-1])


class Source(abc.ABC):
    """Where a scenario's channels come from."""

    #: Whether an episode's slots are independent. A user's channels get the cautious answer.
    independent = False
    #: Whether every observation holds the long-term gains.
    shows_gains = False
    #: The slots that an evaluation plays unless it is told, if the objective does not ask for more.
    default_slots = 10_000
    #: How many slots there are, if they are finite.
    n_slots: int | None = None
    #: The value of `channels=` that makes this source again.
    argument: Any = None
    #: (B, 2) in metres, if the channels come from a layout.
    stations: Floats | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abc.abstractmethod
    def episode(self, key: EpisodeKey, length: int) -> Stream:
        """An episode of at most `length` slots."""

    @abc.abstractmethod
    def sample(self) -> Channels:
        """A fixed sample of candidate sets, (S, B, B, 1, Nt), that is typical of the source."""

    def _for_sampling(self, n_users: int) -> Scenario:
        """Exact channels at rest, for so few users that they could not take every load."""
        load = min(self.scenario.traffic_load, self.scenario.packet_size)
        at_rest: dict[str, Any] = {"doppler": 0, "n_rays": Scenario.n_rays}
        return dataclasses.replace(
            self.scenario, n_users=n_users, csi_error=0, traffic_load=load, **at_rest
        )

    def check_size(self, n_episodes: int, length: int) -> None:
        """Raise `TooLarge` if so many episodes cannot be held at once."""
        if self.scenario.doppler:
            rays = n_episodes * math.prod(self.scenario.channel_shape[:3]) * self.scenario.n_rays
            held = f"The echoes of {n_episodes:,} episodes"
            check_entries(held, rays, MAX_BATCH_ENTRIES, "Use fewer, or lower n_rays.")

    def site_map(self) -> SiteMap:
        return SiteMap.ring(self.scenario.n_bs, 1.0, SCHEMATIC)

    def describe(self) -> dict[str, Any] | None:
        """What result and agent files note about a user's channels."""
        return None

    def split(self, n_held: int) -> tuple["Source", "Source"]:
        """Sources for training and for validation. A finite one gives up its last slots."""
        return self, self


def estimated(
    true: Channels, amplitudes: Floats, csi_error: float, rng: np.random.Generator
) -> Channels:
    """ĥ = h + e with e ~ CN(0, csi_error·gain·I), for amplitudes √gain of shape (S, B, B, K)."""
    noise = rng.standard_normal((*true.shape, 2)).view(np.complex128)[..., 0]
    result: Channels = true + np.sqrt(csi_error / 2) * amplitudes[..., None] * noise
    return result


def with_absent_users(sets: Channels) -> Channels:
    """A sample of sets (S, B, B, 1, Nt) in which some users have no channel, always the same ones.

    Each set draws how likely that is, so the sample serves any load and any share of silence.
    """
    rng = EpisodeKey(Purpose.CALIBRATION, 0, 0).rng(Part.ARRIVALS)
    present = rng.random(sets.shape[:2]) < rng.random((len(sets), 1))
    return sets * present[:, None, :, None, None]
