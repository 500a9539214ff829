"""The attributes of every kind of environment: its settings, which can be assigned, and more."""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from ..errors import InputError
from ..scenario import SETTINGS, Scenario
from .simulator import Positions, Simulator

_LIBRARIES = ("gymnasium.", "pettingzoo.", "stable_baselines3.", "supersuit.", "cbf_")


class Setting:
    """Reads as the value that the next episode will have."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if "_simulator" in vars(env):
            return getattr(env._simulator.next_task.scenario, self._name)
        if self._name in vars(env):
            return vars(env)[self._name]
        raise AttributeError(self._name)

    def __set__(self, env: Any, value: Any) -> None:
        if "_simulator" in vars(env):
            env._simulator.change_next({self._name: value})
        else:  # a subclass notes it before it calls our __init__
            vars(env)[self._name] = value


def _resetting_wrappers() -> Iterator[Any]:
    """Libraries' objects whose `reset` has led to this call."""
    frame: FrameType | None = sys._getframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "reset":
            caller = frame.f_locals.get("self")
            if type(caller).__module__.startswith(_LIBRARIES):
                yield caller


class Attributes:
    """What the single, vector and PettingZoo environments share."""

    _simulator: Simulator

    @property
    def scenario(self) -> Scenario:
        """The settings of the episode in play. An assignment holds from the next reset on."""
        return self._simulator.task.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario must be a cbf_env.Scenario, not {scenario!r}.")
        self._simulator.change_next({name: getattr(scenario, name) for name in SETTINGS})

    @property
    def positions(self) -> Positions | None:
        """`stations` (B, 2) and `users` (B, K, 2) in metres, in the slot being observed.

        It is None for imported channels, and before the first reset.
        """
        batch = self._simulator.positions()
        return batch and batch._replace(users=batch.users[0])

    def _refuse_settings_on_wrappers(self) -> None:
        """Call this from `reset`.

        `wrapper.snr_db = 5`, which is also what SB3's `set_attr` does, never reaches the
        environment. It has no link to its wrappers, but their `reset` methods are its callers.
        Users' own wrappers are left alone, since they may keep such attributes on purpose.
        """
        for wrapper in _resetting_wrappers():
            for name in getattr(wrapper, "__dict__", {}).keys() & {*SETTINGS, "scenario"}:
                if (value := vars(wrapper)[name]) != getattr(self, name):
                    raise InputError(
                        f"{name} was assigned to the wrapper {type(wrapper).__name__}, where it "
                        f"has no effect. Assign env.unwrapped.{name}, or in Stable-Baselines3 call "
                        f"env_method('set_wrapper_attr', {name!r}, {value!r}). "
                        "reset(options=...) takes settings too."
                    )


for _name in SETTINGS:
    setattr(Attributes, _name, Setting(_name))
