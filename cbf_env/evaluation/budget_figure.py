"""A score against the bits that a BS sends in a slot, from a sweep of the budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from ..objectives.base import SUM_RATE, Quantity
from ..tables import one_line
from .divisions import is_past_budget, total_bits
from .results import Evaluation, yardsticks
from .rows import Row, estimate_of

_TICKS = (0, 4, 10, 20, 40, 100, 400, 1000, 4000, 10_000, 40_000)
_LINEAR_BITS, _LABEL_SIZE = 4, 8
_LINE_SHARE = 0.055  # of the axes' height, for one label
_OVER_LINES = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


def _label(
    axes: Axes, text: str, at: tuple[float, float], points: tuple[int, int], **how: Any
) -> None:
    shown = plots.literal(one_line(text))
    axes.annotate(shown, at, points, textcoords="offset points", size=_LABEL_SIZE, **how)


def _band(row: Row, shown: Quantity) -> Any:
    """A sum rate's is paired with the yardstick's, or the channels' own spread would drown it."""
    percent = row.percent_of_optimum or row.percent_of_best_known or row.percent_of_wmmse
    if shown == SUM_RATE and percent and row.percent_interval and row.sum_rate:
        return np.multiply(row.percent_interval, row.sum_rate / percent)
    return estimate_of(row, shown).interval or (None, None)


def _draw_curve(axes: Axes, rows: list[Row], shown: Quantity, style: dict[str, Any]) -> None:
    """At the bits that it used, which a coarse protocol may leave below the budget."""
    by_bits = {row.backhaul_bits or 0: row for row in rows}
    bits = sorted(by_bits)
    bands = np.array([_band(by_bits[count], shown) for count in bits], float)
    style |= {"linewidth": 1.6, "label": plots.literal(one_line(rows[0].scheduler))}
    axes.plot(bits, [getattr(by_bits[count], shown.field) for count in bits], **style)
    axes.fill_between(bits, *bands.T, color=style["color"], alpha=0.18, lw=0)


def _draw_silent(axes: Axes, scores: dict[str, float], styles: dict[str, dict[str, Any]]) -> None:
    """At 0 bits, with labels that keep apart. Those beyond the axis are named at its end."""
    low, high = axes.get_ylim()
    beyond = [f"{name} {score:#.3g}" for name, score in scores.items() if not low <= score <= high]
    ceiling = high
    for name in sorted(scores, key=scores.__getitem__, reverse=True):
        if low <= scores[name] <= high:
            axes.plot(0, scores[name], **styles[name])
            ceiling = min(scores[name], ceiling - _LINE_SHARE * (high - low))
            _label(axes, name, (0, ceiling), (6, 0), va="center")
    if beyond:
        _label(axes, f"Off the scale: {', '.join(beyond)}", (0, low), (-3, 4), color="0.35")


def _draw_apart(axes: Axes, places: dict[str, tuple[float, float]], curves: list[Any]) -> None:
    """A label goes over a point that is above all curves, and under any other."""
    stars = np.transpose(list(places.values()))
    axes.plot(*stars, "k*", fillstyle="none", ms=8, label="With a central unit")
    for name, (bits, score) in places.items():
        if all(score > np.interp(bits, *curve) for curve in curves):
            _label(axes, name, (bits, score), (0, 6), ha="center", va="bottom", bbox=_OVER_LINES)
        else:
            _label(axes, name, (bits, score), (0, -6), ha="center", va="top")


def draw_budget(axes: Axes, points: Sequence[Evaluation], shown: Quantity) -> None:
    """Stations are curves. Other schedulers are points at their own bits, and oracles are lines."""
    by_name: dict[str, list[Row]] = {}
    for row in (row for point in points for row in point):
        if getattr(row, shown.field) is not None:
            by_name.setdefault(row.scheduler, []).append(row)
    styles, silent, most = plots.line_styles(list(by_name)), {}, 10.0
    apart, curves = {}, []
    for name, rows in by_name.items():
        bits = max(total_bits(row, points[0].scenario) or 0 for row in rows)
        score = getattr(rows[0], shown.field)
        if rows[0].sees == "global_csi":
            axes.axhline(score, color="black", linewidth=0.9, linestyle="--")
            _label(axes, f"{name}, which sees every channel", (0, score), (0, 3))
            continue
        most = max(most, bits)
        if is_past_budget(rows[0], points[0].scenario):
            apart[name] = bits, score
        elif bits:
            _draw_curve(axes, rows, shown, styles[name])
            curves.append(axes.lines[-1].get_data())
        else:
            silent[name] = score
    if apart:
        _draw_apart(axes, apart, curves)
    if silent:  # The best of them set the scale, which a blind rule would stretch.
        best = max(silent.values(), key=lambda score: shown.sign * score)
        near = [(0, score) for score in silent.values() if abs(score - best) <= 0.1 * abs(best)]
        axes.update_datalim(near)
    axes.set_xscale("symlog", linthresh=_LINEAR_BITS, linscale=0.62)
    ticks = [tick for tick in _TICKS if tick <= 2 * most]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.margins(y=0.12)
    axes.autoscale_view()
    axes.set(xlim=(-0.6, 2.4 * most), ylim=axes.get_ylim())
    _draw_silent(axes, silent, styles)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.06), frameon=False, fontsize=8)
    if shown == SUM_RATE:
        _add_percentages(axes, points[0])


def _add_percentages(axes: Axes, point: Evaluation) -> None:
    for percentage, samples in yardsticks(point).items():
        if unit := float(np.average(samples, weights=point.sample_slots)) / 100:
            both = (lambda rate, unit=unit: rate / unit, lambda part, unit=unit: part * unit)
            axes.secondary_yaxis("right", functions=both).set_ylabel(percentage.label)
