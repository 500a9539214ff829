"""Comparing a model's spaces with a scenario's, to find what the model must be shown."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.experiments import observation_space

from .transforms import Flatten, JoinFrames, StackFrames, Transform, shapes
from .unwrapping import Wrappers

_NO_BOUND = -1e17  # The lower bound of channels is below this, whether finite or not.


class WithMask(Flatten):
    """`parallel_env(flat=True, mask_in_observation=True)`."""

    def __init__(self, n_choices: int) -> None:
        super().__init__("mask_in_observation")
        self._mask = spaces.Box(0, 1, (n_choices,), np.int8)

    def wrap(self, inner: spaces.Space[Any]) -> spaces.Space[Any]:
        return spaces.Dict(observation=super().wrap(inner), action_mask=self._mask)

    def __call__(self, obs: Any, agent: str) -> Any:
        mask = obs["action_mask"].astype(np.int8)
        return {"observation": super().__call__(obs, agent), "action_mask": mask}


class Match(NamedTuple):
    """One way in which a model may have been trained on a scenario."""

    per_cell: bool
    keys: list[str]  # of our observation
    transforms: list[Transform]  # the innermost first
    guessed: str  # the wrappers that only its spaces tell of
    rescales_actions: bool = False


def action_spaces(scenario: Scenario, per_cell: bool) -> list[spaces.Space[Any]]:
    """An agent's of `parallel_env`, or the environment's without and with `PerCellAction`."""
    n_bits = scenario.message_bits if scenario.reporting == "messages" else 0
    n_cells = 1 if per_cell else scenario.n_bs
    if scenario.power == "continuous":
        return [spaces.Box(0.0, 1.0, (n_cells * (scenario.n_users + n_bits),))]
    n_listed = scenario.n_choices
    if scenario.pruned and not per_cell:
        n_listed += scenario.n_antennas + 1 - scenario.n_users
    if per_cell and not n_bits:
        return [spaces.Discrete(n_listed)]
    by_cell = spaces.MultiDiscrete(([n_listed] + [2] * n_bits) * n_cells)
    return (
        [spaces.Discrete(n_listed**n_cells), by_cell]
        if scenario.reporting == "table"
        else [by_cell]
    )


def _lower_bounds(space: spaces.Space[Any]) -> Any:
    """Unlike upper bounds, these depend on no setting."""
    flat = spaces.flatten_space(space)
    assert isinstance(flat, spaces.Box)
    return flat.low.astype(np.float32).clip(_NO_BOUND)


def _guesses(n_frames: int, per_cell: bool) -> list[list[Transform]]:
    """The wrappers that spaces can tell of, the simplest first."""
    flat = Flatten("flat=True" if per_cell else "FlattenObservation")
    guesses: list[list[Transform]] = [[], [flat]]
    if n_frames > 1:
        joined = JoinFrames(f"VecFrameStack(n_stack={n_frames})", n_frames)
        stacked = StackFrames(f"FrameStackObservation(stack_size={n_frames})", n_frames)
        guesses += [[joined], [flat, joined], [stacked], [flat, stacked], [stacked, flat]]
    return guesses


def _candidates(
    wanted: spaces.Space[Any], wrappers: Wrappers, scenario: Scenario
) -> Iterator[tuple[Match, spaces.Space[Any]]]:
    """The ways that give observations of the wanted shapes, each with the space that it gives."""
    views = [(True, False), (True, True), (False, False)]  # Each is (per_cell, imported).
    for per_cell, imported in views:
        ours = observation_space(scenario, per_cell=per_cell, imported=imported)
        n_frames = spaces.flatdim(wanted) // spaces.flatdim(ours)
        starts = _guesses(n_frames if wrappers.unknown else 1, per_cell)
        if per_cell:
            starts.append([WithMask(scenario.n_choices)])
        for start in starts:
            transforms = copy.deepcopy(start + wrappers.transforms)
            space: spaces.Space[Any] | None = ours
            for transform in transforms:
                space = None if space is None else transform.wrap(space)
            if space is not None and shapes(space) == shapes(wanted):
                guessed = ", then ".join(step.name for step in start) if wrappers.unknown else ""
                yield Match(per_cell, list(ours), transforms, guessed), space


def matches(policy: Any, wrappers: Wrappers, scenario: Scenario) -> list[Match]:
    """All that fit, the likeliest first.

    With none, `DoesNotFit` names the first of observations, actions and bounds that differs.
    """
    wanted, actions = policy.observation_space, policy.action_space
    advice = "Give the id and settings that it was trained with."
    by_hand = "Behind a wrapper of your own, it needs a scheduler that does what the wrapper did."
    shaped = list(_candidates(wanted, wrappers, scenario))
    if not shaped:
        whole, own = (shapes(observation_space(scenario, per_cell=each)) for each in (False, True))
        names = ", ".join(transform.name for transform in wrappers.transforms)
        raise DoesNotFit(
            f"It takes the observations {shapes(wanted)}{f', after {names}' if names else ''}. "
            f"This scenario gives {whole}, or {own} per_cell. {advice} {by_hand}"
        )
    is_box = isinstance(actions, spaces.Box) and actions.is_bounded()
    fitting = [
        (found._replace(rescales_actions=actions != ours), space)
        for found, space in shaped
        for ours in action_spaces(scenario, found.per_cell)
        if actions == ours
        or (is_box and isinstance(ours, spaces.Box) and actions.shape == ours.shape)
    ]
    if not fitting:
        ours = " or ".join(map(str, action_spaces(scenario, shaped[0][0].per_cell)))
        raise DoesNotFit(
            f"Its actions are {actions}, and this scenario's {ours}. {advice} {by_hand}"
        )
    # Only bounds can tell of a wrapper that is out of sight and keeps the shapes.
    is_in_sight = not wrappers.unknown or wrappers.transforms
    bounded = [
        found
        for found, space in fitting
        if is_in_sight or np.array_equal(_lower_bounds(space), _lower_bounds(wanted))
    ]
    if bounded:
        return bounded
    raise DoesNotFit(
        "Its observations have this scenario's shapes but other bounds, as behind "
        "NormalizeObservation, RescaleObservation or SuperSuit's frame stacks. Evaluate the model "
        "with its environment, as from PPO.load(path, env=envs), with any statistics restored and "
        f"with SuperSuit's num_cpus=0. {by_hand}"
    )
