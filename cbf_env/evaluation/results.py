"""Several schedulers' results on the same channels."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..objectives import OBJECTIVES, Objective
from ..objectives.base import PERCENTAGES, Quantity
from ..power import POWERS, Power
from ..reporting import budget_of
from ..scenario import PRESETS, Scenario
from ..storage import Document
from ..tables import MISSING, Table, Tabulated, number
from .corrections import is_old, name_today
from .rows import VERSION, Row, cell, failure_notes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Settings that each scheduler declares for itself. All others are shared by a track's rows.
_OWN_SETTINGS = (
    "reporting",
    "metric",
    "pruned",
    "global_csi",
    "optimum_in_info",
    "direction_bits",
    "gain_bits",
)
_LEGEND = (
    "Rates in bit/s/Hz, with 95% intervals. A figure without one only describes this run. Reports "
    "and bits are per BS per slot."
)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Document, Tabulated):
    """Several schedulers' results on the same channels. Index it by a scheduler's name."""

    FORMAT = ("cbf-env-evaluation", VERSION)

    env: str
    scenario: dict[str, Any]
    channels: dict[str, Any] | None = None
    seed: int
    slots: int
    fingerprint: str
    versions: dict[str, str]
    notes: list[str]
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
            needed = [getattr(row, q.samples) for q in objective_of(self).figures if q.samples]
            if row.error is None and any(len(samples) != count for samples in needed):
                raise ValueError(f"{row.scheduler} does not have {count} samples")

    @classmethod
    def _migrate(cls, document: dict[str, Any]) -> None:
        date_rows(document, document["version"])

    @property
    def is_fair(self) -> bool:
        return self.scenario.get("objective") == "proportional_fair"

    def __getitem__(self, scheduler: str) -> Row:
        rows = {row.scheduler: row for row in self.results}
        # A user's scheduler is numbered if a built-in one has, or later gets, its name.
        if row := rows.get(scheduler) or rows.get(f"{scheduler} (2)"):
            return row
        raise unknown("scheduler", scheduler, rows)

    def __contains__(self, scheduler: object) -> bool:
        return any(row.scheduler == scheduler for row in self.results)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.results)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw each score against its backhaul, with the frontier, on `axes` or a new figure."""
        from .. import plots
        from .figures import draw_backhaul

        rows = [row for row in self.results if row.error is None]
        if not rows:
            raise InputError("Every row failed, so there is nothing to plot.")
        with plots.drawing(axes, "", "", track_title(self)) as axes:
            draw_backhaul(axes, rows, objective_of(self).figures[0])
        return axes

    def _with_todays_interval(self, row: Row) -> Row:
        if not is_old(row) or row.error is not None:
            return row
        objective = objective_of(self)
        estimate = objective.estimate(self.scenario, vars(row), self.sample_slots)
        interval: dict[str, Any] = {objective.figures[0].interval: estimate.interval}
        return replace(row, **interval)

    def table(self) -> Table:
        """The table that printing shows."""
        figures = (*objective_of(self).figures, *yardsticks(self), *power_of(self).figures)
        groups: dict[bool, list[list[str]]] = {False: [], True: []}
        for row in map(self._with_todays_interval, self.results):
            cells = ["failed", *[MISSING] * (len(figures) + 1)]
            if row.error is None:
                reports = "CSI" if row.sees == "global_csi" else number(row.reports_per_slot, 1)
                cells = [*(cell(row, q) for q in figures), reports, number(row.backhaul_bits, 0)]
            is_apart = row.error is None and is_past_budget(row, self.scenario)
            groups[is_apart].append([label(row), *cells])
        headers = ["Scheduler", *(quantity.header for quantity in figures), "Reports", "Bits"]
        notes = [
            f"{_LEGEND} {legend_of(self)}".strip(),
            *self._budget_note([row[0] for row in groups[True]]),
            *dict.fromkeys([*self.notes, *objective_of(self).caveats(self.scenario)]),
            *(
                f"{row.scheduler} is from an earlier release. That rule is now {name_today(row)}."
                for row in self.results
                if name_today(row) != row.scheduler
            ),
            *failure_notes(self.results),
        ]
        rows = [group for group in groups.values() if group]
        return Table(track_title(self), scenario_summary(self), headers, rows, {0}, notes)

    def _budget_note(self, apart: list[str]) -> list[str]:
        if not has_budget(self.scenario):
            return []
        settings = conditions(self.scenario)
        bits, rounds = budget_of(settings["message_rounds"], settings["message_bits"])
        note = f"A BS may send {bits} bits in a slot, in up to {rounds} rounds."
        note += " Each round counts as one report."
        return [note, apart_note(apart)] if apart else [note]


def date_rows(track: Any, version: int) -> None:
    """Give a stored track's rows their file's version, unless they are older still."""
    rows = track.get("results") if isinstance(track, dict) else None
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict):
            row.setdefault("version", version)


def objective_of(evaluation: Evaluation) -> type[Objective]:
    if (name := str(evaluation.scenario.get("objective"))) not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    return OBJECTIVES[name]


def power_of(evaluation: Evaluation) -> type[Power]:
    if (name := str(evaluation.scenario.get("power", "full"))) not in POWERS:
        raise unknown("power", name, POWERS)
    return POWERS[name]


def legend_of(evaluation: Evaluation) -> str:
    """What a table says about the columns that not every track has."""
    return f"{objective_of(evaluation).legend} {power_of(evaluation).legend}".strip()


def yardsticks(evaluation: Evaluation) -> dict[Quantity, list[float]]:
    """The percentage that the rows have, if any, and the samples that it is of."""
    stored = evaluation.optimum_samples, evaluation.best_known_samples, evaluation.wmmse_samples
    pairs = zip(PERCENTAGES, stored, strict=True)
    return {quantity: samples for quantity, samples in pairs if samples is not None}


def conditions(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that all of a track's schedulers share. One that a file lacks is newer than it,
    and was at its default.
    """
    settings = Scenario().describe() | settings
    shared = {name: value for name, value in settings.items() if name not in _OWN_SETTINGS}
    return shared | {"limit on the backhaul": has_budget(settings)}


def has_budget(settings: dict[str, Any]) -> bool:
    return settings.get("reporting") == "messages"


def is_past_budget(row: Row, settings: dict[str, Any]) -> bool:
    """Whether messages limit the backhaul, and the row was not played through them."""
    return has_budget(settings) and row.reporting != "messages"


def apart_note(names: Iterable[str]) -> str:
    return f"These are not bound by the budget, and are only references: {', '.join(names)}."


def competes(row: Row, settings: dict[str, Any]) -> bool:
    """Whether a leaderboard ranks it."""
    return row.sees != "global_csi" and not is_past_budget(row, settings)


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
