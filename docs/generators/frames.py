"""The manual's rendered pictures."""

import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

import cbf_env
from cbf_env.leaderboard.overview import best_rule
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from cbf_env.scenario import short_id

from . import IMAGES

_N_FRAMES, _MAP_WIDTH = 10, 500
_CLEAR_SEED = 42  # its served users stand apart, so that the arrows do not overlap


def _play(
    env_id: str, scheduler: str, seed: int = 0, **settings: Any
) -> Iterator[tuple[gym.Env[Any, Any], float]]:
    """The environment after each step, and that step's reward, for one episode after another."""
    env = gym.make(env_id, render_mode="rgb_array", **settings)
    policy = cbf_env.make_policy(scheduler, env)
    obs, _ = env.reset(seed=seed)
    while True:
        obs, reward, _, truncated, _ = env.step(policy(obs))
        yield env, float(reward)
        if truncated:
            obs, _ = env.reset()


def _frame(env: gym.Env[Any, Any]) -> Image.Image:
    return Image.fromarray(np.asarray(env.render()))


def _animate(env_id: str, scheduler: str) -> None:
    scenario, start, stride = cbf_env.Scenario.from_id(env_id), 0, 1
    if scenario.layout == "hexagons":  # whole slots, once the rule has settled
        stride = scenario.steps_per_slot
        start = 10 * stride - 1
    if scenario.objective == "deadline":  # around the first loss
        rewards = (reward for _, reward in _play(env_id, scheduler))
        start = next(step for step, reward in enumerate(rewards) if reward < 0) - _N_FRAMES + 3
    steps = itertools.islice(_play(env_id, scheduler), start, start + _N_FRAMES * stride, stride)
    # One palette for all frames, so that a file holds only what changes.
    strip = Image.fromarray(np.vstack([_frame(env) for env, _ in steps])).quantize(255)
    width, height = strip.width, strip.height // _N_FRAMES
    first, *rest = (strip.crop((0, n * height, width, (n + 1) * height)) for n in range(_N_FRAMES))
    path = IMAGES / "envs" / f"{short_id(env_id)}.gif"
    first.save(path, save_all=True, append_images=rest, duration=1200, loop=0)


def _two_choices() -> None:
    """One slot twice: whole frames for the introduction, and their maps for the README."""
    choices = {
        "strongest": ("Max-SNR", "Each mast serves its strongest user"),
        "best": ("O-GCSI", "They pick users who go well together"),
    }
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 22)
    pair = Image.new("RGB", (2 * _MAP_WIDTH, 490), "white")
    for place, (name, (scheduler, title)) in enumerate(choices.items()):
        env, reward = next(_play("cbf/Interference-v0", scheduler, _CLEAR_SEED, global_csi=True))
        (frame := _frame(env)).save(IMAGES / f"choice-{name}.png", optimize=True)
        pair.paste(frame.crop((0, 36, _MAP_WIDTH, 458)), (place * _MAP_WIDTH, 66))
        middle, text = ((place + 0.5) * _MAP_WIDTH, 8), f"{title}\nTotal data rate: {reward:.1f}"
        ImageDraw.Draw(pair).text(middle, text, "black", font, anchor="ma", align="center")
    pair.save(IMAGES / "two-choices.png", optimize=True)


def draw_all() -> None:
    _two_choices()
    env = next(env for env, reward in _play("cbf/Traffic-v0", "Max-Rate") if reward < 0)
    _frame(env).save(IMAGES / "lost-packet.png", optimize=True)
    for board in build_boards(read_tracks([REFERENCE])):
        rule = best_rule(board)
        assert rule
        _animate(board.track.env, rule.row.scheduler)
