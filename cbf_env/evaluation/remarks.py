"""Caveats that stay with a row. Each goes on from the scheduler's name."""

from typing import Any

import numpy as np

from ..arrays import Channels
from ..channels.task import Task
from ..radio.metrics import priced_range
from ..scenario import Scenario
from ..schedulers.entry import Player
from .rows import joined


def _seen_in_training(trained: dict[str, Any] | None, played: dict[str, Any] | None) -> str:
    if not (trained and played) or trained.get("first_slot", "") != played.get("first_slot"):
        return ""
    numbering = [(noted.get("axes"), noted.get("reading", 1)) for noted in (trained, played)]
    if numbering[0] != numbering[1]:
        return (
            "was trained on these channels with their slots numbered in another way, so it may "
            "have seen these. Read them as in training to tell."
        )
    (start, stop), (first, end) = trained["slot_range"], played["slot_range"]
    if stop <= first or end <= start:
        return ""
    return (
        f"was trained on slots {start}:{stop} of these channels, so its result is optimistic. "
        "Choose a slot_range outside them."
    )


def typical_interference(channels: Channels) -> float:
    """The other BSs' power per antenna at the median user of channels (N, B, B, K, Nt), or 0."""
    powers = np.mean(np.abs(channels) ** 2, axis=-1)
    others = np.einsum("nbck,bc->nck", powers, 1 - np.eye(channels.shape[1]))
    return float(np.median(others[others > 0])) if others.any() else 0.0


def _mispriced(scenario: Scenario, interference: float) -> str:
    """Judged on the channels, since ρ alone says nothing about imported ones.

    With silence as a choice, priced is still the best metric: no other lets a rule use it.
    """
    if scenario.precoder == "dzf" or scenario.power == "on_off" or not interference:
        return ""
    low, high = priced_range(scenario.n_bs, scenario.n_antennas)
    level = 10 * np.log10(scenario.snr * interference)
    if low <= level <= high:
        return ""
    limit = f"up to {high}" if level > high else f"from {low}"
    return (
        f"read priced reports outside the range of their constants: other BSs reach a typical user "
        f"at {level:.0f} dB over the noise, and the constants hold {limit} dB. The vsinr metric "
        "may do better here."
    )


def remark_on(player: Player, task: Task, interference: float) -> str:
    entry, is_priced = player.entry, player.view.reporting.content == "priced"
    return joined(
        _seen_in_training(entry.scheduler.trained_on, task.source.describe()),
        player.remark,
        _mispriced(player.view.scenario, interference) * is_priced,
    )
