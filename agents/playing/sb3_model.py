"""A user's own Stable-Baselines3 model as a scheduler."""

import copy
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cbf_env import DoesNotFit, InputError, Scenario, Scheduler
from cbf_env.kit.basics import Observation
from cbf_env.kit.experiments import observation_space

from .inference import one_thread

_AND_LESS = {
    "full": ["full"],
    "on_off": ["on_off", "full"],
    "continuous": ["continuous", "on_off", "full"],
}


class Sb3Model(Scheduler):
    """Plays a policy's deterministic action on the scenario's own reports.

    A policy that all the agents of `parallel_env` shared decides cell by cell.
    """

    reporting = "scenario"  # a model does not say what it was trained on, but for the shapes

    def __init__(self, policy: Any, name: str, normaliser: Any = None) -> None:
        self._policy, self.name = policy, name
        # In a function, which is never copied: a VecNormalize without its envs cannot be.
        self._normalise: Any = lambda obs: (
            obs if normaliser is None else normaliser.normalize_obs(obs)
        )
        self._maskable = isinstance(policy, MaskableActorCriticPolicy)

    def setup(self) -> None:
        """A model that was trained with less power control plays with that, and its row says so."""
        misfits = []
        for power in _AND_LESS[self.scenario.power]:
            try:
                self._fit(dataclasses.replace(self.scenario, power=power))
            except DoesNotFit as error:
                misfits.append(error)
            else:
                self.power_control = power
                return
        raise misfits[0]

    def _fit(self, scenario: Scenario) -> None:
        actions = self._policy.action_space
        wanted = _shapes(self._policy.observation_space)
        # As `parallel_env(flat=True, mask_in_observation=True)` shows it.
        self._nested = isinstance(wanted, dict) and wanted.keys() == {"observation", "action_mask"}
        inner = wanted["observation"] if self._nested else wanted
        own = observation_space(scenario, per_cell=True)
        if with_messages := scenario.steps_per_slot > 1:
            with_gains = observation_space(scenario, per_cell=True, imported=True)
            own = with_gains if _fits(inner, with_gains) else own  # as on imported channels
        self.per_cell = _fits(inner, own) and actions == _cell_actions(scenario)
        space = own if self.per_cell else observation_space(scenario)
        if not (self.per_cell or _fits(wanted, space)):
            raise DoesNotFit(
                f"It takes the observations {wanted}. This scenario gives {_shapes(space)}, or "
                f"{_shapes(own)} per_cell. Give the id and settings that it was trained with. "
                "Behind any wrapper but FlattenObservation and PerCellAction, it needs a scheduler "
                "that does what the wrapper did."
            )
        if with_messages and not self.per_cell:
            raise DoesNotFit(
                "It reads all stations' observations at once, so it needs no messages. Train one "
                "model that the agents of parallel_env share."
            )
        self._keys = list(space.spaces)
        # FlattenObservation joins the entries in the space's order.
        self._is_flat = not isinstance(inner, dict)
        has_repeats = scenario.pruned or scenario.objective == "deadline"
        self.action_mask = self._nested or (self._maskable and has_repeats)
        self.global_csi = scenario.global_csi and not self.per_cell
        # Other masks than a table's are by cell already.
        self._splits_mask = scenario.reporting == "table" and actions.shape != ()

    def reset(self) -> None:
        self._state = None  # a recurrent policy's memory

    def act(self, obs: Observation) -> ArrayLike:
        options = {}
        if (mask := obs.pop("action_mask", None)) is not None and self._maskable:
            options["action_masks"] = self._per_cell_masks(mask) if self._splits_mask else mask
        inputs: Any = {key: obs[key] for key in self._keys}
        if self._is_flat:
            inputs = np.hstack([entry.reshape(self.n_episodes, -1) for entry in inputs.values()])
        if self._nested:
            inputs = {"observation": inputs, "action_mask": np.asarray(mask, np.int8)}
        inputs = self._normalise(inputs)
        with one_thread():
            actions, self._state = self._policy.predict(
                inputs, self._state, deterministic=True, **options
            )
        return np.asarray(actions)

    def _per_cell_masks(self, mask: np.ndarray) -> np.ndarray:
        table = mask.reshape(len(mask), *self._policy.action_space.nvec)
        axes = set(range(1, table.ndim))
        return np.concatenate([table.any(axis=tuple(axes - {a})) for a in sorted(axes)], axis=1)


def _cell_actions(scenario: Scenario) -> spaces.Space[Any]:
    """The action space of an agent of `parallel_env`."""
    n_bits = scenario.message_bits * (scenario.steps_per_slot > 1)
    if scenario.power == "continuous":
        return spaces.Box(0.0, 1.0, (scenario.n_users + n_bits,))
    if n_bits:
        return spaces.MultiDiscrete([scenario.n_choices] + [2] * n_bits)
    return spaces.Discrete(scenario.n_choices)


def _shapes(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: entry.shape for key, entry in space.items()}
    return space.shape


def _fits(wanted: Any, space: spaces.Dict) -> bool:
    return wanted in (_shapes(space), (spaces.flatdim(space),))


def from_model(model: Any) -> Sb3Model:
    """An algorithm in memory, with the statistics of its `VecNormalize` if it has one."""
    normaliser = model.get_vec_normalize_env()  # a copy leaves its environments behind
    scheduler = Sb3Model(model.policy, f"{type(model).__name__} model", copy.deepcopy(normaliser))
    if normaliser is None and _was_normalised(vars(model)):
        _note_lost_statistics(scheduler)
    return scheduler


def from_zip(path: Path) -> Sb3Model:
    """A saved model. Loading one runs code from it."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it has no 'data' entry"
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, _no_learning, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not an SB3 model: {error}") from error
    scheduler = Sb3Model(policy, path.stem)
    if _was_normalised(data):
        _note_lost_statistics(scheduler)
    return scheduler


def _was_normalised(attributes: dict[str, Any]) -> bool:
    """On policy, SB3 keeps a raw observation only behind VecNormalize. Off policy, always."""
    return attributes.get("_last_original_obs") is not None and "buffer_size" not in attributes


def _note_lost_statistics(scheduler: Scheduler) -> None:
    # Not an error: the wrapper may have normalised rewards only, and the model does not say.
    scheduler.note = "without its VecNormalize statistics"
    warnings.warn(
        f"{scheduler.name} was trained behind VecNormalize, but gets raw observations here. If "
        "they were normalised, its score is wrong: evaluate the model object, as from "
        "PPO.load(path, env=VecNormalize.load(statistics, envs)).",
        stacklevel=2,
    )


def _no_learning(progress: float) -> float:
    return 0.0
