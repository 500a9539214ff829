"""What an algorithm is given: a run, whose environments count the slots that they serve."""

from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from ..channels.streams import EpisodeKey
from ..channels.task import Task
from ..envs.env import BeamformingEnv
from ..envs.multiagent import parallel_env
from ..envs.simulator import Simulator, Step
from ..envs.vector import BeamformingVectorEnv
from ..errors import DoesNotFit, InputError
from ..plugins import plugins
from ..scenario import Scenario

E = TypeVar("E")
#: A scheduler counts for a mark until so many per cent more slots have been served.
GRACE_PERCENT = 2
HOW_TO_YIELD = (
    "Yield before the first step and after every step, which costs nothing. Or use rollouts that "
    "divide both 4,096 slots and the budget, with autoreset_mode='SameStep' in make_vec. The "
    "standard algorithms need a budget that is a multiple of 1,024."
)
#: These change neither the problem nor how much of it is shown.
_FREE_OPTIONS = (
    *("unbounded_channels", "autoreset_mode", "threads"),
    *("flat", "reward", "mask_in_observation"),
)


class OverBudget(BaseException):
    """Stops an algorithm that steps on. Like Ctrl-C, it passes an `except Exception`."""


def is_in_time(slots: int, mark: int) -> bool:
    return 100 * slots <= (100 + GRACE_PERCENT) * mark


def _refuse_setting(name: str) -> NoReturn:
    raise InputError(
        f"A run's environments take no {name}, since every algorithm must get the same problem. "
        "To try other settings, give them to `cbf-env train --algorithm`."
    )


def _refuse_copy(*_: object) -> NoReturn:
    raise InputError(
        "A run and its environments cannot be copied or pickled, since a copy's slots would not be "
        "counted. For many environments, use run.make_vec or run.sb3_env, or call run.make again."
    )


class CountedSimulator(Simulator):
    """Plays its run's task alone, on channels that follow from the run's seed."""

    __reduce_ex__ = _refuse_copy

    def __init__(self, run: "Run", task: Task, n_envs: int, threads: int) -> None:
        super().__init__(task, n_envs, threads, None)
        run._n_made += 1
        self._run, self._number = run, run._n_made

    def _changed(self, settings: Mapping[str, Any]) -> Task:
        for name, value in settings.items():
            if value != getattr(self.task.scenario, name):
                _refuse_setting(f"other {name}")
        return self.task

    def reset(self, seeds: Mapping[int, int | None], options: Mapping[str, Any] | None) -> None:
        if "channels" in (options or {}):
            _refuse_setting("channels")
        super().reset(seeds, options)

    def fresh_seed(self) -> int:
        """Another for each of the run's environments, and far from any that people choose."""
        return self._number << 96

    def implied_seed(self, env: Any) -> int | None:
        return None if self._keys else self.fresh_seed()

    def _next_key(self, index: int, seed: int | None) -> EpisodeKey:
        key = super()._next_key(index, seed)
        # Seeds of a reset have 128 bits, so the run's seed goes above those.
        return key if seed is None else key._replace(seed=key.seed + ((1 + self._run.seed) << 128))

    def step(self, actions: Any) -> Step:
        run = self._run
        if run._slots > run.budget and not is_in_time(run._slots, run.budget):
            raise OverBudget
        step = super().step(actions)
        if step.served is None:
            # A vector environment steps an ended episode once more, and throws that slot away.
            run._slots += int(np.count_nonzero(self.feed.remaining >= 0))
        elif step.info:
            run._slots += int(np.count_nonzero(step.served))
        return step

    def positions(self) -> None:
        return None


class Run:
    """One training run: a track, a seed and a budget. An algorithm gets one as its argument.

    Its environments take no settings, and cannot be copied. Their channels follow from `seed` and
    from any seed that `reset` is given, and are never those of the test or of validation.

    Attributes:
        env_id: The id that is played.
        scenario: Its settings.
        seed: For the algorithm's own random numbers. The global generators are seeded with it.
        budget: The number of slots at which the run ends.
    """

    __reduce_ex__ = _refuse_copy

    def __init__(self, task: Task, seed: int, budget: int) -> None:
        self.env_id: str = task.env_id
        self.scenario: Scenario = task.scenario
        self.seed, self.budget = seed, budget
        self._task, self._slots, self._n_made = task, 0, 0

    @property
    def slots(self) -> int:
        """How many all of its environments have served. A slot of several steps counts once."""
        return self._slots

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        for name in options.keys() - set(_FREE_OPTIONS):
            _refuse_setting(name)
        return self._task.arguments() | options

    def _counted(self, env: E, n_envs: int = 1, threads: int = 1) -> E:
        plain: Simulator = vars(env)["_simulator"]
        vars(env)["_simulator"] = CountedSimulator(self, plain.task, n_envs, threads)
        plain.close()
        return env

    def make(self, **options: Any) -> BeamformingEnv:
        """A Gymnasium environment. The one option is `unbounded_channels`."""
        return self._counted(BeamformingEnv(preset=self.env_id, **self._arguments(options)))

    def make_vec(self, num_envs: int = 1, **options: Any) -> BeamformingVectorEnv:
        """A Gymnasium vector environment. It also takes `autoreset_mode` and `threads`."""
        envs = BeamformingVectorEnv(num_envs, preset=self.env_id, **self._arguments(options))
        return self._counted(envs, num_envs, options.get("threads", 1))

    def parallel_env(self, **options: Any) -> Any:
        """A PettingZoo environment. It also takes `flat`, `reward` and `mask_in_observation`.

        Raises `DoesNotFit` on a track whose reports are a table, since no cell can read one alone.
        """
        if self.scenario.reporting == "table":
            raise DoesNotFit("It has an agent in each cell, and this track has one central agent.")
        return self._counted(parallel_env(self.env_id, **self._arguments(options)))

    def sb3_env(self, num_envs: int = 1, **options: Any) -> Any:
        """A Stable-Baselines3 `VecEnv`. It needs the agents extra.

        With messages it has a row for each station of each environment, so that the stations share
        one model.
        """
        envs = self.make_vec(num_envs, **options | {"autoreset_mode": "SameStep"})
        return plugins("commands")["sb3_env"].load()(envs)
