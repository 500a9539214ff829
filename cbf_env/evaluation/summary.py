"""From played batches to an evaluation's rows."""

import dataclasses
import hashlib
import math
from typing import Any

import numpy as np

from .. import statistics
from ..arrays import Floats, Ints
from ..objectives import OBJECTIVES
from ..objectives.base import PERCENTAGES, SUM_RATE
from ..reporting.base import FLOAT_BITS
from ..schedulers.entry import Player
from ..schedulers.registry import BEST_KNOWN, OPTIMUM, WMMSE
from ..storage import package_versions
from .methods import shown_to
from .plan import Plan
from .play import Played
from .remarks import remark_on
from .results import Evaluation
from .rows import VERSION, Row, remark_notes

_FEW_SAMPLES, _MOST_SAMPLES = 10, 200
#: The percentage that each yardstick gives.
SHARE_OF = dict(zip((OPTIMUM, BEST_KNOWN, WMMSE), PERCENTAGES, strict=True))
_LESS_POWER_CONTROL = {"full": "full power", "on_off": "on or off"}


class _Totals:
    """One scheduler's sums. Only an objective's records of episodes grow with the run."""

    def __init__(self, n_samples: int) -> None:
        self.sum_rates = np.zeros(n_samples)
        self.episodes: list[Any] = []
        self.reports = self.seconds = self.silent = self.power = 0.0


class Summary:
    """Folds batches, in order, into at most 200 independent samples per scheduler."""

    def __init__(self, plan: Plan) -> None:
        self._plan, scenario = plan, plan.task.scenario
        independent = plan.task.source.independent and OBJECTIVES[scenario.objective].independent
        unit = 1 if independent else scenario.episode_length
        n_units = math.ceil(plan.slots / unit)
        n_samples = min(n_units, _MOST_SAMPLES)
        self._edges: Ints = np.minimum(
            np.arange(n_samples + 1) * n_units // n_samples * unit, plan.slots
        )
        self._sizes = np.diff(self._edges)
        self._totals = {p.entry.name: _Totals(n_samples) for p in plan.players}
        self._interference = 0.0
        self._fingerprint = hashlib.blake2b(digest_size=16)
        self.played = 0
        self.errors: dict[str, str] = {}

    def _samples_of(self, slots: Ints) -> Ints:
        return np.searchsorted(self._edges, slots, side="right") - 1

    def add(self, batch: Played) -> None:
        self._interference = self._interference or batch.interference
        self._fingerprint.update(b"".join(batch.digests))
        samples = self._samples_of(np.arange(self.played, self.played + batch.n_slots))
        self.played += batch.n_slots
        for name, tally in batch.tallies.items():
            if tally.error is not None:
                self.errors.setdefault(name, tally.error)
            totals = self._totals[name]
            totals.sum_rates += np.bincount(samples, tally.sum_rates.ravel(), len(self._sizes))
            totals.episodes += tally.episodes
            totals.reports += tally.reports
            totals.seconds += tally.seconds
            totals.silent += tally.silent
            totals.power += tally.power

    def evaluation(self) -> Evaluation:
        plan, optimum = self._plan, None
        if plan.yardstick and plan.yardstick not in self.errors:
            optimum = self._totals[plan.yardstick].sum_rates / self._sizes
        kept = {plan.yardstick: None if optimum is None else statistics.kept(optimum)}
        rows = [self._row(p, optimum) for p in plan.players if p.entry.name in plan.shown]
        notes = plan.notes + remark_notes(rows)
        if len(self._sizes) == 1 and plan.slots > 1:
            notes.append(
                "No intervals: they are taken over episodes, and there is only one. "
                "Play more slots, or lower episode_length."
            )
        elif 1 < len(self._sizes) < _FEW_SAMPLES:
            notes.append(
                f"Intervals rest on only {len(self._sizes)} samples, too few to mean much. Play "
                "more slots, or lower episode_length to the slots that belong together."
            )
        described = plan.task.describe()
        return Evaluation(
            **described,
            seed=plan.seed,
            slots=plan.slots,
            fingerprint=self._fingerprint.hexdigest(),
            versions=package_versions(),
            notes=[*filter(None, [(described["channels"] or {}).get("read")]), *notes],
            named_only=not plan.ranked,
            sample_slots=self._sizes.tolist(),
            optimum_samples=kept.get(OPTIMUM),
            best_known_samples=kept.get(BEST_KNOWN),
            wmmse_samples=kept.get(WMMSE),
            results=sorted(rows, key=lambda row: -row.score) if plan.ranked else rows,
        )

    def _row(self, player: Player, optimum: Floats | None) -> Row:
        entry, view = player.entry, player.view
        scenario = view.scenario
        offered, notes = self._plan.task.scenario.power, [str(entry.scheduler.note)]
        notes += [_LESS_POWER_CONTROL[scenario.power]] if scenario.power != offered else []
        row = Row(
            scheduler=entry.name,
            **shown_to(player),
            note=", ".join(filter(None, notes)),
            about=str(entry.scheduler.about),
            method=entry.method,
            url=entry.url,
            remark=remark_on(player, self._plan.task, self._interference),
            built_in=entry.built_in,
            source=entry.source,
            digest=entry.digest,
            error=self.errors.get(entry.name),
            version=entry.version or VERSION,
        )
        if row.error is not None:
            return row
        totals, sizes = self._totals[entry.name], self._sizes
        samples = totals.sum_rates / sizes
        percent = None if optimum is None else statistics.percent(samples, optimum, sizes)
        share = SHARE_OF[self._plan.yardstick or OPTIMUM]
        shares: dict[str, Any] = dict(
            zip((share.field, share.interval), percent or (), strict=False)
        )
        reports = totals.reports / self.played
        backhaul = reports * view.reporting.bits_per_report
        if scenario.global_csi:  # each BS sends its B·K·Nt complex coefficients
            backhaul += 2 * FLOAT_BITS * math.prod(scenario.channel_shape[1:])
        by_episode = self._samples_of(np.arange(len(totals.episodes)) * scenario.episode_length)
        figures = SUM_RATE.fields(samples, sizes)
        figures |= view.objective.summarise(
            scenario, totals.episodes, by_episode, sizes, row.version
        )
        if offered != "full":
            figures["silent_bs"] = float(totals.silent / self.played)
            figures["mean_power"] = float(totals.power / self.played)
        return dataclasses.replace(
            row,
            **figures,
            **shares,
            reports_per_slot=reports,
            backhaul_bits=backhaul,
            decision_microseconds=round(1e6 * totals.seconds / self.played, 2),
        )
