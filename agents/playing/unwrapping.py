"""Finding the wrappers between a live Stable-Baselines3 model and our environment.

They are known by their classes' names, which needs none of their libraries to be installed, and is
all that an environment in another process can tell.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper

from cbf_env import InputError, Scenario

from .transforms import Flatten, JoinFrames, Normalise, PerEpisode, StackFrames, Transform

_LIBRARIES = (
    *("gymnasium", "stable_baselines3", "sb3_contrib", "pettingzoo", "supersuit", "minari"),
    *("cbf_env", "cbf_agents"),
)
_OURS = ("BeamformingEnv", "BeamformingVecEnv", "BeamformingParallelEnv")
#: These leave what a model sees, and what its actions mean, as they are.
_HARMLESS = (
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "DummyVecEnv", "SubprocVecEnv"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DataCollector"),
    *("NormalizeReward", "ClipReward", "TransformReward", "aec_reward_lambda"),
    *("SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv", "black_death_par", "StationRows"),
    *("aec_to_parallel_wrapper", "parallel_to_aec_wrapper", "OrderEnforcingWrapper"),
)
#: The model's action space tells all that these do.
_OF_ACTIONS = ("PerCellAction", "RescaleAction", "ActionMasker")
#: Gymnasium's, which hold a function of one observation.
_FUNCTIONS = (
    *("TransformObservation", "FilterObservation", "RescaleObservation"),
    *("ReshapeObservation", "DtypeObservation"),
)


@dataclass
class Wrappers:
    """What is known of how a model was trained."""

    transforms: list[Transform] = field(default_factory=list)  # the innermost first
    names: list[str] = field(default_factory=list)
    #: Why more may lie below them, going on from the model's name. Empty if nothing does.
    unknown: str = "came without its environment"
    scenario: Scenario | None = None
    masker: str = ""  # one that gives the model its action masks


class _Remote:
    """A wrapper in a `SubprocVecEnv`'s process. Only plain values can be asked for."""

    def __init__(self, envs: SubprocVecEnv) -> None:
        self._envs = envs

    def __getattr__(self, name: str) -> Any:
        return self._envs.get_attr(name, 0)[0]


def _layers(layer: Any) -> Iterator[tuple[str, Any]]:
    """From the outside in, each with its name. A name from no library that we know has a dot."""
    while layer is not None:
        kind, own = type(layer), vars(layer)
        is_known = kind.__module__.partition(".")[0] in _LIBRARIES
        yield (kind.__name__ if is_known else f"{kind.__module__}.{kind.__name__}"), layer
        if isinstance(layer, SubprocVecEnv) and not layer.closed:
            for name in re.findall(r"<(\w+)", layer.env_method("__str__", indices=0)[0]):
                yield name, _Remote(layer)
        held = [own[name] for name in ("venv", "par_env", "aec_env", "env") if name in own]
        held += [own[name][0] for name in ("envs", "vec_envs") if isinstance(own.get(name), list)]
        layer = held[0] if held else None


def _is_wrapper(layer: Any) -> bool:
    of_pettingzoo = {"BaseWrapper", "BaseParallelWrapper"} & {
        k.__name__ for k in type(layer).__mro__
    }
    return bool(of_pettingzoo) or isinstance(layer, gym.Wrapper | VecEnvWrapper | _Remote)


def _changes_rewards_only(layer: Any) -> bool:
    kind = type(layer)
    if not issubclass(kind, gym.Wrapper):
        return False
    return (
        kind.step in (gym.Wrapper.step, gym.RewardWrapper.step) and kind.reset is gym.Wrapper.reset
    )


def _gives_masks(name: str, layer: Any) -> bool:
    is_users = "." in name and isinstance(layer, gym.Wrapper)
    return name == "ActionMasker" or (is_users and hasattr(type(layer), "action_masks"))


def _changes_masks(layer: Any) -> bool:
    """Whether it is seen to do so now. Often it only passes ours on."""
    try:
        theirs, ours = layer.action_masks(), layer.unwrapped.action_masks()
    except Exception:  # It cannot be asked before a reset, or in another process.
        return False
    return np.size(theirs) == np.size(ours) and not np.array_equal(np.ravel(theirs), np.ravel(ours))


def _has_blank_statistics(layer: Any) -> bool:
    moments = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
    return all(each.count < 1 for each in moments)


def was_moved(attributes: dict[str, Any]) -> bool:
    """Loading a trained model into an environment, or giving it another, clears `_last_obs`."""
    return attributes.get("_last_obs") is None and bool(attributes.get("num_timesteps"))


def _frame_order(frames: Any) -> Any:
    if hasattr(frames, "sub_stacked_observations"):
        return {key: _frame_order(own) for key, own in frames.sub_stacked_observations.items()}
    return "first" if frames.channels_first else "last"


def _of_supersuit(name: str, layer: Any) -> Transform | None:
    inner, outer = (env.observation_space("bs_0") for env in (layer.env, layer))
    if name == "aec_observation_lambda":
        change = layer.change_observation_fn

        def start(agent: str) -> Callable[[Any], Any]:
            def changed(obs: Any) -> Any:
                try:  # SuperSuit also finds out by trying whether it takes the agent.
                    return change(obs, inner, agent)
                except TypeError:
                    return change(obs, inner)

            return changed

        return PerEpisode(name, start, inner, outer)
    modifier = layer.modifier_class
    if not modifier.__qualname__.startswith("frame_stack"):
        return None

    def start_stack(agent: str) -> Callable[[Any], Any]:
        frames = modifier()
        frames.modify_obs_space(inner)
        frames.reset()
        return frames.modify_obs  # type: ignore[no-any-return]

    return PerEpisode(name, start_stack, inner, outer)


def _transform(name: str, layer: Any) -> Transform | None:
    """What does the same to observations, if we know."""
    if name == "FlattenObservation":
        return Flatten(name)
    if name == "VecNormalize":
        return Normalise(name, layer.obs_rms, layer.epsilon, layer.clip_obs)
    if name == "NormalizeObservation":
        return Normalise(name, layer.obs_rms, layer.epsilon)
    if name == "VecFrameStack":
        return JoinFrames(name, layer.stacked_obs.n_stack, _frame_order(layer.stacked_obs))
    if name == "FrameStackObservation":
        padding = None if layer.padding_type == "reset" else layer.padding_value
        return StackFrames(name, layer.stack_size, padding)
    if name in _FUNCTIONS and not isinstance(layer, _Remote):
        function = layer.func
        return PerEpisode(
            name, lambda _: function, layer.env.observation_space, layer.observation_space
        )
    if name in ("aec_observation_lambda", "shared_wrapper_parr"):
        return _of_supersuit(name, layer)
    return None


def _refusal(name: str, layer: Any) -> InputError:
    if name == "shared_wrapper_parr":  # SuperSuit gives several wrappers this name.
        name = layer.modifier_class.__qualname__.partition(".")[0]
    where = " in a SubprocVecEnv" if isinstance(layer, _Remote) else ""
    return InputError(
        f"This model is behind the wrapper {name.rpartition('.')[2]}{where}, which cbf-env cannot "
        "apply. If that changes observations, actions or masks, write a scheduler that does the "
        "same and calls model.predict. If not, load the model into an environment without it, as "
        "with PPO.load(path, env=envs)."
    )


def wrappers_of(model: Any) -> Wrappers:
    """Raises `InputError` at a wrapper that may change the score in a way that we cannot follow."""
    found = Wrappers()
    for name, layer in _layers(model.get_env()):
        if name in _OURS:
            found.unknown = ""
            if not isinstance(layer, _Remote):  # A metric function might not come through the pipe.
                found.scenario = layer.get_attr("scenario")[0] if "Vec" in name else layer.scenario
            break
        found.names.append(name)
        found.unknown = f"has an environment that cannot be seen into, {name.rpartition('.')[2]}"
        if _gives_masks(name, layer) and isinstance(model.policy, MaskableActorCriticPolicy):
            if not isinstance(layer, _Remote) and _changes_masks(layer):
                raise _refusal(name, layer)
            found.masker = name.rpartition(".")[2]
        leaves_observations = name == "VecNormalize" and not layer.norm_obs
        if name in _HARMLESS + _OF_ACTIONS or leaves_observations or _changes_rewards_only(layer):
            continue
        if transform := _transform(name, layer):
            is_restored = isinstance(transform, Normalise) and was_moved(vars(model))
            if is_restored and _has_blank_statistics(layer):
                raise InputError(
                    f"This model is trained, but its {name} has seen no observation. Restore the "
                    "statistics from training: with VecNormalize.load, or by setting obs_rms."
                )
            found.transforms.insert(0, transform)
        elif _is_wrapper(layer):
            raise _refusal(name, layer)
        else:
            break
    return found
