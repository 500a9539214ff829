"""Making a `Scheduler` of a plain function or object."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Observation, unbatched
from ..errors import InputError
from .copying import copies
from .protocol import Scheduler
from .requirements import DECLARATIONS, declared

_ATTRIBUTES = (
    "name",
    "note",
    "about",
    "trained_on",
    "learned_from",
    "training_slots",
    *DECLARATIONS,
)


def _layers(decide: Any) -> list[Any]:
    """A callable, after what it is made of: a partial's function, or a method's object."""
    if isinstance(decide, functools.partial):
        return [*_layers(decide.func), decide]
    return [decide.__self__, decide] if inspect.ismethod(decide) else [decide]


def _form(action: np.ndarray) -> tuple[object, ...]:
    return action.shape, action.dtype.kind == "f"


class FunctionScheduler(Scheduler):
    """Adapts a function, or an object with `__call__`, that decides on one observation."""

    def __init__(self, decide: Callable[..., Any]) -> None:
        self._decide = decide
        layers = _layers(decide)
        given = [layer.keywords for layer in layers if isinstance(layer, functools.partial)]
        wanted = set(inspect.signature(decide).parameters).difference(*given)
        self._takes_rng = "rng" in wanted
        for holder in layers:
            for name in filter(functools.partial(hasattr, holder), _ATTRIBUTES):
                setattr(self, name, declared(holder, name))
        #: The place in the batch of the episode being decided, for error messages.
        self.index = 0

    def reset(self) -> None:
        # Episodes are interleaved, so each needs its own copy of any state.
        self._copies = copies(self._decide, self.n_episodes)
        self._rngs = [self.rng] * self.n_episodes
        self._shapes = [(), (self.scenario.n_bs,)]
        self._rule = "one integer, or always one list position per cell"
        if self.scenario.reporting == "messages":
            # With a generator each, one episode cannot pass news to another through its draws.
            self._rngs = self.rng.spawn(self.n_episodes)
            self._shapes = [(1 + self.scenario.message_bits,)]
            self._rule = f"its user and then its {self.scenario.message_bits} bits, as integers"
        self._takes_shares = self.scenario.power == "continuous"
        if self._takes_shares:
            self._rule += ", or always floats as in the action space"
        for index, decide in enumerate(self._copies):
            self.index = index
            if holders := [layer for layer in _layers(decide) if hasattr(layer, "reset")]:
                holders[-1].reset()

    def act(self, obs: Observation) -> ArrayLike:
        actions: list[np.ndarray] = []
        for index, (decide, rng) in enumerate(zip(self._copies, self._rngs, strict=True)):
            self.index = index
            returned = decide(unbatched(obs, index), **({"rng": rng} if self._takes_rng else {}))
            action = np.squeeze(np.asarray(returned))
            if is_shares := self._takes_shares and action.dtype.kind == "f":
                action = np.atleast_1d(action)
            fits = is_shares or (action.dtype.kind in "iu" and action.shape in self._shapes)
            if not fits or (actions and _form(action) != _form(actions[0])):
                raise InputError(f"It returned {returned!r}. An action is always {self._rule}.")
            actions.append(action)
        return np.array(actions)
