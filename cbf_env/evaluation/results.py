"""Several schedulers' results on the same channels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..latex import latex_tables
from ..objectives import OBJECTIVES, Objective
from ..objectives.base import PERCENT, PERCENTAGES, POWER_COLUMNS, POWER_USE, SUM_RATE, Quantity
from ..scenario import PRESETS, Scenario
from ..schedulers.requirements import budget_of
from ..storage import Document, PathLike, csv_text, write_file
from ..tables import MISSING, Table, Tabulated, markdown_table, number
from . import compat
from .divisions import apart_note, conditions, division_of, has_budget, is_past_budget, total_bits
from .methods import entrants
from .rows import VERSION, Row, estimate_of, failure_notes, formatted, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = "Rates in bit/s/Hz, with 95% intervals. A figure without one only describes this run."
_LETTERS = "B counts base stations (BS), K users per cell and Nt antennas."
#: What the readers of a paper need not be told.
_BASICS = {
    SUM_RATE.header: "Sum rate is the data that the served users get in one slot, or decision.",
    PERCENT.header: "O-GCSI is the optimum: it knows every channel (CSI), and tries every choice.",
}
_COSTS = {
    "Reports": "Reports are the scores that one BS sends per slot.",
    "Bits": "Bits are all that one BS sends per slot.",
}
NAMED_ONLY = "The reference schedulers are left out, unless named. --scheduler all adds them."
_RECORDED = (
    "sees",
    "reporting",
    "metric",
    "pruned",
    "decision_microseconds",
    "reports_per_slot",
    "backhaul_bits",
)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Document, Tabulated):
    """Several schedulers' results on the same channels. Index it by a scheduler's name.

    A method's name gives the mean of its seeds. Tables and plots show that in their place.

    A result file holds the same attributes, as one track's keys.

    Attributes:
        env: The id that was played.
        scenario: Its settings.
        channels: How your own channels were read, or None.
        seed: The seed of the channels.
        slots: How many were played.
        fingerprint: A hash of the true channels in single precision, and of any packet arrivals.
        versions: Of the packages that played it.
        notes: Remarks on the run.
        named_only: Whether the reference schedulers were left out.
        sample_slots: The number of slots in each sample, over which intervals are taken.
        optimum_samples: O-GCSI's mean sum rate in each sample. `best_known_samples` and
            `wmmse_samples` hold LS-GCSI's or WMMSE's in its place.
        results: A `Row` for each scheduler.
    """

    FORMAT = ("cbf-env-evaluation", VERSION)
    _repr_pretty_ = Tabulated._repr_pretty_  # IPython would prefer the dataclass's own repr.

    env: str
    scenario: dict[str, Any]
    channels: dict[str, Any] | None = None
    seed: int
    slots: int
    fingerprint: str
    versions: dict[str, str]
    notes: list[str]
    named_only: bool = False
    sample_slots: list[int] = field(repr=False)
    optimum_samples: list[float] | None = field(repr=False)
    best_known_samples: list[float] | None = field(default=None, repr=False)
    wmmse_samples: list[float] | None = field(default=None, repr=False)
    results: list[Row]

    def __post_init__(self) -> None:
        count = len(self.sample_slots)
        if min(self.sample_slots, default=0) < 1 or sum(self.sample_slots) != self.slots:
            raise ValueError("the samples do not add up to the slots")
        for samples in yardsticks(self).values():
            if len(samples) != count or not all(map(math.isfinite, samples)):
                raise ValueError("the samples that percentages are of are incomplete")
        if len({row.scheduler for row in self.results}) < len(self.results):
            raise ValueError("two rows have the same name")
        for row in self.results:
            needed = [getattr(row, q.samples) for q in objective_of(self).quantities if q.samples]
            if row.error is None and any(len(samples) != count for samples in needed):
                raise ValueError(f"{row.scheduler} does not have {count} samples")

    @classmethod
    def _migrate(cls, document: dict[str, Any]) -> None:
        compat.date_rows(document, document["version"])

    @property
    def is_fair(self) -> bool:
        return self.scenario.get("objective") == "proportional_fair"

    def __getitem__(self, scheduler: str) -> Row:
        rows = {row.scheduler: row for row in with_methods(self)}
        # A user's scheduler is numbered if a built-in one has, or later gets, its name.
        if row := rows.get(scheduler) or rows.get(f"{scheduler} (2)"):
            return row
        raise unknown("scheduler", scheduler, rows)

    def __contains__(self, scheduler: object) -> bool:
        return any(row.scheduler == scheduler for row in with_methods(self))

    def __iter__(self) -> Iterator[Row]:
        return iter(self.results)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw each score against its bits, with the frontier, on `axes` or a new figure."""
        from .. import plots
        from .figures import draw_frontier

        rows = [row for row in pooled(self) if row.error is None]
        if not rows:
            raise InputError("Every row failed, so there is nothing to plot.")
        with plots.drawing(axes, "", "", track_title(self)) as axes:
            draw_frontier(axes, rows, self.env, self.scenario, objective_of(self).quantities[0])
        return axes

    def records(self) -> list[dict[str, Any]]:
        """One flat record per row, as `pandas.DataFrame` takes them. What is missing is None.

        With methods, each has a record too, after all others. `seeds` then counts a method's
        seeds, and `method` names the one that a seed belongs to.
        """
        objective, records = objective_of(self), []
        quantities = dict.fromkeys([*objective.quantities, SUM_RATE, *yardsticks(self)])
        plain = [*objective.unprinted, *(q.field for q in POWER_USE if power_columns(self))]
        for row in map(self._for_tables, with_methods(self)):
            record: dict[str, Any] = {"env": self.env, "scheduler": row.scheduler}
            record["division"] = None if row.error else division_of(row, self.env, self.scenario)
            for q in quantities:
                estimate = estimate_of(row, q)
                record |= estimate.columns(q.field) if q.interval else {q.field: estimate.value}
            record |= {name: getattr(row, name) for name in (*plain, *_RECORDED)}
            record["total_bits"] = total_bits(row, self.scenario)
            record |= {"slots": self.slots, "seed": self.seed, "error": row.error}
            records.append(record | method_columns(self, row))
        return records

    def export(self, path: PathLike, *, wide: bool = False) -> None:
        """Write what the name's ending asks for: a table as .csv, .md or .tex, the plot as .pdf,
        .svg or .png, and otherwise the JSON that `save` writes. `wide` LaTeX spans two columns.
        """
        suffix = Path(path).suffix.lower()
        if suffix in (".pdf", ".svg", ".png"):
            from ..plots import column_axes, save_figure

            save_figure(self.plot(column_axes()), Path(path))
        elif suffix == ".csv":
            write_file(path, csv_text(self.records()))
        elif suffix == ".md":
            write_file(path, markdown_table(pooled(self)._table(for_paper=True)) + "\n")
        elif suffix == ".tex":
            write_file(path, latex_tables([pooled(self)._table(for_paper=True)], wide))
        else:
            self.save(path)

    def _for_tables(self, row: Row) -> Row:
        return compat.for_tables(row, objective_of(self), self.scenario, self.sample_slots)

    def table(self) -> Table:
        """The table that printing shows, in 80 columns. Its `wide()` prints them all."""
        return pooled(self)._table(for_paper=False)

    def _table(self, for_paper: bool) -> Table:
        quantities = (*objective_of(self).quantities, *yardsticks(self), *power_columns(self))
        groups: dict[bool, list[list[str]]] = {False: [], True: []}
        for row in map(self._for_tables, self.results):
            cells = ["failed", *[MISSING] * (len(quantities) + 1)]
            if row.error is None:
                reports = "CSI" if row.sees == "global_csi" else number(row.reports_per_slot, 1)
                bits = number(total_bits(row, self.scenario), 0)
                cells = [*(formatted(row, q) for q in quantities), reports, bits]
            is_apart = row.error is None and is_past_budget(row, self.scenario)
            groups[is_apart].append([label(row, for_paper), *cells])
        meanings = {quantity.header: quantity.meaning for quantity in quantities} | _COSTS
        if not for_paper:
            meanings = {header: _BASICS.get(header, text) for header, text in meanings.items()}
        headers = ["Scheduler", *meanings]
        notes = [
            _UNITS if for_paper else f"{_LETTERS} {_UNITS}",
            *self._budget_note([row[0] for row in groups[True]]),
            *dict.fromkeys([*self.notes, *objective_of(self).caveats(self.scenario)]),
            *compat.renaming_notes(self.results),
            *failure_notes(self.results),
        ]
        if self.named_only and not for_paper:
            notes.append(NAMED_ONLY)
        rows = [group for group in groups.values() if group]
        # On paper a long name wraps, so the score's percentage need not make room for it.
        kept = PERCENTAGES if for_paper and quantities[0] == SUM_RATE else ()
        lesser = [quantity for quantity in quantities[1:] if quantity not in kept]
        spare = ["Reports", *(quantity.header for quantity in reversed(lesser))]
        title, subtitle = track_title(self), scenario_summary(self)
        return Table(title, subtitle, headers, rows, {0}, notes, spare=spare, meanings=meanings)

    def _budget_note(self, apart: list[str]) -> list[str]:
        if not has_budget(self.scenario):
            return []
        settings = conditions(self.scenario)
        bits, rounds = budget_of(settings["message_rounds"], settings["message_bits"])
        note = f"A BS may send {bits} bits in a slot, in up to {rounds} rounds."
        note += " Each round counts as one report."
        return [note, apart_note(apart)] if apart else [note]


def objective_of(evaluation: Evaluation) -> type[Objective]:
    if (name := str(evaluation.scenario.get("objective"))) not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    return OBJECTIVES[name]


def power_columns(evaluation: Evaluation) -> tuple[Quantity, ...]:
    if (name := str(evaluation.scenario.get("power", "full"))) not in POWER_COLUMNS:
        raise unknown("power", name, POWER_COLUMNS)
    return POWER_COLUMNS[name]


def yardsticks(evaluation: Evaluation) -> dict[Quantity, list[float]]:
    """The percentage that the rows have, if any, and the samples that it is of."""
    stored = evaluation.optimum_samples, evaluation.best_known_samples, evaluation.wmmse_samples
    pairs = zip(PERCENTAGES, stored, strict=True)
    return {quantity: samples for quantity, samples in pairs if samples is not None}


def _method_rows(evaluation: Evaluation) -> dict[str, Row]:
    """By method, the mean of its seeds, with intervals that cover seeds and channels."""
    env, settings, rows = evaluation.env, evaluation.scenario, {}
    seeds = [row for row in evaluation.results if row.method]
    for entrant in entrants(seeds, lambda row: division_of(row, env, settings)):
        name = method = entrant.row.scheduler
        while any(row.scheduler == name for row in evaluation.results):
            name += " (method)"
        fields: dict[str, Any] = {"scheduler": name, "method": "", "version": VERSION}
        if entrant.row.error is None:
            estimates = entrant.estimates(
                objective_of(evaluation), settings, yardsticks(evaluation), evaluation.sample_slots
            )
            fields |= {q.interval: e.interval for q, e in estimates.items() if q.interval}
        rows[method] = replace(entrant.row, **fields)
    return rows


def with_methods(evaluation: Evaluation) -> list[Row]:
    """Its own rows, and then one for each method."""
    return [*evaluation.results, *_method_rows(evaluation).values()]


def method_columns(evaluation: Evaluation, row: Row) -> dict[str, Any]:
    """What tells a method's record from its seeds', where there are any."""
    methods = [own.method for own in evaluation.results if own.method]
    if not methods:
        return {}
    is_method = row not in evaluation.results
    seeds = methods.count(row.scheduler.removesuffix(" (method)")) if is_method else None
    return {"method": row.method or None, "seeds": seeds}


def pooled(evaluation: Evaluation) -> Evaluation:
    """The evaluation with each method's row in the place of its seeds'."""
    if not (methods := _method_rows(evaluation)):
        return evaluation
    shown = (methods.get(row.method, row) for row in evaluation.results)
    rows = list({row.scheduler: row for row in shown}.values())
    if not evaluation.named_only:
        rows.sort(key=lambda row: -row.score)
    notes = list(evaluation.notes)
    for method, row in methods.items():
        seeds = ", ".join(seed.scheduler for seed in evaluation if seed.method == method)
        notes.append(f"{row.scheduler} is the mean of {seeds}. Its ± covers seeds and channels.")
    return replace(evaluation, results=rows, notes=notes)


def has_preset_conditions(evaluation: Evaluation) -> bool:
    """Whether the shared settings are those of a registered id."""
    preset = PRESETS.get(evaluation.env)
    return preset is not None and conditions(preset) == conditions(evaluation.scenario)


def track_title(evaluation: Evaluation) -> str:
    modified = evaluation.channels or not has_preset_conditions(evaluation)
    return f"{evaluation.env} (modified)" if modified else evaluation.env


def scenario_summary(evaluation: Evaluation) -> str:
    """The main settings, and any other that is not at its default."""
    settings, defaults = dict(evaluation.scenario), Scenario().describe()
    main = [
        settings.pop(name, "?") for name in ("precoder", "n_bs", "n_users", "n_antennas", "snr_db")
    ]
    parts = [str(main[0]).upper(), f"B={main[1]}", f"K={main[2]}", f"Nt={main[3]}", f"{main[4]} dB"]
    parts += [f"{name}={value}" for name, value in settings.items() if value != defaults.get(name)]
    source = f"seed {evaluation.seed}"
    if evaluation.channels:
        source = f"channels from {evaluation.channels.get('name')}"
    return f"{', '.join(parts)}; {evaluation.slots:,} slots, {source}"
