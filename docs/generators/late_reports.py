"""The picture of why late reports mislead, and why the past helps."""

import numpy as np

from cbf_baselines.moving.base import jakes_covariance, wiener_taps
from cbf_env.channels.task import make_task
from cbf_env.plots import PaperFigure, label_axes, save_figure

from . import IMAGES

_N_KNOWN, _DELAY = 12, 2
_COLOURS = {"User A": "#0072B2", "User B": "#D55E00"}


def _two_users() -> np.ndarray:
    """(2, slots): two users' powers, in the episode where the delay misleads most clearly."""
    task, size = make_task("Moving", {"episode_length": _N_KNOWN + _DELAY}), _N_KNOWN + _DELAY
    episodes = np.array(list(task.blocks(40 * size, seed=0, training=True)))
    powers = np.square(np.abs(episodes[:, :, 0, 0, :2])).sum(axis=3).mT
    leads = powers[:, 0] - powers[:, 1]
    return powers[np.minimum(leads[:, _N_KNOWN - 1], -leads[:, -1]).argmax()]  # type: ignore[no-any-return]


def draw() -> None:
    powers, slots = _two_users(), np.arange(1 - _N_KNOWN - _DELAY, 1)
    known = powers[:, :_N_KNOWN]
    covariance = jakes_covariance(0.1, len(slots), 2) + 1 + 1e-4 * np.eye(len(slots))
    ahead = [known @ wiener_taps(covariance[:n, :n], _N_KNOWN) for n in (-1, None)]
    guesses = {
        "Trusting the last report picks user A": known[:, [-1, -1, -1]],
        "Following the past picks user B": np.column_stack([known[:, -1], *ahead]),
    }
    figure = PaperFigure(figsize=(8.0, 3.6), layout="constrained")
    for axes, (title, guessed) in zip(
        figure.subplots(1, 2, sharey=True), guesses.items(), strict=True
    ):
        label_axes(axes, "Slots before the present", "Strength of the channel", title).label_outer()
        axes.axvspan(-_DELAY, 0.4, color="0.93")
        for (name, colour), true, guess in zip(_COLOURS.items(), powers, guessed, strict=True):
            axes.plot(slots[:_N_KNOWN], true[:_N_KNOWN], "o-", color=colour, ms=4, label=name)
            axes.plot(slots[-3:], true[-3:], color=colour, lw=6, alpha=0.25)
            axes.plot(slots[-3:], guess, "--x", color=colour, markevery=[2])
        axes.plot([], [], color="0.3", lw=6, alpha=0.25, label="The truth, not yet reported")
        axes.plot([], [], "--x", color="0.3", label="The scheduler's guess")
        axes.set_xticks(range(-12, 1, 2), [*map(str, range(12, 0, -2)), "now"])
    save_figure(axes, IMAGES / "late-reports.png")
