"""A user's own Stable-Baselines3 model as a scheduler."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cbf_baselines.common import reported_metric
from cbf_env import DoesNotFit, InputError, Scenario
from cbf_env.kit.basics import Observation, Reference

from .inference import one_thread
from .matching import WithMask, matches
from .unwrapping import Wrappers, was_moved, wrappers_of

_AND_LESS = {
    "full": ["full"],
    "on_off": ["on_off", "full"],
    "continuous": ["continuous", "on_off", "full"],
}


class Sb3Model(Reference):
    """Plays a policy's deterministic action on the scenario's own reports, behind its wrappers.

    A policy that all the agents of `parallel_env` shared decides cell by cell. `attributes` are
    those of the algorithm, as it holds or saves them.
    """

    reporting = "scenario"  # A model does not say what it was trained on, but for the shapes.

    def __init__(
        self, policy: Any, name: str, wrappers: Wrappers, attributes: dict[str, Any]
    ) -> None:
        self._policy, self.name, self._wrappers = policy, name, wrappers
        self._maskable = isinstance(policy, MaskableActorCriticPolicy)
        self._is_off_policy = "buffer_size" in attributes
        self.learned_from, self._n_steps = "rewards", attributes.get("num_timesteps")
        self._was_moved = was_moved(attributes)
        # On policy, SB3 keeps a raw observation only behind VecNormalize. Off policy, always.
        kept_raw = attributes.get("_last_original_obs") is not None and not self._is_off_policy
        if kept_raw and "VecNormalize" not in wrappers.names:
            # Not an error: the wrapper may have normalised rewards only.
            self.note = "without its VecNormalize statistics"
            warnings.warn(
                f"{name} was trained behind VecNormalize, but gets raw observations here. If they "
                "were normalised, its score is wrong: evaluate the model object, as from "
                "PPO.load(path, env=VecNormalize.load(statistics, envs)).",
                stacklevel=2,
            )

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
                self.remark = " It also ".join(filter(None, [self._assumed(), *self._changed()]))
                return
        raise misfits[0]

    def _fit(self, scenario: Scenario) -> None:
        found, *others = matches(self._policy, self._wrappers, scenario)
        self._match = found
        self._rivals = sorted({other.guessed for other in others} - {found.guessed})
        if scenario.reporting == "messages" and not found.per_cell:
            raise DoesNotFit(
                "It reads all stations' observations at once, so it needs no messages. Train one "
                "model that the agents of parallel_env share."
            )
        self.per_cell = found.per_cell
        if isinstance(self._n_steps, int):  # SB3 counts each cell's step, and each round.
            n_cells = scenario.n_bs if found.per_cell else 1
            self.training_slots = self._n_steps // (n_cells * scenario.steps_per_slot)
        self._observes_mask = any(isinstance(step, WithMask) for step in found.transforms)
        has_repeats = scenario.pruned or scenario.objective == "deadline"
        self.action_mask = self._observes_mask or (self._maskable and has_repeats)
        self.global_csi = scenario.global_csi and not found.per_cell
        # Other masks than a table's are by cell already.
        self._splits_mask = scenario.reporting == "table" and self._policy.action_space.shape != ()

    def _assumed(self) -> str:
        """What it could not tell us about its wrappers."""
        # Off policy, nothing in a saved model shows whether it had this one.
        hides_statistics = self._is_off_policy and "VecNormalize" not in self._wrappers.names
        such = ", such as VecNormalize" if hides_statistics else ""
        cause, known = self._wrappers.unknown, [self._match.guessed]
        if cause and self._match.rescales_actions:
            known.append("RescaleAction")
        if not cause:
            if not self._was_moved:
                return ""
            cause, known = "has a new environment", ["that one's wrappers"]
        named = " and ".join(filter(None, known))
        behind = f"{named}, and no other wrapper" if named else "no wrapper"
        rivals = "".join(f" Its spaces would also fit {rival}." for rival in self._rivals)
        return (
            f"{cause}. It is assumed to have been trained with {behind} that changes observations "
            f"or actions{such}.{rivals}"
        )

    def _changed(self) -> list[str]:
        """What is known to differ from its training, although it fits."""
        remarks, trained = [], self._wrappers.scenario
        if trained and self.scenario.reporting in ("table", "swaps", "tracking"):
            then, now = reported_metric(trained), reported_metric(self.scenario)
            if then != now:
                remarks.append(f"reads {now} reports here, and {then} in its own environment.")
        if masker := self._wrappers.masker:
            remarks.append(f"gets the environment's own masks, whatever its {masker} gave.")
        return remarks

    def reset(self) -> None:
        self._state = None  # This is a recurrent policy's memory.
        for transform in self._match.transforms:
            transform.reset()

    def act(self, obs: Observation) -> ArrayLike:
        options = {}
        if (mask := obs.get("action_mask")) is not None and self._maskable:
            options["action_masks"] = self._per_cell_masks(mask) if self._splits_mask else mask
        inputs: Any = obs if self._observes_mask else {key: obs[key] for key in self._match.keys}
        agent = f"bs_{obs['cell'][0].argmax()}" if self.per_cell else ""
        for transform in self._match.transforms:
            inputs = transform(inputs, agent)
        with one_thread():
            actions, self._state = self._policy.predict(
                inputs, self._state, deterministic=True, **options
            )
        if self._match.rescales_actions:  # Shares of power are from 0 to 1.
            space = self._policy.action_space
            actions = (actions - space.low) / (space.high - space.low)
        return np.asarray(actions)

    def _per_cell_masks(self, mask: np.ndarray) -> np.ndarray:
        table = mask.reshape(len(mask), *self._policy.action_space.nvec)
        axes = set(range(1, table.ndim))
        return np.concatenate([table.any(axis=tuple(axes - {a})) for a in sorted(axes)], axis=1)


def from_model(model: Any) -> Sb3Model:
    """An algorithm in memory."""
    return Sb3Model(model.policy, f"{type(model).__name__} model", wrappers_of(model), vars(model))


def from_zip(path: Path) -> Sb3Model:
    """A saved model. Loading one runs code from it."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it has no 'data' entry"
        spaces = data["observation_space"], data["action_space"]
        options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        policy = data["policy_class"](*spaces, _no_learning, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not an SB3 model: {error}") from error
    return Sb3Model(policy, path.stem, Wrappers(), data)


def _no_learning(progress: float) -> float:
    return 0.0
