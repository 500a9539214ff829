"""Training an agent."""

import contextlib
import dataclasses
import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from cbf_baselines.common import reported_metric
from cbf_baselines.messages.base import is_slow_network
from cbf_baselines.moving.reconstruct import unmet_need
from cbf_env import InputError
from cbf_env.kit.basics import PathLike, prepare_output, progress_bar, whole_number
from cbf_env.kit.experiments import Task, make_task, remake_task

from ..playing.inference import one_thread
from ..recipe import STATIONS, Recipe
from ..saved import CARD_FILE, Card, ReportsUsed, Weights, save_agent
from .checkpoint import (
    CHECKPOINT_FILE,
    CurvePoint,
    RunState,
    load_checkpoint,
    restore,
    save_checkpoint,
    weights_of,
)
from .recipes import discount_table, make_recipe, read_recipe
from .trainers import TRAINERS, trainer_name, training_task
from .validation import Validator, split

_CHECKPOINT_SECONDS = 30.0
_VALIDATING_SHARE = 0.1
_FULL_VALIDATION_MINUTES = 2.0


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C or SIGTERM into a flag, so that no update or file is cut short."""
    requested = threading.Event()

    def request(*_: object) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, request))
        yield requested


def _can_forecast(task: Task) -> bool:
    """Imported channels state no speed, so there the id says that users move."""
    scenario = task.scenario
    is_moving = scenario.doppler > 0 or (task.is_imported and task.env_id == "cbf/Moving-v0")
    shown = scenario.metric, scenario.pruned, scenario.power, scenario.objective
    return is_moving and shown == ("priced", False, "full", "sum_rate") and not unmet_need(scenario)


def _fitting_policy(task: Task) -> str:
    scenario = task.scenario
    if scenario.power == "continuous":
        raise InputError(
            "Our policies pick users, and set no share of power. With power='continuous', train "
            "Stable-Baselines3's SAC or TD3, or a network through cbf_agents.rates."
        )
    if scenario.reporting == "messages":
        if scenario.power != "full":
            raise InputError("Our stations have no word for silence, so they need power='full'.")
        if scenario.objective != "sum_rate":
            raise InputError(f"Stations learn the sum rate, not objective={scenario.objective!r}.")
        return "picture" if is_slow_network(scenario) else "ballot"
    if scenario.reporting not in ("table", "swaps", "tracking"):
        raise InputError(
            f"Agents learn from tables, swaps or messages, not reporting={scenario.reporting!r}."
        )
    if scenario.reporting != "table":
        return (
            "pairs" if (scenario.power, scenario.objective) == ("on_off", "sum_rate") else "graph"
        )
    if _can_forecast(task):
        return "forecast"
    return "queue" if scenario.objective == "deadline" else "candidate"


def _new_card(task: Task, recipe: Recipe, seed: int) -> Card:
    scenario = task.scenario
    if scenario.global_csi:
        raise InputError("Agents learn from reports. Leave global_csi off.")
    if scenario.pruned or recipe.policy in ("graph", "queue"):  # The sets change, so have no mean.
        recipe = dataclasses.replace(recipe, memory=False)
    fitting = _fitting_policy(task)
    plainer = {"pairs": "graph", "forecast": "candidate"}.get(fitting)
    if recipe.policy not in (STATIONS if fitting in STATIONS else (fitting, plainer, "mlp")):
        raise InputError(f"This scenario needs the policy {fitting!r}, not {recipe.policy!r}.")
    if recipe.policy in STATIONS and recipe.learning != "rehearsal":
        raise InputError(f"A station needs learning = 'rehearsal', not {recipe.learning!r}.")
    only_way = {"pairs": "set_values", "forecast": "true_channels"}.get(recipe.policy)
    if only_way and recipe.learning != only_way:
        raise InputError(
            f"The {recipe.policy} policy needs learning = {only_way!r}, not {recipe.learning!r}."
        )
    if recipe.most_bs and recipe.policy in ("candidate", "mlp"):
        raise InputError(
            f"The weights of the policy {recipe.policy!r} fit one B. Set most_bs to 0."
        )
    if recipe.minutes and recipe.minutes < _FULL_VALIDATION_MINUTES:
        slots = math.ceil(recipe.validation_slots * recipe.minutes / _FULL_VALIDATION_MINUTES)
        recipe = dataclasses.replace(recipe, validation_slots=slots)
    packages = ("cbf-env", "numpy", "numba", "torch", "stable-baselines3", "gymnasium")
    return Card(
        **task.describe(),
        reports=ReportsUsed(
            metric=reported_metric(scenario),
            pruned=scenario.pruned,
            reporting=scenario.reporting,
        ),
        recipe=recipe,
        seed=whole_number("seed", seed, 0, 2**32 - 1),
        versions={name: metadata.version(name) for name in packages},
    )


def _resumed_task(card: Card, env: str | None, settings: dict[str, Any]) -> Task:
    """The run's own task. Anything that the user repeats must agree with it."""
    task = remake_task(vars(card) | {"env": env or card.env}, settings)
    now = task.describe()
    _check_unchanged(card.scenario, now.pop("scenario"))
    _check_unchanged(vars(card), {"env": task.env_id})
    _check_unchanged(
        card.channels or dict.fromkeys(["name"]),
        {k: v for k, v in (now["channels"] or {}).items() if k != "read"},
    )
    return task


def _check_unchanged(stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if stored.get(name, value) != value:
            raise InputError(
                f"This run has {name}={stored[name]}, not {value}. Resume it as it was, or start "
                "a new run in another folder."
            )


def _resumed_recipe(card: Card, recipe: Any, seed: int | None, flags: dict[str, Any]) -> Recipe:
    """The run's own recipe, with a new budget if one is given."""
    given = {"seed": seed, "policy": flags["policy"]}
    stored = dataclasses.asdict(card.recipe) | {"seed": card.seed}
    _check_unchanged(stored, {name: value for name, value in given.items() if value is not None})
    wanted = make_recipe(card.env, recipe, **flags | {"policy": card.recipe.policy})
    if recipe is not None:  # Only its own keys count, since the id's recipe may have changed.
        plain = make_recipe(card.env, None, policy=card.recipe.policy)
        own = dataclasses.asdict(wanted).items()
        skipped = ["steps", "minutes", "validation_slots"]
        if isinstance(wanted.learning, list):  # The run has chosen one of those.
            skipped.append("learning")
        _check_unchanged(
            stored, {k: v for k, v in own if k not in skipped and v != getattr(plain, k)}
        )
    if flags["steps"] is None and flags["minutes"] is None:
        return card.recipe
    return dataclasses.replace(card.recipe, steps=wanted.steps, minutes=wanted.minutes)


class _Run:
    """Alternates learning and validation, and keeps the folder up to date."""

    def __init__(
        self, folder: Path, task: Task, state: RunState, saved: dict[str, Weights]
    ) -> None:
        self._folder, self._state, recipe = folder, state, state.card.recipe
        training, validation = split(task, recipe.validation_slots)
        # The trainer comes first, since it checks the sizes.
        kind = TRAINERS[trainer_name(task, recipe)]
        self._trainer = kind(training_task(training, recipe), state, folder / "tensorboard")
        self._validator = Validator(validation, state.card)
        self._best, self._validating = saved.get("best", {}), 0.0
        self._drawn_at = time.monotonic()
        if saved:
            restore(self._trainer.policy, self._trainer.optimizer, saved)

    def _validate(self) -> None:
        state, weights, began = self._state, weights_of(self._trainer.policy), time.monotonic()
        score = self._validator.score(state.card, weights)
        state.curve.append(CurvePoint(state.steps, state.seconds, score))
        self._trainer.log("validation/score", score)
        best = state.card.validation_score
        if best is None or self._validator.sign * (score - best) > 0:
            state.card = dataclasses.replace(state.card, steps=state.steps, validation_score=score)
            self._best = weights
        self._validating += time.monotonic() - began

    def _save(self, drawn: bool = True) -> None:
        policy, optimizer = self._trainer.policy, self._trainer.optimizer
        save_checkpoint(self._folder, self._state, policy, optimizer, self._best)
        save_agent(self._folder, self._state.card, self._best)
        self._validator.write_curve(self._folder, self._state.card, self._state.curve, drawn)
        if drawn:
            self._drawn_at = time.monotonic()

    def train(self, started: float, progress: bool) -> None:
        state, validations = self._state, self._state.card.recipe.validations
        earlier_seconds, shown = state.seconds, 0.0
        with (
            contextlib.closing(self._trainer),
            _deferred_interrupt() as interrupted,
            progress_bar(1.0, progress) as advance,
        ):
            if not state.curve:
                self._validate()
            self._save(drawn=state.progress >= 1)
            while state.progress < 1 and not interrupted.is_set():
                stage = int(state.progress * validations)
                self._trainer.update()
                state.seconds = earlier_seconds + time.monotonic() - started
                ending = state.progress >= 1 or interrupted.is_set()
                due = int(state.progress * validations) > stage
                if state.card.recipe.minutes:  # Validation must not use up a short budget.
                    due &= self._validating < _VALIDATING_SHARE * (time.monotonic() - started)
                if due or ending:
                    self._validate()
                overdue = time.monotonic() - self._drawn_at > _CHECKPOINT_SECONDS
                if due or ending or overdue:
                    self._save(drawn=ending or overdue)
                label = (
                    f"{state.steps:,} steps. {self._validator.unit}: {state.curve[-1].score:.4g}"
                )
                advance(state.progress - shown, label)
                shown = state.progress
        if state.progress < 1:
            raise KeyboardInterrupt(f"Saved at {state.steps:,} steps. Go on with --resume.")


def train(
    env: str | None = None,
    *,
    output: PathLike,
    seed: int | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    policy: str | None = None,
    recipe: PathLike | Mapping[str, Any] | None = None,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> float:
    """Train an agent, and keep the weights that validate best in `output`.

    Args:
        env: An environment id. The default is cbf/DZF-v0, or the resumed run's.
        output: A folder for the agent, its checkpoint, learning curve and TensorBoard logs.
        seed: Seeds the weights, the exploration and the training channels. The default is 0.
        steps: The budget in slots. The default is the recipe's.
        minutes: The budget in wall-clock time, in place of `steps`.
        policy: "mlp" for Stable-Baselines3's stock network. The default is the one of ours that
            fits: "candidate" on a table, "queue" on one with deadlines, "graph" on swaps,
            "pairs" on swaps with silence, "forecast" on Moving's reports, and with messages
            "picture" on a network with slow fading and "ballot" elsewhere.
        recipe: A TOML file or a mapping that changes keys of the id's recipe.
        resume: Go on with the run in `output`. Only its budget can change.
        progress: Show progress on stderr.
        settings: As for `gym.make`, including `channels`.

    Returns:
        The saved agent's validation score: per cent of O-GCSI or of the best known; under the fair
        objective the geometric-mean user rate; with deadlines the per cent of packets lost.
    """
    started, folder = time.monotonic(), Path(output)
    if recipe is not None and not isinstance(recipe, Mapping):
        recipe = read_recipe(recipe)  # It may be a pipe, which can be read only once.
    flags: dict[str, Any] = {"steps": steps, "minutes": minutes, "policy": policy}
    if resume:
        state, saved = load_checkpoint(folder)
        task = _resumed_task(state.card, env, settings)
        chosen = _resumed_recipe(state.card, recipe, seed, flags)
        state.card = dataclasses.replace(state.card, recipe=chosen)
        if state.progress >= 1:
            warnings.warn(
                f"This run's budget is spent, after {state.steps:,} steps. To train on, give a "
                "larger one with --steps or --minutes.",
                stacklevel=2,
            )
    else:
        if (folder / CHECKPOINT_FILE).exists() or (folder / CARD_FILE).exists():
            raise InputError(f"{folder} already holds an agent. Use --resume, or another folder.")
        task = make_task(env, settings)
        fitting = _fitting_policy(task)
        chosen = make_recipe(task.env_id, recipe, fitting, **flags)
        learning, discount = trainer_name(task, chosen), discount_table(task.scenario, chosen)
        chosen = make_recipe(task.env_id, recipe, fitting, learning, discount, **flags)
        card = _new_card(task, dataclasses.replace(chosen, learning=learning), seed or 0)
        state, saved = RunState(card=card), {}
        prepare_output(folder / CHECKPOINT_FILE)
    if progress and (line := (task.source.describe() or {}).get("read")):
        print(line, file=sys.stderr)
    with one_thread():
        _Run(folder, task, state, saved).train(started, progress)
    assert state.card.validation_score is not None
    return state.card.validation_score
