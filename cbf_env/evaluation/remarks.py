"""Caveats that stay with a row. Each goes on from the scheduler's name."""

from typing import Any

import numpy as np

from ..channels.task import Task
from ..radio.metrics import priced_range
from ..schedulers.entry import Player
from ..schedulers.protocol import Reference
from .rows import joined

_PROBED_SLOTS = 32


def _seen_in_training(trained: dict[str, Any] | None, played: dict[str, Any] | None) -> str:
    if not (trained and played) or trained.get("first_slot", "") != played.get("first_slot"):
        return ""
    (start, stop), (first, end) = trained["slot_range"], played["slot_range"]
    if stop <= first or end <= start:
        return ""
    return (
        f"was trained on slots {start}:{stop} of these channels, so its result is optimistic. "
        "Choose a slot_range outside them."
    )


def _mispriced(task: Task) -> str:
    """Judged on the channels, since ρ alone says nothing about imported ones."""
    scenario = task.scenario
    low, high = priced_range(scenario.n_bs, scenario.n_antennas)
    if scenario.precoder == "dzf" or high == np.inf:
        return ""
    n_slots = min(_PROBED_SLOTS, task.source.n_slots or _PROBED_SLOTS)
    powers = np.mean(np.abs(next(task.blocks(n_slots, seed=0, training=True))) ** 2, axis=-1)
    others = np.einsum("nbck,bc->nck", powers, 1 - np.eye(scenario.n_bs))
    if not others.any():
        return ""
    level = 10 * np.log10(scenario.snr * np.median(others[others > 0]))
    if low <= level <= high:
        return ""
    limit = f"up to {high}" if level > high else f"from {low}"
    return (
        f"read priced reports outside the range of their constants: other BSs reach a typical user "
        f"at {level:.0f} dB over the noise, and the constants hold {limit} dB. The vsinr metric "
        "may do better here."
    )


def remarks_on(players: list[Player], task: Task) -> dict[str, str]:
    """By the schedulers' names."""
    priced = [entry.name for entry, view in players if view.reporting.content == "priced"]
    mispriced, played = _mispriced(task) if priced else "", task.source.describe()
    return {
        entry.name: joined(
            _seen_in_training(entry.scheduler.trained_on, played),
            entry.scheduler.remark if isinstance(entry.scheduler, Reference) else "",
            mispriced * (entry.name in priced),
        )
        for entry, _ in players
    }
