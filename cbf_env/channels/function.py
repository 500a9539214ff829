"""A user's function as a source of episodes."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Channels
from ..errors import InputError
from ..scenario import Scenario
from .files.recording import checked_channels
from .replay import ArraySource, ArrayStream, as_sets
from .streams import EpisodeKey, Part, Purpose

#: A user's channel source: (rng, n_slots) → complex (n_slots, B, B, K, Nt).
ChannelFunction: TypeAlias = Callable[[np.random.Generator, int], Any]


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
