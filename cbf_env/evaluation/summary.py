"""From played batches to an evaluation's rows."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from importlib import metadata
from numbers import Integral
from typing import Any

import numpy as np

from .. import statistics
from ..envs.view import View
from ..objectives.base import PERCENTAGES, SUM_RATE
from ..progress import Advance
from ..radio.metrics import priced_range
from ..reporting.base import FLOAT_BITS
from ..schedulers.player import Player
from ..schedulers.registry import BEST_KNOWN, OPTIMUM, WMMSE
from .plan import Plan
from .play import BatchResult, Totals
from .results import Evaluation
from .rows import Row, joined, remark_notes, shown_to

_FEW_SAMPLES = 10
#: The percentage that each yardstick gives.
PERCENTAGE_OF = dict(zip((OPTIMUM, BEST_KNOWN, WMMSE), PERCENTAGES, strict=True))
_LESS_POWER_CONTROL = {"full": "full power", "on_off": "on or off"}


def summarise(plan: Plan, results: Iterator[BatchResult], advance: Advance) -> Evaluation:
    """Add up as many results as the plan has batches, in order."""
    sizes, fingerprint = np.diff(plan.sample_edges), hashlib.blake2b(digest_size=16)
    totals = {player.entry.name: Totals(len(sizes)) for player in plan.players}
    n_slots, interference = 0, 0.0
    while n_slots < plan.slots:
        result = next(results)
        n_slots, interference = n_slots + result.n_slots, interference or result.interference
        fingerprint.update(result.digests)
        for name, own in result.totals.items():
            totals[name].add(own)
            if own.error:
                plan.errors.setdefault(name, own.error)
        advance(result.n_slots, plan.task.env_id)

    shown = [player for player in plan.players if player.entry.name in plan.shown]
    rows = [_row(plan, player, totals, interference) for player in shown]
    yardstick = {}
    if plan.yardstick and plan.yardstick not in plan.errors:
        yardstick[plan.yardstick] = statistics.kept(totals[plan.yardstick].sum_rates / sizes)
    described = plan.task.describe()
    notes = [(described["channels"] or {}).get("read"), *plan.notes, *remark_notes(rows)]
    return Evaluation(
        **described,
        seed=plan.seed,
        slots=plan.slots,
        fingerprint=fingerprint.hexdigest(),
        versions={name: metadata.version(name) for name in ("cbf-env", "numpy", "numba")},
        notes=list(filter(None, [*notes, _on_intervals(len(sizes), plan.slots)])),
        named_only=not plan.sorts_rows,
        sample_slots=sizes.tolist(),
        optimum_samples=yardstick.get(OPTIMUM),
        best_known_samples=yardstick.get(BEST_KNOWN),
        wmmse_samples=yardstick.get(WMMSE),
        results=sorted(rows, key=lambda row: -row.score) if plan.sorts_rows else rows,
    )


def _row(plan: Plan, player: Player, all_totals: dict[str, Totals], interference: float) -> Row:
    entry, view, totals = player.entry, player.view, all_totals[player.entry.name]
    scenario, offered, notes = view.scenario, plan.task.scenario.power, [str(entry.scheduler.note)]
    if scenario.power != offered:
        notes.append(_LESS_POWER_CONTROL[scenario.power])
    seen = _seen_in_training(entry.scheduler.trained_on, plan.task.source.describe())
    n_slots = entry.scheduler.training_slots
    row = Row(
        scheduler=entry.name,
        **shown_to(view),
        note=", ".join(filter(None, notes)),
        about=str(entry.scheduler.about),
        method=entry.method,
        learned_from=str(entry.scheduler.learned_from),
        training_slots=int(n_slots) if isinstance(n_slots, Integral) else None,
        url=entry.url,
        remark=joined(seen, player.remark, _mispriced(view, interference)),
        built_in=entry.built_in,
        source=entry.source,
        digest=entry.digest,
        error=plan.errors.get(entry.name),
    )
    if row.error is not None:
        return row

    sizes, score = np.diff(plan.sample_edges), view.objective.quantities[0]
    starts = np.arange(len(totals.episodes)) * scenario.episode_length
    samples = totals.sum_rates / sizes
    sample_of = plan.sample_edges.searchsorted(starts, "right") - 1
    fields = SUM_RATE.row_fields(samples, sizes)
    fields |= view.objective.row_fields(scenario, totals.episodes, sample_of, sizes)
    if score.field not in fields:
        fields |= score.row_fields(totals.rewards / sizes, sizes)
    if plan.yardstick and plan.yardstick not in plan.errors:
        percentage, against = PERCENTAGE_OF[plan.yardstick], all_totals[plan.yardstick]
        if percent := statistics.percent(samples, against.sum_rates / sizes, sizes):
            fields[percentage.field], fields[percentage.interval] = percent
    if offered != "full":
        fields["silent_bs"] = float(totals.silent / plan.slots)
        fields["mean_power"] = float(totals.power / plan.slots)
    fields["reports_per_slot"] = totals.reports / plan.slots
    fields["backhaul_bits"] = fields["reports_per_slot"] * view.reporting.bits_per_report
    if scenario.global_csi:  # Each BS sends its B·K·Nt complex coefficients.
        fields["backhaul_bits"] += 2 * FLOAT_BITS * math.prod(scenario.channel_shape[1:])
    fields["decision_microseconds"] = round(1e6 * totals.seconds / plan.slots, 2)
    return dataclasses.replace(row, **fields)


def _on_intervals(n_samples: int, n_slots: int) -> str:
    if n_samples == 1 < n_slots:
        return (
            "No intervals: they are taken over episodes, and there is only one. "
            "Play more slots, or lower episode_length."
        )
    if 1 < n_samples < _FEW_SAMPLES:
        return (
            f"Intervals rest on only {n_samples} samples, too few to mean much. Play "
            "more slots, or lower episode_length to the slots that belong together."
        )
    return ""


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


def _mispriced(view: View, interference: float) -> str:
    """Judged on the channels, since ρ alone says nothing about imported ones.

    With silence as a choice, priced is still the best metric: no other lets a rule use it.
    """
    scenario = view.scenario
    is_tuned = scenario.precoder != "dzf" and scenario.power != "on_off"
    if not (view.reporting.content == "priced" and is_tuned and interference):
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
