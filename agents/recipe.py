"""Training hyperparameters."""

from dataclasses import dataclass

from cbf_env import InputError
from cbf_env.kit.basics import real_number, unknown, whole_number

STATIONS = ("ballot", "picture")
POLICIES = ("candidate", "graph", "pairs", "queue", "forecast", "mlp", *STATIONS)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A run's hyperparameters. recipes.toml describes each key."""

    policy: str
    widths: list[int]
    memory: bool
    steps: int
    minutes: float | None = None  # if given, the budget in place of `steps`
    n_envs: int
    n_steps: int
    batch_size: int
    n_epochs: int
    learning_rate: float
    entropy: float
    value_weight: float
    clip_range: float
    gamma: float
    validations: int
    validation_slots: int
    # Keys that are newer than release 0.1.0 default to what it did.
    gae_lambda: float = 0.95
    most_users: int = 0
    most_bs: int = 0
    sampled_sets: int = 0
    learning: str | list[str] = ""

    def __post_init__(self) -> None:
        if not self.learning:  # Agents from before 0.3.0 do not name their way of learning.
            ways = ["sampled_sets", "reward_changes", "ppo"] if self.policy == "graph" else "ppo"
            object.__setattr__(self, "learning", ways)
        if self.policy not in POLICIES:
            raise unknown("policy", self.policy, POLICIES)
        if not isinstance(self.widths, list | tuple) or not 1 <= len(self.widths) <= 16:
            raise InputError(f"widths must list 1 to 16 layer sizes, not {self.widths!r}.")
        if not isinstance(self.memory, bool):
            raise InputError(f"memory must be true or false, not {self.memory!r}.")
        for width in self.widths:
            whole_number("Each of widths", width, 1, 999)
        for name in ("steps", "n_envs", "n_steps", "n_epochs", "validations", "validation_slots"):
            whole_number(name, getattr(self, name), 1)
        whole_number("batch_size", self.batch_size, 2, self.n_envs * self.n_steps)
        for name in ("learning_rate", "entropy", "value_weight", "clip_range"):
            real_number(name, getattr(self, name), 0, 100)
        for name in ("gamma", "gae_lambda"):
            real_number(name, getattr(self, name), 0, 1)
        for name in ("most_users", "most_bs", "sampled_sets"):
            whole_number(name, getattr(self, name), 0)
        if self.minutes is not None:
            real_number("minutes", self.minutes, 0.01, 1e6)
