"""What wrappers do to observations, done to a batch of episodes that start together."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from stable_baselines3.common.vec_env import StackedObservations


def shapes(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: shapes(entry) for key, entry in space.items()}
    return space.shape


def _map(function: Callable[..., Any], *batches: Any) -> Any:
    """Apply a function to arrays, or key by key to dicts of them."""
    if isinstance(batches[0], dict):
        return {key: _map(function, *(batch[key] for batch in batches)) for key in batches[0]}
    return function(*batches)


class Transform(abc.ABC):
    """One wrapper. Call `wrap` once, and `reset` before each batch."""

    def __init__(self, name: str) -> None:
        self.name = name

    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any] | None:
        """Take this space in. Returns the one that comes out, or None if it cannot."""
        self._inner = inner
        return inner

    def reset(self) -> None:  # noqa: B027
        """Forget the episodes before."""

    @abc.abstractmethod
    def __call__(self, obs: Any, agent: str) -> Any:
        """`agent` is PettingZoo's name for the cell, if the cells decide apart."""


class Flatten(Transform):
    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any]:
        self._inner = inner
        return spaces.flatten_space(inner)

    def __call__(self, obs: Any, agent: str) -> Any:
        def flat(space: spaces.Space[Any], batch: Any) -> Any:
            if isinstance(space, spaces.Dict):
                return np.hstack([flat(entry, batch[key]) for key, entry in space.items()])
            return batch.reshape(len(batch), -1)

        return flat(self._inner, obs)


class Normalise(Transform):
    """clip((x − mean) / √(var + ε), ±limit), with the statistics as training left them.

    `moments` is a running mean and variance, or a dict with one for each key that is normalised.
    """

    def __init__(self, name: str, moments: Any, epsilon: float, limit: float = np.inf) -> None:
        super().__init__(name)
        self._moments = _map(lambda m: (m.mean.copy(), np.sqrt(m.var + epsilon)), moments)
        self._limit = limit

    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any] | None:
        wanted, given = _map(lambda moments: moments[0].shape, self._moments), shapes(inner)
        if isinstance(wanted, dict) and isinstance(given, dict):
            return inner if wanted.items() <= given.items() else None
        return inner if wanted == given else None

    def __call__(self, obs: Any, agent: str) -> Any:
        def normalised(moments: Any, values: Any) -> Any:
            mean, spread = moments
            return ((values - mean) / spread).clip(-self._limit, self._limit).astype(np.float32)

        changed = _map(normalised, self._moments, obs)
        return obs | changed if isinstance(obs, dict) else changed


class JoinFrames(Transform):
    """Stable-Baselines3's `VecFrameStack`: frames side by side, and zeros before the first."""

    def __init__(self, name: str, n_frames: int, order: Any = None) -> None:
        super().__init__(name)
        self._n_frames, self._order = n_frames, order

    def wrap(self, inner: Any) -> Any:
        self._inner = inner
        if isinstance(self._order, dict) != isinstance(inner, spaces.Dict) and self._order:
            return None
        if isinstance(self._order, dict) and self._order.keys() != inner.keys():
            return None
        return StackedObservations(1, self._n_frames, inner, self._order).stacked_observation_space

    def reset(self) -> None:
        self._frames: StackedObservations[Any] | None = None

    def __call__(self, obs: Any, agent: str) -> Any:
        n_episodes = len(next(iter(obs.values())) if isinstance(obs, dict) else obs)
        if self._frames is None:
            self._frames = StackedObservations(n_episodes, self._n_frames, self._inner, self._order)  # type: ignore[arg-type]
            return self._frames.reset(obs)
        return self._frames.update(obs, np.zeros(n_episodes, bool), [{}] * n_episodes)[0]


class StackFrames(Transform):
    """Gymnasium's `FrameStackObservation`: frames along a new first axis, the oldest first.

    Before the first frame stands `padding`, or without any that frame itself.
    """

    def __init__(self, name: str, n_frames: int, padding: Any = None) -> None:
        super().__init__(name)
        self._n_frames, self._padding = n_frames, padding

    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any] | None:
        fits = self._padding is None or _map(np.shape, self._padding) == shapes(inner)
        return batch_space(inner, self._n_frames) if fits else None

    def reset(self) -> None:
        self._frames: list[Any] = []

    def __call__(self, obs: Any, agent: str) -> Any:
        if not self._frames:
            before = obs
            if self._padding is not None:
                before = _map(lambda pad, x: np.broadcast_to(pad, x.shape), self._padding, obs)
            self._frames = [before] * self._n_frames
        self._frames = [*self._frames[1:], obs]
        return _map(lambda *frames: np.stack(frames, axis=1), *self._frames)


class PerEpisode(Transform):
    """A wrapper's own code. `start(agent)` gives the function for one episode's observations."""

    def __init__(
        self,
        name: str,
        start: Callable[[str], Callable[[Any], Any]],
        inner: spaces.Space[Any],
        outer: spaces.Space[Any],
    ) -> None:
        super().__init__(name)
        self._start, self._inner, self._outer = start, inner, outer

    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any] | None:
        return self._outer if shapes(inner) == shapes(self._inner) else None

    def reset(self) -> None:
        self._functions: list[Callable[[Any], Any]] = []

    def __call__(self, obs: Any, agent: str) -> Any:
        rows = list(iterate(self._inner, obs))
        self._functions = self._functions or [self._start(agent) for _ in rows]
        changed = [function(row) for function, row in zip(self._functions, rows, strict=True)]
        batch: Any = create_empty_array(self._outer, len(rows))
        return concatenate(self._outer, changed, batch)
