"""N environments in one object: seeds, episodes and steps. The Gymnasium classes wrap it."""

import copy
import math
import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import logger
from gymnasium.error import ResetNeeded

from ..arrays import Bools, Channels, Floats, Ints, with_silence
from ..channels.feed import Feed
from ..channels.streams import EpisodeKey, Purpose
from ..channels.task import Task, episode_streams
from ..errors import InputError, unknown, whole_number
from ..radio.candidates import check_candidates
from ..radio.optimum import optimal_users
from ..scenario import SETTINGS
from ..threads import BatchPool
from .render import RENDER_MODES, Scenes
from .slot_loop import Outcome, SlotLoop
from .view import View

MAX_ENVS = 65_536
_LN2 = math.log(2)
_LARGEST_NOTED_BYTES = 31 * 2**20  # glibc takes no note of a block past 32 MiB.


def _keep_freed_memory(n_bytes: int) -> None:
    """Have the allocator keep so much memory between steps, which can halve a step's time.

    glibc returns freed memory to the system once there is twice as much as the largest block that
    it has seen freed. An observation is several blocks, so each step would fetch its pages anew.
    One larger block, freed without being touched, raises that limit, to at most 62 MiB.
    """
    np.empty(min(n_bytes, _LARGEST_NOTED_BYTES), np.uint8)


class Positions(NamedTuple):
    """Where everybody stands in the slot being observed, as (x, y) in metres."""

    stations: Floats  # (B, 2)
    users: Floats  # (B, K, 2), by cell; (N, B, K, 2) in a vector environment


class Step(NamedTuple):
    """What one step gives, batched."""

    rewards: Floats
    truncations: Bools
    info: dict[str, np.ndarray]  # of the environments that were served, and empty if none was
    served: Bools | None  # unless all were: with messages, only a slot's last step serves


class Simulator:
    """Environment i behaves exactly as a lone one with the same seed would."""

    def __init__(self, task: Task, n_envs: int, threads: int, render_mode: str | None) -> None:
        self._n_envs = whole_number("num_envs", n_envs, 1, MAX_ENVS)
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self.pool = BatchPool(whole_number("threads", threads, 1, 1024))
        self._switch_to(task)
        self.scenes = Scenes(task, self._n_envs, render_mode) if render_mode else None
        self.observation_space: Any = self.loop.view.observation_space()
        self.action_space = self.loop.actions.space()
        boxes: Any = self.observation_space.values()
        observed = sum(box.low.nbytes for box in boxes)
        _keep_freed_memory(2 * self._n_envs * observed)  # The caller still holds the last one.
        #: The env's `np_random` at its last reset.
        self.generator: np.random.Generator | None = None
        self._keys: dict[int, EpisodeKey] = {}

    def _checked_view(self, task: Task) -> View:
        scenario, view = task.scenario, View(task.scenario, imported=task.is_imported)
        if scenario.optimum_in_info:
            check_candidates(scenario.n_choices, scenario.n_bs, "Turn optimum_in_info off.")
        view.check_batch(self._n_envs)
        task.source.check_size(self._n_envs, scenario.episode_length)
        return view

    def _switch_to(self, task: Task) -> None:
        view = self._checked_view(task)
        view.reporting.calibrate(task.source, view.objective.has_idle_users)
        feed = Feed(task.scenario, self._n_envs, self.pool, view.shows_gains, with_positions=True)
        self.feed, self.loop = feed, SlotLoop(view, feed, self.pool)
        #: What is played, and what will be from the next reset on.
        self.task = self.next_task = task

    def _changed(self, settings: Mapping[str, Any]) -> Task:
        """The next task with these settings, if it has the same spaces."""
        task = self.next_task.changed(settings)
        if task.scenario == self.task.scenario:
            return self.task
        view = self._checked_view(task)
        spaces = view.observation_space(), view.actions.space()
        if spaces != (self.observation_space, self.action_space):
            now = self.next_task.scenario
            changes = [f"{n}={v!r}" for n, v in settings.items() if v != getattr(now, n)]
            raise InputError(
                f"{', '.join(changes)} would change the observation or action space. Make a new "
                "environment with it."
            )
        return task

    def _steps_left(self) -> Ints:
        n_steps = self.feed.remaining * self.task.scenario.steps_per_slot
        return n_steps - self.loop.reporting.rounds.n_played

    def change_next(self, settings: Mapping[str, Any]) -> None:
        """Have settings hold from the next reset on, automatic or not."""
        if "channels" in settings:
            raise InputError(
                "channels cannot be assigned. Make a new environment with them, or play one "
                "episode with reset(options={'channels': H})."
            )
        task = self._changed(settings)
        if task is not self.task and np.ptp(self._steps_left()):
            raise InputError(
                "These environments share their settings, and their episodes do not end together. "
                f"Restart them all with reset(options={dict(settings)})."
            )
        self.next_task = task

    def reset(self, seeds: Mapping[int, int | None], options: Mapping[str, Any] | None) -> None:
        """Begin an episode at each index of `seeds`: that seed's first, or without one the next.

        `options` may hold settings, which stay, and `channels` for this episode.
        """
        settings = dict(options or {})
        for name in settings.keys() - {"channels", *SETTINGS}:
            raise unknown("reset option", name, ["channels", *SETTINGS])
        replay = settings.pop("channels", None)
        task = self._changed(settings) if settings else self.next_task
        if len(seeds) < self._n_envs and (settings or task is not self.task):
            raise InputError(
                "Settings apply to all environments at once, so they cannot change with a partial "
                "reset_mask. Reset them all."
            )
        keys = {index: self._next_key(index, seed) for index, seed in seeds.items()}
        streams = episode_streams(task, keys, replay)
        if task is not self.task:
            self._switch_to(task)
        self._keys |= keys
        self.feed.start(streams)
        self.loop.restart(keys)
        if self.scenes:
            self.scenes.restart(list(keys), task, self.feed.slot, self.loop.objective.queues)

    def _next_key(self, index: int, seed: int | None) -> EpisodeKey:
        if seed is not None:
            return EpisodeKey(Purpose.ENVIRONMENT, whole_number("seed", seed, 0, 2**128 - 1), 0)
        return self._keys[index]._replace(episode=self._keys[index].episode + 1)

    def fresh_seed(self) -> int:
        """For a first episode that was given none."""
        return secrets.randbits(128)

    def implied_seed(self, env: Any) -> int | None:
        """The seed that an env's `np_random` stands for, if it was not used before."""
        if env.np_random is self.generator:
            return None
        known = env.np_random_seed != -1
        return int(env.np_random_seed if known else env.np_random.integers(2**63))

    def require_reset(self) -> None:
        if len(self._keys) < self.feed.n_envs:
            raise ResetNeeded("Call reset() first.")

    def episode_key(self, index: int) -> EpisodeKey:
        self.require_reset()
        return self._keys[index]

    def step(self, actions: Any) -> Step:
        """Serve the observed slot and move on, or pass on a round of messages."""
        self.require_reset()
        queues = copy.copy(self.loop.objective.queues) if self.scenes else None
        outcome = self.loop.step(actions)
        if self.scenes:
            self.scenes.note_step(self.loop, self.feed.slot, queues, outcome)
        if outcome is None:
            nobody = np.zeros(self._n_envs, np.bool_)
            return Step(np.zeros(self._n_envs), nobody.copy(), {}, nobody)
        info, served = self._info(outcome), outcome.served
        self.feed.advance(served)
        ended = self.feed.remaining == 0
        return Step(outcome.rewards, ended if served is None else ended & served, info, served)

    def _info(self, outcome: Outcome) -> dict[str, np.ndarray]:
        slot, decision, _, rates, _ = outcome
        info: dict[str, np.ndarray] = {"users": decision.choices}
        if decision.shares is not None:
            info |= {"powers": decision.shares} | outcome.power_use()
        info["rates"], info["sinr"] = rates, np.expm1(rates * _LN2)
        info |= self.loop.objective.info()
        if self.task.scenario.optimum_in_info:
            info["optimum"] = self.pool.run(self._optimum, slot.true, slot.estimate)
            info["regret"] = np.maximum(info["optimum"] - rates.sum(axis=1), 0.0)
        return info

    def blank_info(self) -> dict[str, np.ndarray]:
        """`step`'s keys for when nobody was served. Some libraries need them always alike."""
        scenario, n_envs = self.task.scenario, self._n_envs
        shape = (n_envs, scenario.n_bs)
        info: dict[str, np.ndarray] = {"users": np.full(shape, -1)}
        info["rates"], info["sinr"] = np.zeros(shape), np.zeros(shape)
        info |= {key: np.zeros_like(value) for key, value in self.loop.objective.info().items()}
        if scenario.power != "full":
            info["powers"], info["silent"] = np.zeros(shape), np.zeros(n_envs, np.int64)
            info["mean_power"] = np.zeros(n_envs)
        if scenario.optimum_in_info:
            info["optimum"], info["regret"] = np.zeros(n_envs), np.zeros(n_envs)
        return info

    def positions(self) -> Positions | None:
        """Batched. None before the first reset, and for channels that have none."""
        stations, users = self.task.source.stations, self.feed.slot.positions
        if stations is None or users is None or not self._keys or np.isnan(users).all():
            return None
        return Positions(stations.copy(), users.copy())

    def render(self, index: int) -> np.ndarray | None:
        if self.scenes is None:
            logger.warn("Make the environment with render_mode='rgb_array' or 'human'.")
            return None
        self.require_reset()
        return self.scenes.render(self.loop, index)

    def _optimum(self, true: Channels, estimate: Channels | None) -> Floats:
        scenario = self.task.scenario
        true = with_silence(true, scenario.n_choices)
        estimate = None if estimate is None else with_silence(estimate, scenario.n_choices)
        sums: Floats = optimal_users(true, estimate, scenario.snr, scenario.precoder)[1].sum(axis=1)
        return sums

    def candidates(self, index: int) -> Ints:
        """(C, B): the users in each of an environment's current actions."""
        if self.task.scenario.pruned:  # Pruned lists are made with an observation.
            self.require_reset()
        return self.loop.reporting.candidates(index)

    def close(self) -> None:
        self.pool.close()
        if self.scenes:
            self.scenes.close()
