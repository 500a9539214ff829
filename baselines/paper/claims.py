"""The numeric claims of the paper's results section, and one rule for judging them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_env.kit.experiments import Estimate, Evaluation, mean, ratio
from cbf_env.kit.figures import Table, number

from .points import SNR_GRID, Point, Results, over_snr

POINTS = "%"  # of O-GCSI
TOLERANCES = {POINTS: 1.5, "bit/s/Hz": 0.25, "dB": 0.25}
RULE = (
    "A claim reproduces if our estimate lies in the range that the paper's statement allows: "
    "within 1.5 points of a percentage, within 0.25 of a figure in bit/s/Hz or dB, or below a "
    "stated bound."
)
_TRANSPOSED = "* The paper prints these two values the other way round; we read them as transposed."


@dataclass(frozen=True)
class Claim:
    points: list[Point]
    quantity: str
    measure: Callable[[list[Evaluation]], Estimate]
    paper: float
    wording: str = ""  # "about", "up to", or "<" for a bound
    unit: str = POINTS

    def holds(self, ours: float) -> bool:
        if self.wording == "<":
            return ours < self.paper
        return abs(ours - self.paper) <= TOLERANCES[self.unit]

    @property
    def setting(self) -> str:
        first, last = self.points[0], self.points[-1]
        snr = f"{first.snr_db:g}" + (f" to {last.snr_db:g}" if last != first else "")
        return f"{first.precoder.upper()}, Nt={first.n_antennas}, K={first.n_users}, {snr} dB"


def _difference(point: Evaluation, first: str, second: str | None) -> Any:
    samples = np.array(point[first].sum_rate_samples)
    return samples - point[second].sum_rate_samples if second else samples


def _largest_percent(
    first: str, second: str | None = None
) -> Callable[[list[Evaluation]], Estimate]:
    """A rate, or a difference of two, as a per cent of O-GCSI; the largest over the points."""

    def percent(point: Evaluation) -> Estimate:
        optimum = np.multiply(point["O-GCSI"].sum_rate_samples, point.sample_slots)
        return ratio(100 * _difference(point, first, second) * point.sample_slots, optimum)

    return lambda points: max(map(percent, points), key=lambda estimate: estimate.value)


def _rate_gap(points: list[Evaluation]) -> Estimate:
    return mean(_difference(points[0], "O-MUS", "O-NSPA"), points[0].sample_slots)


def _extra_snr(points: list[Evaluation]) -> Estimate:
    """How many dB later O-NSPA's curve crosses 13 bit/s/Hz than O-GCSI's.

    Every SNR plays the same channels. To first order, a sample whose rate at the crossing is δ
    above 13 moves the crossing by −δ/slope, which gives paired samples of the difference.
    """
    sizes = points[0].sample_slots

    def crossings(name: str) -> Any:
        samples = np.array([point[name].sum_rate_samples for point in points])
        curve = np.average(samples, axis=1, weights=sizes)
        below = int(np.searchsorted(curve, 13.0)) - 1
        fraction = (13.0 - curve[below]) / (curve[below + 1] - curve[below])
        at_crossing = (1 - fraction) * samples[below] + fraction * samples[below + 1]
        step = SNR_GRID[below + 1] - SNR_GRID[below]
        slope = (curve[below + 1] - curve[below]) / step
        return SNR_GRID[below] + fraction * step - (at_crossing - 13.0) / slope

    return mean(crossings("O-NSPA") - crossings("O-GCSI"), sizes)


def _percentages(point: Point, values: dict[str, float]) -> list[Claim]:
    return [
        Claim([point], name, _largest_percent(name.rstrip("*")), value)
        for name, value in values.items()
    ]


def _pruning_gap(point: Point, metric: str, wording: str, value: float) -> Claim:
    measure = _largest_percent(f"O-{metric}", f"R-{metric}")
    return Claim([point], f"O-{metric} − R-{metric}", measure, value, wording)


CLAIMS = [
    *_percentages(Point("dzf", 3), {"R-MUS": 96, "R-NSPA": 91}),
    Claim([Point("dzf", 3)], "O-MUS − O-NSPA", _rate_gap, 1, "about", "bit/s/Hz"),
    Claim(over_snr("dzf", 3), "O-NSPA's extra SNR at 13 bit/s/Hz", _extra_snr, 1, "about", "dB"),
    *_percentages(Point("dzf", 4), {"R-MUS": 99, "R-NSPA": 97.5}),
    *_percentages(Point("dzf", 3, 12), {"O-MUS": 100, "O-NSPA": 94}),
    *_percentages(Point("dzf", 4, 12), {"O-NSPA": 98}),
    _pruning_gap(Point("dzf", 3, 12), "MUS", "<", 4),
    _pruning_gap(Point("dzf", 3, 12), "NSPA", "<", 3),
    Claim(
        [point for point in over_snr("dvsinr", 3) if point.snr_db <= 10],
        "O-MUS's largest gap",
        _largest_percent("O-GCSI", "O-MUS"),
        3,
        "<",
    ),
    Claim(over_snr("dvsinr", 3), "O-NSPA at its best", _largest_percent("O-NSPA"), 96, "up to"),
    *_percentages(Point("dvsinr", 3), {"R-MUS": 97, "R-NSPA": 95}),
    *_percentages(
        Point("dvsinr", 2, 10, 20), {"O-MUS2": 91, "O-NSPA": 78, "R-MUS2*": 79, "R-NSPA*": 73}
    ),
    *_percentages(Point("dvsinr", 4, 12), {"O-MUS": 99, "O-NSPA": 98}),
    *_percentages(Point("dvsinr", 3, 12), {"O-MUS": 99, "O-NSPA": 97}),
    *_percentages(Point("dvsinr", 2, 12), {"O-MUS2": 94, "O-NSPA": 89}),
    _pruning_gap(Point("dvsinr", 2, 12), "MUS2", "about", 7),
    _pruning_gap(Point("dvsinr", 2, 12), "NSPA", "about", 6),
]


def judge(results: Results) -> tuple[Table, list[dict[str, Any]]]:
    """The claims as a table, and as records for a CSV."""
    rows, records = [], []
    for claim in CLAIMS:
        ours = claim.measure([results[point] for point in claim.points])
        verdict = "reproduces" if claim.holds(ours.value) else "does not reproduce"
        paper = f"{claim.wording} {claim.paper:g}".strip()
        quantity = claim.quantity + ("" if claim.unit == POINTS else f", in {claim.unit}")
        rows.append([claim.setting, quantity, paper, number(ours.value, 2, ours.interval), verdict])
        records.append(
            {"setting": claim.setting, "quantity": claim.quantity, "unit": claim.unit}
            | {"wording": claim.wording, "paper": claim.paper}
            | ours.columns("ours")
            | {"verdict": verdict}
        )
    held = sum(record["verdict"] == "reproduces" for record in records)
    slots = next(iter(results.values())).slots
    table = Table(
        f"{held} of the paper's {len(CLAIMS)} claims reproduce",
        f"B=3, {slots:,} realisations. Per cent of O-GCSI unless stated, ± a 95% interval.",
        ["Setting", "Quantity", "Paper", "Ours", "Verdict"],
        [rows],
        {0, 1, 4},
        [RULE, _TRANSPOSED],
    )
    return table, records
