"""Stable-Baselines3's PPO with cbf-env's networks, which share their weights among users and cells.

Where reports come late, the network sees the last eight tables. With messages, all stations are
one network in training, whose messages are layers of single bits.

To run a copy: cbf-env train --algorithm mine.py:train --env Interference --output runs/mine
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from cbf_agents import (
    BeamformingVecEnv,
    CandidatePolicy,
    GraphPolicy,
    HistoryPolicy,
    QueuePolicy,
    VotePolicy,
)
from cbf_env import DoesNotFit, Run, Scenario, Scheduler


@dataclasses.dataclass(frozen=True)
class Settings:
    policy: Any
    widths: tuple[int, ...]
    entropy: float  # its first weight, which falls to 0 as the learning rate does
    n_envs: int = 64
    n_steps: int = 8
    batch_size: int = 128
    n_epochs: int = 1
    gamma: float = 0.0
    gae_lambda: float = 0.8
    n_frames: int = 1


TABLE = Settings(CandidatePolicy, widths=(16, 16), entropy=0.04)
QUEUES = Settings(QueuePolicy, widths=(32, 32), entropy=0.003, n_steps=16, gamma=0.95)
LATE_REPORTS = Settings(HistoryPolicy, widths=(32, 32), entropy=0.04, n_frames=8)
SWAPS = Settings(GraphPolicy, widths=(16, 32, 32), entropy=0.02, n_steps=4, n_epochs=2, gamma=0.4)
MESSAGES = Settings(VotePolicy, widths=(32, 32), entropy=0.2, n_envs=256, n_steps=1)
USUAL_LEARNING_RATE = 1e-2
#: The best of a search on validation channels.
LEARNING_RATES = {
    "cbf/Interference-v0": 1e-2,
    "cbf/Traffic-v0": 1e-2,
    "cbf/Moving-v0": 3e-2,
    "cbf/Muting-v0": 3e-3,
    "cbf/Messages-v0": 3e-2,
}
BIT_NOISE, MOST_SETS_IN_A_VOTE = 0.15, 100_000


def settings_for(scenario: Scenario) -> Settings:
    if scenario.power == "continuous" or scenario.reporting in ("channels", "local"):
        raise DoesNotFit("Its networks pick users, from reports or messages.")
    if scenario.global_csi:
        raise DoesNotFit("Its networks do not read global CSI.")
    if scenario.reporting in ("swaps", "tracking"):
        return SWAPS
    if scenario.reporting == "messages":
        if scenario.objective != "sum_rate":
            raise DoesNotFit("Its stations learn only the sum rate.")
        if scenario.message_bits != scenario.n_users or scenario.power != "full":
            raise DoesNotFit(
                "It sends a bit for each user: it needs as many of each, and full power."
            )
        if scenario.n_users**scenario.n_bs > MOST_SETS_IN_A_VOTE:
            raise DoesNotFit(f"Its stations keep odds on at most {MOST_SETS_IN_A_VOTE:,} sets.")
        return MESSAGES
    if scenario.objective == "deadline":
        return QUEUES
    is_plain_table = scenario.objective == "sum_rate" and not scenario.pruned
    return LATE_REPORTS if scenario.report_delay and is_plain_table else TABLE


class CentredRewards(VecEnvWrapper):
    """Takes from each reward some luck that no action can change, which leaves less noise.

    That is the mean over the environments. With `by_change`, for channels that drift slowly, it is
    also the slot's reward before.
    """

    def __init__(self, envs: VecEnv, by_change: bool) -> None:
        super().__init__(envs)
        self.by_change = by_change

    def reset(self) -> Any:
        self.before = np.zeros(self.num_envs)
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        changes = rewards - self.before
        if self.by_change:
            self.before = np.where(ended, 0.0, rewards)
        return obs, changes - changes.mean(), ended, infos


class WholeSlots(VecEnvWrapper):
    """With messages, makes a slot one step, whose action is the number of a set.

    `VotePolicy` passes the messages inside itself, so the environments are sent only zeros.
    """

    def __init__(self, envs: VecEnv, scenario: Scenario, seed: int) -> None:
        self.scenario, self.rng = scenario, np.random.default_rng(seed)
        self.bits_shape = (scenario.message_rounds, scenario.n_bs, scenario.message_bits)
        own: Any = envs.observation_space
        noise = spaces.Box(-np.inf, np.inf, self.bits_shape)
        sets = spaces.Discrete(scenario.n_users**scenario.n_bs)
        super().__init__(envs, spaces.Dict(channels=own["channels"], noise=noise), sets)

    def _with_noise(self, obs: Any) -> dict[str, np.ndarray]:
        """As part of the observation, the noise is the same when PPO looks at a slot again."""
        noise = self.rng.logistic(0, BIT_NOISE, (self.num_envs, *self.bits_shape))
        return {"channels": obs["channels"], "noise": noise.astype(np.float32)}

    def reset(self) -> Any:
        return self._with_noise(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        n_bs, n_users = self.scenario.n_bs, self.scenario.n_users
        self.actions = np.zeros((self.num_envs, n_bs, 1 + self.scenario.message_bits), np.int64)
        self.actions[..., 0] = np.transpose(np.unravel_index(actions, [n_users] * n_bs))

    def step_wait(self) -> Any:
        for _ in range(self.scenario.steps_per_slot):
            obs, rewards, ended, _infos = self.venv.step(self.actions.reshape(self.num_envs, -1))
        return self._with_noise(obs), rewards, ended, [{} for _ in ended]


class Greedy(Scheduler):
    """Plays the policy's likeliest action. It stacks frames as `VecFrameStack` does."""

    reporting = "scenario"

    def __init__(self, policy: Any, n_frames: int) -> None:
        self.policy, self.n_frames = policy, n_frames

    def reset(self) -> None:
        self.frames: list[dict[str, np.ndarray]] = []

    def act(self, obs: dict[str, np.ndarray]) -> Any:
        if not self.frames:
            self.frames = [{k: np.zeros_like(v) for k, v in obs.items()}] * self.n_frames
        self.frames = [*self.frames[1:], obs]
        stacked = {key: np.concatenate([frame[key] for frame in self.frames], -1) for key in obs}
        return self.policy.predict(stacked, deterministic=True)[0]


def make_envs(run: Run, settings: Settings) -> VecEnv:
    envs: VecEnv = BeamformingVecEnv(run.make_vec(settings.n_envs, autoreset_mode="SameStep"))
    if settings.policy is VotePolicy:
        envs = WholeSlots(envs, run.scenario, run.seed)
    envs = CentredRewards(envs, by_change=run.scenario.reporting == "tracking")
    envs = VecNormalize(envs, norm_obs=False, gamma=settings.gamma)
    return VecFrameStack(envs, settings.n_frames, "last") if settings.n_frames > 1 else envs


def train(run: Run, learning_rate: float | None = None, **changes: Any) -> Iterator[Scheduler]:
    """`changes` replace some of the track's `Settings`."""
    settings = dataclasses.replace(settings_for(run.scenario), **changes)
    first_rate = learning_rate or LEARNING_RATES.get(run.env_id, USUAL_LEARNING_RATE)
    memory = {"n_frames": settings.n_frames} if settings.policy is HistoryPolicy else {}
    model = PPO(
        settings.policy,
        make_envs(run, settings),
        # SB3's own measure of progress would start again with each call of `learn`.
        learning_rate=lambda _: first_rate * max(0.0, 1 - run.slots / run.budget),
        n_steps=settings.n_steps,
        batch_size=settings.batch_size,
        n_epochs=settings.n_epochs,
        gamma=settings.gamma,
        gae_lambda=settings.gae_lambda,
        policy_kwargs={"widths": settings.widths, **memory},
        seed=run.seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # Otherwise each call of `learn` makes a folder.
    while True:
        if isinstance(model.policy, VotePolicy):
            yield model.policy.as_station()
        else:
            yield Greedy(model.policy, settings.n_frames)
        model.ent_coef = settings.entropy * max(0.0, 1 - run.slots / run.budget)
        model.learn(settings.n_envs * settings.n_steps, reset_num_timesteps=False)
