"""What cbf-env's entry points call. This module imports without torch."""

import hashlib
import shlex
from pathlib import Path
from typing import Any

from cbf_env import InputError, Scenario, Scheduler
from cbf_env.kit.basics import import_extra

from .playing.scheduler import as_scheduler
from .saved import load_agent


def _sb3() -> Any:
    return import_extra(f"{__package__}.playing.sb3_model", "agents", "An SB3 model")


def load(path: Any, allow_pickle: bool) -> tuple[Scheduler, str | None] | None:
    """The scheduler in a folder that `train` wrote, an SB3 `.zip` or a model, and its digest."""
    if not isinstance(path, Path):
        return (_sb3().from_model(path), None) if hasattr(path, "get_vec_normalize_env") else None
    if path.is_dir():
        card, weights = load_agent(path)
        return as_scheduler(card, weights, path.resolve().name), card.weights_sha256[:16]
    if path.suffix.lower() != ".zip":
        return None
    if not allow_pickle:
        raise InputError(
            f"Loading {path} runs code from inside it. If you trust it, add --allow-pickle "
            "(allow_pickle=True in Python)."
        )
    return _sb3().from_zip(path), hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def sb3_env(envs: Any) -> Any:
    """`run.sb3_env`: Stable-Baselines3's `VecEnv` around a run's vector environment."""
    module = import_extra(f"{__package__}.learning.vec_env", "agents", "run.sb3_env")
    whole = module.BeamformingVecEnv(envs)
    return module.StationRows(whole) if envs.scenario.reporting == "messages" else whole


def train(env: str | None, *, output: Path, **arguments: Any) -> str:
    """`cbf-env train`. Returns what to print."""
    training = import_extra(f"{__package__}.learning.training", "agents", "Training")
    score = training.train(env, output=output, **arguments)
    card, _ = load_agent(output)
    test = shlex.join(["cbf-env", "evaluate", "--env", card.env, "--scheduler", str(output)])
    test += " --seed 1"
    preset = Scenario.from_id(card.env).describe()
    if card.channels:
        test += " --channels FILE, with slots that it has not seen."
    for name, value in {} if card.channels else card.scenario.items():
        if value != preset[name]:
            test += f" --{name.replace('_', '-')}={str(value).lower()}"
    return (
        f"Saved the best agent to {output}. Its validation score is {score:.4g}; see curve.png.\n"
        f"To try it, away from the leaderboard's test set: {test}"
    )
