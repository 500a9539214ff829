"""Evaluating schedulers across the values of one setting."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.task import make_task
from ..errors import InputError, unknown
from ..objectives import QUANTITIES
from ..objectives.base import PERCENT, POWER_USE, SUM_RATE, Quantity
from ..scenario import BUDGET, DEFAULT_ID, SETTINGS
from ..storage import PathLike, csv_text, write_file
from ..tables import MISSING, Table, Tabulated
from .divisions import apart_note, has_budget, is_past_budget, total_bits
from .results import (
    NAMED_ONLY,
    Evaluation,
    method_columns,
    objective_of,
    pooled,
    power_columns,
    with_methods,
    yardsticks,
)
from .rows import estimate_of, failure_notes, formatted
from .run import evaluate_tasks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AXIS_LABELS = {
    "snr_db": "SNR at the cell border, ρ (dB)",
    "n_users": "Users per cell, K",
    "n_antennas": "Antennas per BS, Nt",
    "n_bs": "Base stations, B",
    "traffic_load": "Offered load per cell (bit/s/Hz)",
    "deadline": "Deadline, D (slots)",
    "packet_size": "Packet size (slots × bit/s/Hz)",
} | dict.fromkeys(BUDGET, "Bits that each base station sends per slot")
_MAX_POINTS = 1000


def quantity_named(name: str) -> Quantity:
    known = QUANTITIES | {quantity.field: quantity for quantity in POWER_USE}
    if name not in known:
        raise unknown("quantity", name, known)
    return known[name]


@dataclass(frozen=True)
class Sweep(Tabulated):
    """One evaluation for each value of a setting."""

    setting: str
    evaluations: list[Evaluation]

    _repr_pretty_ = Tabulated._repr_pretty_  # IPython would prefer the dataclass's own repr.

    @property
    def values(self) -> list[Any]:
        return [point.scenario[self.setting] for point in self.evaluations]

    @functools.cached_property
    def _points(self) -> list[Evaluation]:
        """The evaluations as tables and plots show them, with a method in place of its seeds."""
        return list(map(pooled, self.evaluations))

    @property
    def schedulers(self) -> list[str]:
        return list(dict.fromkeys(row.scheduler for point in self._points for row in point))

    @property
    def _is_of_budget(self) -> bool:
        return self.setting in BUDGET and has_budget(self.evaluations[0].scenario)

    def _quantity(self, name: str | None) -> Quantity:
        if name is None:
            scores = {objective_of(point).quantities[0] for point in self.evaluations}
            return scores.pop() if len(scores) == 1 else SUM_RATE
        return quantity_named(name)

    def curve(self, scheduler: str, quantity: str = "sum_rate") -> list[Any]:
        """A field of one scheduler's rows along the sweep, with None where it has no row."""
        if not any(scheduler in point for point in self.evaluations):
            raise unknown("scheduler", scheduler, self.schedulers)
        return [
            getattr(point[scheduler], quantity) if scheduler in point else None
            for point in self.evaluations
        ]

    def plot(self, axes: "Axes | None" = None, quantity: str | None = None) -> "Axes":
        """Draw a line and a 95% band per scheduler, on `axes` or on a new figure.

        A sweep of `message_bits` or `message_rounds` is drawn against the bits of a slot.
        """
        from .. import plots
        from .budget_figure import draw_budget

        shown = self._quantity(quantity)
        labels = AXIS_LABELS.get(self.setting, self.setting), shown.label, self.evaluations[0].env
        with plots.drawing(axes, *labels) as axes:
            if self._is_of_budget:
                draw_budget(axes, self._points, shown)
            else:
                self._draw(axes, shown)
        return axes

    def _draw(self, axes: "Axes", shown: Quantity) -> None:
        from .. import plots

        numeric = all(type(value) in (int, float) for value in self.values)
        places = np.array(self.values if numeric else range(len(self.values)))
        if not numeric or (self.setting != "snr_db" and len(self.values) <= 10):
            axes.set_xticks(places, [str(value) for value in self.values])
        order = np.argsort(places)
        for name, style in plots.line_styles(self.schedulers).items():
            heights = np.array(self.curve(name, shown.field), float)[order]
            axes.plot(places[order], heights, label=plots.literal(name), **style)
            if not shown.interval:
                continue
            bands = np.array(
                [band or (None, None) for band in self.curve(name, shown.interval)], float
            )
            axes.fill_between(
                places[order], *bands[order].T, color=style["color"], alpha=0.15, lw=0
            )

    def records(self) -> list[dict[str, Any]]:
        """One flat record per value and scheduler, as in the CSV."""
        own = [q for point in self.evaluations for q in objective_of(point).quantities if q.label]
        own += [percentage for point in self.evaluations for percentage in yardsticks(point)]
        used = POWER_USE if any(map(power_columns, self.evaluations)) else ()
        records = []
        for value, point in zip(self.values, self.evaluations, strict=True):
            for row in with_methods(point):
                record = {self.setting: value, "scheduler": row.scheduler}
                for shown in dict.fromkeys([SUM_RATE, PERCENT, *own]):
                    record |= estimate_of(row, shown).columns(shown.field)
                costs = {
                    "reports_per_slot": row.reports_per_slot,
                    "backhaul_bits": row.backhaul_bits,
                }
                costs |= {quantity.field: getattr(row, quantity.field) for quantity in used}
                record |= costs | {"slots": point.slots, "error": row.error}
                record["total_bits"] = total_bits(row, point.scenario)
                records.append(record | method_columns(point, row))
        return records

    def save(self, folder: PathLike, quantity: str | None = None) -> None:
        """Write sweep.csv, sweep.png and sweep.pdf."""
        from ..plots import column_axes, save_figure

        stem = Path(folder) / "sweep"
        write_file(stem.with_suffix(".csv"), csv_text(self.records()))
        axes = self.plot(column_axes(), quantity)
        save_figure(axes, stem.with_suffix(".png"), stem.with_suffix(".pdf"))

    def table(self, quantity: str | None = None) -> Table:
        shown, points = self._quantity(quantity), self._points
        rows = [
            [name, *(formatted(p[name], shown) if name in p else MISSING for p in points)]
            for name in self.schedulers
        ]
        shared = [note for note in points[0].notes if all(note in p.notes for p in points)]
        notes = shared + [
            f"At {self.setting}={value}: {note}"
            for value, point in zip(self.values, points, strict=True)
            for note in point.notes + failure_notes(point.results)
            if note not in shared
        ]
        if any(MISSING in row for row in rows):
            notes.insert(0, f"{MISSING} marks a scheduler or quantity that does not apply.")
        subtitle = f"{shown.label} against {self.setting}"
        subtitle += ", with 95% intervals" if shown.interval else ""
        headers = ["Scheduler", *map(str, self.values)]
        apart = {
            row.scheduler
            for point in points
            for row in point
            if is_past_budget(row, point.scenario) and self.setting != "reporting"
        }
        groups = [[row for row in rows if (row[0] in apart) == last] for last in (False, True)]
        if apart:
            notes.insert(0, apart_note(row[0] for row in groups[1]))
        if self._is_of_budget:
            bits = [math.prod(point.scenario[n] for n in BUDGET) for point in self.evaluations]
            groups.insert(0, [["Bits per slot", *(f"{count:,}" for count in bits)]])
        groups = [group for group in groups if group]
        if self.evaluations[0].named_only:
            notes.append(NAMED_ONLY)
        return Table(self.evaluations[0].env, subtitle, headers, groups, {0}, notes, folds=True)


def sweep(
    setting: str,
    values: Iterable[Any],
    env: str = DEFAULT_ID,
    schedulers: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    optimum: bool = True,
    jobs: int = 1,
    dask: str | None = None,
    allow_pickle: bool = False,
    progress: bool = True,
    method: str = "",
    **settings: Any,
) -> Sweep:
    """Run `evaluate` at each of a setting's values. The other arguments are `evaluate`'s.

    A scheduler is left out at the values where it does not apply. Print the result, `plot` it,
    `save` it, or read its `records()`.
    """
    if setting not in SETTINGS:
        raise unknown("setting", setting, SETTINGS)
    if setting in settings:
        raise InputError(f"{setting} is being swept, so it cannot be fixed too. Leave it out.")
    points = list(values)
    if not 0 < len(points) <= _MAX_POINTS:
        raise InputError(f"A sweep needs 1 to {_MAX_POINTS} values, not {len(points)}.")
    tasks = [make_task(env, settings | {setting: value}) for value in points]
    how: dict[str, Any] = {"jobs": jobs, "dask": dask, "allow_pickle": allow_pickle}
    how |= {"slots": slots, "seed": seed, "optimum": optimum, "progress": progress}
    return Sweep(setting, evaluate_tasks(tasks, schedulers, method=method, **how))
