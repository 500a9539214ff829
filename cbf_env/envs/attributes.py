"""The attributes of every kind of environment: its settings, which can be assigned, and more."""

import warnings
from typing import Any

from ..errors import InputError
from ..scenario import SETTINGS, Scenario
from .simulator import Positions, Simulator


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


for _name in (*SETTINGS, "channels"):
    setattr(Attributes, _name, Setting(_name))
