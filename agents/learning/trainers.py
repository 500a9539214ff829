"""The ways of learning that a recipe can name."""

from cbf_env import InputError
from cbf_env.kit.basics import unknown
from cbf_env.kit.experiments import Task

from ..recipe import Recipe
from .base import Trainer
from .forecast import ForecastTrainer
from .pairs import PairTrainer
from .ppo import PpoTrainer, RewardChangeTrainer
from .stations import StationTrainer
from .unplayed_sets import AllSetsTrainer, SampledSetsTrainer

#: By the recipe's key `learning`.
TRAINERS: dict[str, type[Trainer]] = {
    "ppo": PpoTrainer,
    "reward_changes": RewardChangeTrainer,
    "sampled_sets": SampledSetsTrainer,
    "all_sets": AllSetsTrainer,
    "rehearsal": StationTrainer,
    "set_values": PairTrainer,
    "true_channels": ForecastTrainer,
}


def training_task(task: Task, recipe: Recipe) -> Task:
    """Shared weights can learn on a smaller and faster task than they are validated on."""
    if task.is_imported:
        return task
    n_users = min(task.scenario.n_users, recipe.most_users or task.scenario.n_users)
    n_bs = min(task.scenario.n_bs, recipe.most_bs or task.scenario.n_bs)
    return task.changed({"n_users": n_users, "n_bs": n_bs})


def trainer_name(task: Task, recipe: Recipe) -> str:
    """The first of the recipe's ways of learning that has what it needs."""
    scenario = training_task(task, recipe).scenario
    for name in recipe.learning if isinstance(recipe.learning, list) else [recipe.learning]:
        if not isinstance(name, str) or name not in TRAINERS:
            raise unknown("way of learning", name, TRAINERS)
        unmet = [need for need, met in TRAINERS[name].needs(scenario, recipe).items() if not met]
        if not unmet:
            return name
    raise InputError(f"learning = {name!r} needs {', and '.join(unmet)}. 'ppo' needs nothing.")
