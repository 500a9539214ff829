"""N environments in one object: seeds, episodes and steps. The Gymnasium classes wrap it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import logger
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete

from ..arrays import Bools, Channels, Floats, Ints, Observation
from ..channels.feed import Feed
from ..channels.files.recording import checked_channels
from ..channels.replay import ArrayStream
from ..channels.streams import EpisodeKey, Purpose, Stream
from ..channels.task import Task
from ..errors import unknown, whole_number
from ..radio.candidates import check_candidates, chosen_users
from ..radio.optimum import optimal_users
from ..threads import RowPool
from .render import RENDER_MODES, Scenes
from .unit import CentralUnit
from .view import View

MAX_ENVS = 65_536


class Simulator:
    """Row i behaves exactly as a lone environment with the same seed would."""

    def __init__(self, task: Task, n_rows: int, threads: int, render_mode: str | None) -> None:
        scenario = task.scenario
        n_rows = whole_number("num_envs", n_rows, 1, MAX_ENVS)
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        view = View(scenario)
        if scenario.optimum_in_info:
            check_candidates(scenario.n_users, scenario.n_bs, "Turn optimum_in_info off.")
        view.check_batch(n_rows)
        task.source.check_size(n_rows, scenario.episode_length)
        view.calibrate(task.source)
        self.task, self.view = task, view
        self.pool = RowPool(whole_number("threads", threads, 1, 1024))
        self.feed = Feed(
            scenario, n_rows, self.pool, view.shows_gains, with_positions=render_mode is not None
        )
        self.unit = CentralUnit(view, self.feed, self.pool)
        self.scenes = Scenes(task, n_rows, render_mode) if render_mode else None
        self.observation_space: Any = view.observation_space()
        self.action_space = view.reporting.action_space()
        #: The env's `np_random` at its last reset.
        self.generator: np.random.Generator | None = None
        self._keys: dict[int, EpisodeKey] = {}

    def reset(self, seeds: Mapping[int, int | None], options: Mapping[str, Any] | None) -> None:
        """Begin an episode in each row of `seeds`. Without a seed, a row plays its next one."""
        replay = self._replay(options or {})
        keys = {row: self._next_key(row, seed) for row, seed in seeds.items()}
        scenario = self.task.scenario
        streams: dict[int, Stream] = {
            row: self.task.source.episode(key, scenario.episode_length)
            if replay is None
            else ArrayStream(replay, key, scenario)
            for row, key in keys.items()
        }
        self._keys |= keys
        self.feed.start(streams)
        self.unit.restart(keys)
        if self.scenes:
            self.scenes.restart(keys)
            self.scenes.show(keys, self.feed.slot.positions, self.unit.objective.queues)

    def _replay(self, options: Mapping[str, Any]) -> Channels | None:
        for name in options:
            if name != "channels":
                raise unknown("reset option", name, ["channels"])
        if options.get("channels") is None:
            return None
        shape = self.task.scenario.channel_shape
        return checked_channels(options["channels"], "options['channels']", shape)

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

    def step(self, actions: Any) -> tuple[Floats, Bools, dict[str, np.ndarray]]:
        """Serve the observed slot and move on. Returns rewards, truncations and batched info."""
        self.require_reset()
        slot, users = self.unit.slot, self.unit.reporting.users_of(actions)
        if self.scenes:
            self.scenes.show(range(len(users)), slot.positions, self.unit.objective.queues)
        rates, rewards = self.unit.serve(users)
        info: dict[str, np.ndarray] = {"users": users, "rates": rates} | self.unit.objective.info()
        if self.task.scenario.optimum_in_info:
            info["optimum"] = self.pool.run(self._optimum, slot.true, slot.estimate)
            info["regret"] = np.maximum(info["optimum"] - rates.sum(axis=1), 0.0)
        if self.scenes:
            self.scenes.record(users, rates)
        self.feed.advance()
        return rewards, self.feed.remaining == 0, info

    def blank_info(self) -> dict[str, np.ndarray]:
        """`step`'s keys for a reset, at which nobody was served. Some libraries need them alike."""
        shape = (self.feed.n_rows, self.task.scenario.n_bs)
        info = {"users": np.full(shape, -1), "rates": np.zeros(shape)}
        info |= {key: np.zeros_like(value) for key, value in self.unit.objective.info().items()}
        keys = ("optimum", "regret") if self.task.scenario.optimum_in_info else ()
        return info | {key: np.zeros(shape[0]) for key in keys}

    def render(self, row: int) -> np.ndarray | None:
        if self.scenes is None:
            logger.warn("Make the environment with render_mode='rgb_array' or 'human'.")
            return None
        self.require_reset()
        return self.scenes.render(row)

    def _optimum(self, true: Channels, estimate: Channels | None) -> Floats:
        scenario = self.task.scenario
        sums: Floats = optimal_users(true, estimate, scenario.snr, scenario.precoder)[1].sum(axis=1)
        return sums

    def candidates(self, row: int) -> Ints:
        """(C, B): the users in each of a row's current actions."""
        if not isinstance(self.action_space, Discrete):
            raise AttributeError("Only a table has candidates. This action names the users itself.")
        if self.unit.reporting.lists_change:
            self.require_reset()
        return chosen_users(self.unit.reporting.lists[row], np.arange(self.action_space.n))

    def close(self) -> None:
        self.pool.close()
        if self.scenes:
            self.scenes.close()
