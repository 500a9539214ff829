"""Actions that only pick users: one for each cell, or a whole set by its number."""

import operator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, Observation, Spaces
from ..errors import IllegalAction, InputError
from ..radio.candidates import first_mentions, look_up
from ..reporting.base import Reporting


class Decision(NamedTuple):
    """A user and a power for each cell of N environments."""

    choices: Ints  # (N, B), as `info` and later reports show them: K is silence
    users: Ints  # (N, B), all below K
    shares: Floats | None  # (N, B): each BS's share of its power, unless that is always 1
    bits: Ints | None = None  # (N, B, M): each BS's message, if there are any


class Actions:
    """An action holds a place in each BS's list of users. Under on_off, the last is silence."""

    #: Whether there are only so many actions, so that they can be masked.
    is_discrete = True
    #: What makes a cell's action more than one integer, as words for an error message.
    extension = ""
    #: The entries of one cell's action before any bits.
    pick_size = 1
    #: The keys of `observe` that every cell sees whole.
    public: tuple[str, ...] = ()

    def __init__(self, reporting: Reporting) -> None:
        self._reporting, self._scenario = reporting, reporting.scenario
        self._has_silence = self._scenario.power == "on_off"

    def space(self) -> Any:
        return MultiDiscrete([self._reporting.n_listed] * self._scenario.n_bs)

    def cell_space(self) -> Any:
        """The space of one cell's part of the action."""
        return Discrete(self._reporting.n_listed)

    def batch_of(self, action: Any) -> list[Any]:
        """A lone environment's action as a batch of one."""
        return [action]

    def from_scheduler(self, returned: Any) -> Any:
        """What a scheduler returned, as a batch of the environment's actions."""
        return returned

    def as_pick(self, users: Ints) -> NDArray[Any]:
        """Users (…) at full power, as the start (…, pick_size) of their cells' actions."""
        return users[..., None]

    def decode(self, actions: Any) -> Decision:
        """Check a batch of actions, and say what they mean. This changes no state."""
        n_envs, n_bs, n_listed = self._reporting.lists.shape
        if not isinstance(actions, tuple) and np.shape(actions) != (n_envs, n_bs):
            raise InputError(
                f"With reporting={self._scenario.reporting!r}, an action is {n_bs} integers from 0 "
                f"to {n_listed - 1}, one user for each cell, and never a set's index. "
                f"A batch has the shape ({n_envs}, {n_bs}), not {np.shape(actions)}."
            )
        return self._look_up(actions)

    def _look_up(self, actions: Any) -> Decision:
        """For sets' numbers (N,), or places in the lists (N, B)."""
        lists = self._reporting.lists
        n_envs, n_bs, n_listed = lists.shape
        # A tuple holds one array per cell, as `numpy.unravel_index` returns them.
        actions = np.stack(actions, axis=-1) if isinstance(actions, tuple) else np.asarray(actions)
        if actions.shape == (n_envs, 1):
            actions = actions[:, 0]
        if actions.dtype.kind not in "iu" or actions.shape not in ((n_envs,), (n_envs, n_bs)):
            raise InputError(
                f"Actions must be integers of shape ({n_envs},), or ({n_envs}, {n_bs}) for a list "
                f"position per cell; got {actions.dtype} of shape {actions.shape}."
            )
        choices = np.empty((n_envs, n_bs), np.int64)
        wrong = look_up(lists, np.array(actions, np.int64, order="C").reshape(n_envs, -1), choices)
        if wrong >= 0:
            limit = n_listed**n_bs if actions.ndim == 1 else n_listed
            raise IllegalAction(actions[wrong].tolist(), limit, wrong)
        return self._decision(choices)

    def _decision(self, choices: Ints, bits: Ints | None = None) -> Decision:
        if not self._has_silence:
            return Decision(choices, choices, None, bits)
        last = self._scenario.n_users - 1
        return Decision(choices, np.minimum(choices, last), (choices <= last).astype(float), bits)

    def places_of(self, decision: Decision) -> Ints:
        """Where a lone environment's choices stand in their cells' lists, (B,)."""
        places: Ints = (self._reporting.lists[0] == decision.choices[0, :, None]).argmax(axis=1)
        return places

    def from_places(self, places: Ints) -> Any:
        """A lone environment's action for a place in each cell's list, (B,)."""
        return np.asarray(places)

    def encode(self, decision: Decision) -> Any:
        """A lone environment's action for a decision, which may have been made on other lists."""
        return self.from_places(self.places_of(decision))

    def distinct(self, active: Bools | None) -> Bools:
        """(N, B, L): false where a list repeats a user. Users who are not active are all alike."""
        if active is None and not self._scenario.pruned:
            return np.ones(self._reporting.lists.shape, np.bool_)
        if active is not None and self._has_silence:
            active = np.concatenate([active, np.zeros_like(active[..., :1])], axis=2)
        return first_mentions(self._reporting.lists, active)

    def masks(self, active: Bools | None) -> Bools:
        """False for each action that repeats an earlier one, batched as MaskablePPO expects."""
        distinct = self.distinct(active)
        return distinct.reshape(len(distinct), -1)

    def sampling_masks(self, active: Bools | None) -> NDArray[Any] | None:
        """For each environment, `masks` in the form that `space().sample` takes."""
        by_cell = self.distinct(active).view(np.int8)
        return np.fromiter(map(tuple, by_cell), object, len(by_cell))

    def spaces(self) -> Spaces:
        """The keys that `observe` returns."""
        return {}

    def observe(self) -> Observation:
        """What the observation shows of the last action."""
        return {}

    def note_served(self, decision: Decision, served: Bools | None) -> None:
        """Learn the decision of the environments that were `served`. None means all."""

    def restart(self, indices: list[int]) -> None:
        """Begin new episodes in the environments at these indices."""


class SetNumbers(Actions):
    """The L^B sets are numbered in C order. A scheduler may also give a place in each list."""

    @property
    def _n_sets(self) -> int:
        return int(self._reporting.n_listed**self._scenario.n_bs)

    def space(self) -> Discrete[np.int64]:
        return Discrete(self._n_sets)

    def batch_of(self, action: Any) -> list[int]:
        try:
            return [operator.index(action[0] if getattr(action, "shape", ()) == (1,) else action)]
        except TypeError:
            raise InputError(
                f"An action is one integer from 0 to {self._n_sets - 1}, not {action!r}. "
                "To give one user per cell, wrap the env in cbf_env.PerCellAction."
            ) from None

    def decode(self, actions: Any) -> Decision:
        return self._look_up(actions)

    def from_places(self, places: Ints) -> int:
        sizes = (self._reporting.n_listed,) * self._scenario.n_bs
        return int(np.ravel_multi_index(tuple(places), sizes))

    def masks(self, active: Bools | None) -> Bools:
        # Every step's info has a mask, so the usual one takes a shortcut.
        if active is None and not self._scenario.pruned:
            return np.ones((len(self._reporting.lists), self._n_sets), np.bool_)
        first = self.distinct(active)
        mask = first[:, -1]
        for cell in reversed(range(first.shape[1] - 1)):
            mask = (first[:, cell, :, None] & mask[:, None]).reshape(len(first), -1)
        return mask

    def sampling_masks(self, active: Bools | None) -> NDArray[Any]:
        return self.masks(active).view(np.int8)
