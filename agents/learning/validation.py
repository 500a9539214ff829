"""Scoring an agent on slots that neither training nor the benchmark uses."""

import dataclasses
from pathlib import Path
from typing import Any

from matplotlib.ticker import EngFormatter

from cbf_env import InputError
from cbf_env.kit.basics import csv_text, write_file
from cbf_env.kit.experiments import Evaluation, Task, evaluate_tasks
from cbf_env.kit.figures import line_style, new_axes, save_figure

from ..playing.scheduler import as_scheduler
from ..saved import Card, Weights
from .checkpoint import CurvePoint

_HELD_OUT = 10  # Validation gets a recording's last tenth.
_UNITS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "proportional_fair": "Geometric-mean user rate (bit/s/Hz)",
    "deadline": "Packets lost (%)",
}


def split(task: Task, most_slots: int) -> tuple[Task, Task]:
    """Tasks for training and for validation. A recording gives up its last slots."""
    scenario, offered = task.scenario, task.source.n_slots or 0
    episode = 0 if scenario.objective == "sum_rate" else scenario.episode_length
    training, validation = task.source.split(max(min(offered // _HELD_OUT, most_slots), episode))
    return dataclasses.replace(task, source=training), dataclasses.replace(task, source=validation)


def _rivals(card: Card) -> list[str]:
    """The reference schedulers that a learning curve is drawn against."""
    objective, reports = card.scenario["objective"], card.reports
    if reports.reporting == "messages":
        picture = card.recipe.policy == "picture"
        return ["Shared-Picture", "Take-Turns"] if picture else ["Ballot", "Shortlist"]
    if card.recipe.policy == "forecast":
        return ["Reconstruct"]
    if objective == "deadline":
        return ["Best-Chance", "Finish-First", "EDF"]
    search = "S-" if reports.reporting != "table" else "R-" if reports.pruned else "O-"
    alone = "Max-SINR" if search == "S-" else "Max-SNR"
    metrics = dict.fromkeys(["VSINR", reports.metric.upper()])
    best = {"MUS2": ["C-MUS2"]} if search == "O-" else {}
    if search == "S-" and card.scenario.get("power") == "on_off":
        best = {"PRICED": ["Mute-Pairs"]}
    if objective != "sum_rate":
        best = {"MUS2": ["WP-C-MUS2" if search == "O-" else "WP-MUS2"], "PRICED": ["WP-PRICED"]}
        search, alone = f"PF-{search}".removesuffix("O-"), "PF-SINR"
    plain = [search + name for name in metrics if name != "SNR" and ":" not in name]
    return [*plain, *best.get(reports.metric.upper(), []), alone]


class Validator:
    """Plays the same validation slots each time, whatever the training seed."""

    def __init__(self, task: Task, card: Card) -> None:
        self._task, self._slots = task, task.source.n_slots or card.recipe.validation_slots
        objective = task.scenario.objective
        #: −1 if a lower score is better.
        self.sign = -1 if objective == "deadline" else 1
        self.unit, self._scale = _UNITS[objective], float(self.sign)
        rivals = self._run(_rivals(card), optimum=objective == "sum_rate")
        self._levels = {row.scheduler: row.score for row in rivals}
        row = rivals.results[0]
        for unit, percent in {
            "O-GCSI": row.percent_of_optimum,
            "the best known": row.percent_of_best_known,
        }.items():
            if percent:
                self.unit, self._scale = f"Per cent of {unit}", percent / row.score

    def _run(self, schedulers: Any, optimum: bool = False) -> Evaluation:
        options: dict[str, Any] = {"slots": self._slots, "optimum": optimum, "validation": True}
        return evaluate_tasks([self._task], schedulers, **options)[0]

    def score(self, card: Card, weights: Weights) -> float:
        (row,) = self._run(as_scheduler(card, weights)).results
        if row.error:
            raise InputError(f"Validation failed at {row.error} Try a lower learning_rate.")
        return row.score * self._scale

    def write_curve(self, folder: Path, card: Card, curve: list[CurvePoint], drawn: bool) -> None:
        """curve.csv, and if `drawn` curve.png: the agent's score against its rivals'."""
        levels = {name: score * self._scale for name, score in self._levels.items()}
        records = [
            {"steps": point.steps, "seconds": round(point.seconds, 1), "agent": point.score}
            | levels
            for point in curve
        ]
        write_file(folder / "curve.csv", csv_text(records))
        if not drawn:
            return
        axes = new_axes("Training steps", self.unit, f"{card.env}, validation slots")
        steps, scores = [point.steps for point in curve], [point.score for point in curve]
        for name, level in levels.items():
            axes.plot([0, max(steps[-1], 1)], [level] * 2, label=name, **line_style(name))
        axes.plot(steps, scores, label="agent", **line_style("PPO"))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))  # Full numbers would collide.
        if len(scores) > 2:  # The untrained policy would squeeze the rest into a line.
            low, high = min([*scores[1:], *levels.values()]), max([*scores[1:], *levels.values()])
            margin = 0.15 * (high - low) + 1e-6
            axes.set_ylim(low - margin, high + margin)
        save_figure(axes, folder / "curve.png")
