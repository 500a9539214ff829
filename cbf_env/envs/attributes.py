"""The attributes of every kind of environment: its settings, which can be assigned, and more."""

import sys
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any

from ..errors import InputError
from ..scenario import SETTINGS, Scenario
from .simulator import Positions, Simulator

_LIBRARIES = (
    "gymnasium.",
    "pettingzoo.",
    "stable_baselines3.",
    "sb3_contrib.",
    "supersuit.",
    "minari.",
    "tianshou.",
    "cbf_",
)
_NAMES = (*SETTINGS, "channels")


class Setting:
    """Reads as the value that the next episode will have."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self._name in vars(env):
            return vars(env)[self._name]
        return env._simulator.next_task.arguments()[self._name]

    def __set__(self, env: Any, value: Any) -> None:
        # A subclass may note a setting before it calls our __init__, or use a name otherwise.
        if "_simulator" not in vars(env):
            vars(env)[self._name] = value
            return
        try:
            env._simulator.change_next({self._name: value})
            vars(env).pop(self._name, None)
        except InputError as error:
            if type(env).__module__.startswith("cbf_env."):
                raise
            if self._name not in vars(env):
                warnings.warn(f"{self._name} is kept, but not as a setting. {error}", stacklevel=2)
            vars(env)[self._name] = value


def _resetting_wrappers() -> Iterator[Any]:
    """Libraries' objects whose reset or step has led to this call."""
    frame: FrameType | None = sys._getframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name in ("reset", "step", "step_wait"):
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
        """Call this at every reset.

        `wrapper.snr_db = 5`, which is also what SB3's `set_attr` does, never reaches the
        environment. It has no link to its wrappers, but their methods are its callers. Users' own
        wrappers are left alone, since they may keep such attributes on purpose.
        """
        for wrapper in _resetting_wrappers():
            own = getattr(wrapper, "__dict__", {})
            for name in own.keys() & {*_NAMES, "scenario"}:
                if own[name] is getattr(self, name) or (
                    name != "channels" and own[name] == getattr(self, name)
                ):
                    continue
                del own[name]  # or it would catch the next assignment too
                raise InputError(
                    f"{name} was assigned to the wrapper {type(wrapper).__name__}, where it has no "
                    f"effect. Assign env.unwrapped.{name}, or in Stable-Baselines3 call "
                    f"env_method('set_wrapper_attr', {name!r}, ...). reset(options=...) takes "
                    "settings too."
                )


for _name in _NAMES:
    setattr(Attributes, _name, Setting(_name))
