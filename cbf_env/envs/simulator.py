"""N environments in one object: seeds, episodes and steps. The Gymnasium classes wrap it."""

import math
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import logger
from gymnasium.error import ResetNeeded

from ..arrays import Bools, Channels, Floats, Ints, Observation, with_silence
from ..channels.feed import Feed
from ..channels.files.recording import checked_channels
from ..channels.replay import ArrayStream
from ..channels.streams import EpisodeKey, Purpose, Stream
from ..channels.task import Task
from ..errors import InputError, unknown, whole_number
from ..power import sent_shares, usage
from ..radio.candidates import check_candidates
from ..radio.optimum import optimal_users
from ..scenario import SETTINGS
from ..threads import RowPool
from .render import RENDER_MODES, Scenes
from .scene import explain
from .unit import CentralUnit
from .view import View

MAX_ENVS = 65_536
_LN2 = math.log(2)


class Positions(NamedTuple):
    """Where everybody stands in the slot being observed, as (x, y) in metres."""

    stations: Floats  # (B, 2)
    users: Floats  # (B, K, 2), by cell; (N, B, K, 2) in a vector environment


class Step(NamedTuple):
    """What one step gives, batched."""

    rewards: Floats
    truncations: Bools
    info: dict[str, np.ndarray]  # of the rows that were served, and empty if none was
    served: Bools | None  # unless all were: with messages, only a slot's last step serves


class Simulator:
    """Row i behaves exactly as a lone environment with the same seed would."""

    def __init__(self, task: Task, n_rows: int, threads: int, render_mode: str | None) -> None:
        self._n_rows = whole_number("num_envs", n_rows, 1, MAX_ENVS)
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self.pool = RowPool(whole_number("threads", threads, 1, 1024))
        self._take_up(task)
        self.scenes = Scenes(task, self._n_rows, render_mode) if render_mode else None
        self.observation_space: Any = self.view.observation_space()
        self.action_space = self.view.power.action_space()
        #: The env's `np_random` at its last reset.
        self.generator: np.random.Generator | None = None
        self._keys: dict[int, EpisodeKey] = {}
        self._pid, self._is_one_of_many = os.getpid(), False
        self._copied_at: tuple[object, ...] = ()

    def _checked_view(self, task: Task) -> View:
        scenario, view = task.scenario, View(task.scenario, imported=task.is_imported)
        if scenario.optimum_in_info:
            check_candidates(scenario.n_choices, scenario.n_bs, "Turn optimum_in_info off.")
        view.check_batch(self._n_rows)
        task.source.check_size(self._n_rows, scenario.episode_length)
        return view

    def _take_up(self, task: Task) -> None:
        view = self._checked_view(task)
        view.calibrate(task.source)
        feed = Feed(task.scenario, self._n_rows, self.pool, view.shows_gains, with_positions=True)
        self.feed, self.view, self.unit = feed, view, CentralUnit(view, feed, self.pool)
        #: What is played, and what will be from the next reset on.
        self.task = self.next_task = task

    def _changed(self, settings: Mapping[str, Any]) -> Task:
        """The next task with these settings, if it has the same spaces."""
        task = self.next_task.changed(settings)
        if task.scenario == self.task.scenario:
            return self.task
        view = self._checked_view(task)
        spaces = view.observation_space(), view.power.action_space()
        if spaces != (self.observation_space, self.action_space):
            now = self.next_task.scenario
            changes = [f"{n}={v!r}" for n, v in settings.items() if v != getattr(now, n)]
            raise InputError(
                f"{', '.join(changes)} would change the observation or action space. Make a new "
                "environment with it."
            )
        return task

    def _steps_left(self) -> Ints:
        whole = self.feed.remaining * self.task.scenario.steps_per_slot
        return whole - self.unit.reporting.rounds_over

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
        """Begin an episode in each row of `seeds`. Without a seed, a row plays its next one.

        `options` may hold settings, which stay, and `channels` for this episode.
        """
        settings = dict(options or {})
        for name in settings.keys() - {"channels", *SETTINGS}:
            raise unknown("reset option", name, ["channels", *SETTINGS])
        replay = settings.pop("channels", None)
        task = self._changed(settings) if settings else self.next_task
        if len(seeds) < self._n_rows and (settings or task is not self.task):
            raise InputError(
                "Settings apply to all environments at once, so they cannot change with a partial "
                "reset_mask. Reset them all."
            )
        scenario = task.scenario
        if replay is not None:
            replay = checked_channels(replay, "options['channels']", scenario.channel_shape)
        keys = {row: self._next_key(row, seed) for row, seed in seeds.items()}
        streams: dict[int, Stream] = {
            row: task.source.episode(key, scenario.episode_length)
            if replay is None
            else ArrayStream(replay, key, scenario)
            for row, key in keys.items()
        }
        self._warn_if_one_of_many(seeds)
        if task is not self.task:
            self._take_up(task)
        self._keys |= keys
        self.feed.start(streams)
        self.unit.restart(keys)
        if self.scenes:
            self.scenes.restart(keys, task)
            self.scenes.show(keys, self.feed.slot.positions, self.unit.objective.queues)

    def __getstate__(self) -> dict[str, Any]:
        """The whole state. A copy also learns whether others were made at the same point, or may
        have been, in sibling processes.
        """
        here = (*self._keys.values(), *self.feed.remaining.tolist())
        one_of_many = bool(self._keys) and (here == self._copied_at or os.getpid() != self._pid)
        self._copied_at = here
        return self.__dict__ | {"_is_one_of_many": one_of_many, "_copied_at": ()}

    def _warn_if_one_of_many(self, seeds: Mapping[int, int | None]) -> None:
        if self._is_one_of_many and None in seeds.values():
            warnings.warn(
                "This is one of several copies of an environment that had been reset, so all of "
                "them will play the same channels. Give each copy's first reset its own seed, or "
                "copy before any reset. With SuperSuit's class for Stable-Baselines3, call "
                "envs.venv.reset(seed=0) once.",
                stacklevel=4,
            )
        self._is_one_of_many, self._pid = False, os.getpid()

    def _next_key(self, row: int, seed: int | None) -> EpisodeKey:
        if seed is not None:
            return EpisodeKey(Purpose.ENVIRONMENT, whole_number("seed", seed, 0, 2**128 - 1), 0)
        return self._keys[row]._replace(episode=self._keys[row].episode + 1)

    def implied_seed(self, env: Any) -> int | None:
        """The seed that an env's `np_random` stands for, if it was not used before."""
        if env.np_random is self.generator:
            return None
        known = env.np_random_seed != -1
        return int(env.np_random_seed if known else env.np_random.integers(2**63))

    def require_reset(self) -> None:
        if len(self._keys) < self.feed.n_rows:
            raise ResetNeeded("Call reset() first.")

    def episode_key(self, row: int) -> EpisodeKey:
        self.require_reset()
        return self._keys[row]

    def observe(self) -> Observation:
        return self.unit.observe()

    def step(self, actions: Any) -> Step:
        """Serve the observed slot and move on, or pass on a round of messages."""
        self.require_reset()
        unit, feed = self.unit, self.feed
        _, users, shares, served = decision = unit.power.submit(actions)
        if self.scenes:
            self.scenes.show(range(len(users)), feed.slot.positions, unit.objective.queues)
            self.scenes.listen(unit.reporting.said)
        if served is not None and not served.any():
            return Step(np.zeros(len(users)), served.copy(), {}, served)
        slot = unit.slot
        info: dict[str, np.ndarray] = {"users": decision.choices}
        info |= usage(users, shares, unit.objective.active)
        if self.scenes:  # before serving changes who is active
            sent = sent_shares(users, shares, unit.objective.active)
        rates, rewards = unit.serve(decision)
        info["rates"] = rates
        info["sinr"] = np.expm1(rates * _LN2)
        info |= unit.objective.info()
        if self.task.scenario.optimum_in_info:
            info["optimum"] = self.pool.run(self._optimum, slot.true, slot.estimate)
            info["regret"] = np.maximum(info["optimum"] - rates.sum(axis=1), 0.0)
        rows = range(len(users)) if served is None else np.flatnonzero(served).tolist()
        if self.scenes:
            explained = explain(slot, users, sent, rates, self.task.scenario)
            self.scenes.record(rows, explained, unit.objective.dropped)
        if served is None:
            feed.advance()
            return Step(rewards, feed.remaining == 0, info, None)
        feed.advance_only(list(rows))
        return Step(rewards, (feed.remaining == 0) & served, info, served)

    def blank_info(self) -> dict[str, np.ndarray]:
        """`step`'s keys for when nobody was served. Some libraries need them always alike."""
        shape = (self.feed.n_rows, self.task.scenario.n_bs)
        info = {"users": np.full(shape, -1), "rates": np.zeros(shape), "sinr": np.zeros(shape)}
        info |= {key: np.zeros_like(value) for key, value in self.unit.objective.info().items()}
        if self.unit.power.figures:
            used = usage(info["users"], np.zeros(shape), None)
            info |= {key: np.zeros_like(value) for key, value in used.items()}
        keys = ("optimum", "regret") if self.task.scenario.optimum_in_info else ()
        return info | {key: np.zeros(shape[0]) for key in keys}

    def positions(self) -> Positions | None:
        """Batched. None before the first reset, and for channels that have none."""
        stations, users = self.task.source.stations, self.feed.slot.positions
        if stations is None or users is None or not self._keys or np.isnan(users).all():
            return None
        return Positions(stations.copy(), users.copy())

    def render(self, row: int) -> np.ndarray | None:
        if self.scenes is None:
            logger.warn("Make the environment with render_mode='rgb_array' or 'human'.")
            return None
        self.require_reset()
        return self.scenes.render(row)

    def _optimum(self, true: Channels, estimate: Channels | None) -> Floats:
        scenario = self.task.scenario
        if scenario.n_choices > scenario.n_users:
            true, estimate = (
                with_silence(true),
                None if estimate is None else with_silence(estimate),
            )
        sums: Floats = optimal_users(true, estimate, scenario.snr, scenario.precoder)[1].sum(axis=1)
        return sums

    def candidates(self, row: int) -> Ints:
        """(C, B): the users in each of a row's current actions."""
        if self.task.scenario.pruned:  # whose lists come with an observation
            self.require_reset()
        return self.unit.reporting.candidates(row)

    def close(self) -> None:
        self.pool.close()
        if self.scenes:
            self.scenes.close()
