"""Making a `Scheduler` of a plain function or object."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Observation, one_row
from ..errors import InputError
from ..plugins import plugins
from .copying import copies
from .protocol import DECLARATIONS, Scheduler


def _layers(decide: Any) -> list[Any]:
    """A callable, after what it is made of: a partial's function, or a method's object."""
    if isinstance(decide, functools.partial):
        return [*_layers(decide.func), decide]
    return [decide.__self__, decide] if inspect.ismethod(decide) else [decide]


def declared(holder: Any, name: str) -> Any:
    """An attribute. A metric function in a class body stays unbound, unless it takes `self`."""
    static = inspect.getattr_static(holder, name, None)
    if inspect.isfunction(static) and "self" not in inspect.signature(static).parameters:
        return static
    return getattr(holder, name)


def _form(action: np.ndarray) -> tuple[object, ...]:
    return action.shape, action.dtype.kind == "f"


class OneAtATime(Scheduler):
    """Adapts a function, or an object with `__call__`, that decides on one observation."""

    def __init__(self, decide: Callable[..., Any]) -> None:
        self._decide = decide
        layers = _layers(decide)
        given = [layer.keywords for layer in layers if isinstance(layer, functools.partial)]
        wanted = set(inspect.signature(decide).parameters).difference(*given)
        self._takes_rng = "rng" in wanted
        for holder in layers:
            for name in filter(functools.partial(hasattr, holder), DECLARATIONS):
                setattr(self, name, declared(holder, name))
        #: The batch row being decided, for error messages.
        self.row = 0

    def reset(self) -> None:
        # Episodes are interleaved, so each needs its own copy of any state.
        self._players = copies(self._decide, self.n_episodes)
        self._rngs = [self.rng] * self.n_episodes
        if self.scenario.steps_per_slot > 1:  # where one episode must not shift another's draws
            self._rngs = self.rng.spawn(self.n_episodes)
        for row, player in enumerate(self._players):
            self.row = row
            if holders := [layer for layer in _layers(player) if hasattr(layer, "reset")]:
                holders[-1].reset()

    def act(self, obs: Observation) -> ArrayLike:
        first = [(), (self.scenario.n_bs,)]
        rule = "one integer, or always one list position per cell"
        if self.scenario.steps_per_slot > 1:
            first = [(1 + self.scenario.message_bits,)]
            rule = f"its user and then its {self.scenario.message_bits} bits, as integers"
        with_shares = self.scenario.power == "continuous"
        rule += ", or always floats as in the action space" * with_shares
        actions: list[np.ndarray] = []
        for row, (player, rng) in enumerate(zip(self._players, self._rngs, strict=True)):
            self.row = row
            decision = player(one_row(obs, row), **({"rng": rng} if self._takes_rng else {}))
            action = np.squeeze(np.asarray(decision))
            if is_shares := with_shares and action.dtype.kind == "f":
                action = np.atleast_1d(action)
            fits = is_shares or (action.dtype.kind in "iu" and action.shape in first)
            if not fits or (actions and _form(action) != _form(actions[0])):
                raise InputError(f"It returned {decision!r}. An action is always {rule}.")
            actions.append(action)
        return np.array(actions)


def from_plugin(thing: Any, allow_pickle: bool) -> tuple[Scheduler, str | None] | None:
    """The scheduler, and its digest, that a package's loader makes of a path or an object."""
    found = (loader.load()(thing, allow_pickle) for loader in plugins("loaders").values())
    return next(filter(None, found), None)


def as_scheduler(thing: Any, label: str) -> Scheduler:
    if inspect.isclass(thing.func if isinstance(thing, functools.partial) else thing):
        thing = thing()
    if (
        inspect.ismethod(thing)
        and isinstance(thing.__self__, Scheduler)
        and thing.__name__ == "act"
    ):
        thing = thing.__self__
    if isinstance(thing, Scheduler):
        return thing
    if found := from_plugin(thing, allow_pickle=False):
        return found[0]
    if callable(thing):
        return OneAtATime(thing)
    raise InputError(
        f"{label} is not a scheduler. Give a function from an observation to an action, a class "
        "with __call__(self, obs), or a subclass of cbf_env.Scheduler."
    )
