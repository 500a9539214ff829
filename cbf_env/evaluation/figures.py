"""Figures of a track's rows: users' rates, and scores against bits with their frontier."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from .. import plots
from ..objectives.base import Quantity
from ..schedulers.registry import GENIE
from ..tables import one_line
from .divisions import CLOSED, OPEN, division_of, total_bits
from .rows import Row

_LONGEST_LABEL = 22
_ENTRANT_COLOUR = "#D7191C"
_ENTRANT: dict[str, Any] = {
    "color": _ENTRANT_COLOUR,
    "markerfacecolor": _ENTRANT_COLOUR,
    "markeredgecolor": "black",
    "zorder": 5,
}
_LABEL_SIZE, _BLUE = 8, "#0072B2"
#: By division. Shape and fill tell them apart in grey.
_MARKERS = {CLOSED: ("o", "closed"), OPEN: ("s", "open"), None: ("*", "oracle")}
#: Where a label may stand, in points from its marker. The room beyond the frontier comes first.
_OFFSETS = [
    (reach * x, reach * y)
    for reach in (5, 13, 22, 34)
    for x, y in ((-0.7, 0.7), (0, 1), (-1, 0), (0.7, 0.7), (0.7, -0.7), (1, 0), (0, -1), (-1, -1))
]


def _short_name(row: Row) -> str:
    """A long one keeps both its ends, since versions differ in the last."""
    name, half = one_line(row.scheduler), _LONGEST_LABEL // 2
    return plots.literal(name if len(name) <= 2 * half + 1 else f"{name[:half]}…{name[-half:]}")


def draw_user_rates(axes: Axes, rows: Sequence[Row]) -> None:
    """The distribution of each user's mean rate over an episode."""
    for row in rows:
        shares = np.linspace(0, 1, len(row.user_rate_quantiles))
        style: dict[str, Any] = plots.line_style(one_line(row.scheduler))
        style["label"] = _short_name(row)
        style |= {} if row.built_in else _ENTRANT | {"linewidth": 2.2}
        axes.plot(row.user_rate_quantiles, shares, markevery=8, **style)
    axes.set_xlim(0, max(row.user_rate_quantiles[-2] for row in rows) or 1)
    axes.set(ylim=(0, 1), xlabel="A user's mean rate (bit/s/Hz)", ylabel="Share of users below it")


class _Point(NamedTuple):
    bits: float
    score: float
    row: Row
    division: str | None


def _record_holders(points: list[_Point], sign: int) -> list[_Point]:
    """Those that beat all with no more bits."""
    frontier: list[_Point] = []
    for point in sorted(points, key=lambda point: (point.bits, -sign * point.score)):
        if not frontier or sign * point.score > sign * frontier[-1].score:
            frontier.append(point)
    return frontier


def _style(division: str | None, colour: str) -> dict[str, Any]:
    marker = _MARKERS[division][0]
    face = "white" if division == OPEN else colour
    return {"marker": marker, "color": colour, "markerfacecolor": face, "linestyle": "none"}


def _draw_marker(axes: Axes, point: _Point, is_named: bool) -> None:
    colour = "0.7" if not is_named else _BLUE if point.division else "black"
    style: dict[str, Any] = _style(point.division, colour) | {"zorder": 4 if is_named else 2}
    size = (5 if is_named else 3.5) * (1 if point.division else 1.6)
    if not point.row.built_in:
        style, size = _style(point.division, _ENTRANT_COLOUR) | {"zorder": 5}, 1.5 * size
    axes.plot(point.bits, point.score, markersize=size, label=_short_name(point.row), **style)


def _draw_names(axes: Axes, named: list[_Point], others: list[_Point], sign: int) -> None:
    """Each at the nearest place where it covers least. A far one gets a line to its marker."""
    axes.figure.figure.draw_without_rendering()  # A subfigure cannot draw by itself.
    pixels = axes.figure.dpi / 72

    def around(point: _Point, reach: float = 3) -> Bbox:
        return Bbox(np.array([axes.transData.transform(point[:2])] * 2)).padded(reach * pixels)

    taken, faint = list(map(around, named)), list(map(around, others))
    for point in sorted(named, key=lambda point: point.bits):
        label = axes.annotate(
            _short_name(point.row), point[:2], (0, 0), textcoords="offset points", size=_LABEL_SIZE
        )

        near = [around(other, 9) for other in named if other is not point]

        def cost(offset: tuple[float, float], label: Text = label, near: Any = near) -> float:
            x, y = offset[0], sign * offset[1]
            label.set(
                position=(x, y),
                ha=("center", "left", "right")[int(np.sign(x))],
                va=("center", "bottom", "top")[int(np.sign(y))],
            )
            box = label.get_window_extent()
            is_out = not (axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max))
            covered = 100 * (is_out + box.count_overlaps(taken)) + 4 * box.count_overlaps(faint)
            covered += 20 * box.count_overlaps(near)
            return float(covered + max(abs(x), abs(y)) + 0.6 * (_OFFSETS.index(offset) % 8))

        cost(best := min(_OFFSETS, key=cost))
        taken.append(label.get_window_extent().padded(pixels))
        if math.hypot(*best) > 8:
            line = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3}
            axes.annotate("", point[:2], label.xyann, textcoords="offset points", arrowprops=line)


def _tick_label(bits: int) -> str:
    unit, suffix = (10**6, "M") if bits >= 10**6 else (1000, "k") if bits > 1000 else (1, "")
    return f"{bits // unit:,}{suffix}"


def _set_scales(axes: Axes, points: list[_Point], score: Quantity) -> None:
    most = max([10, *(point.bits for point in points)])
    ticks = [0, *(10**power for power in range(1, math.floor(math.log10(3 * most)) + 1))]
    axes.set_xscale("symlog", linthresh=10, linscale=0.6)
    axes.set_xticks(ticks, list(map(_tick_label, ticks)))
    axes.minorticks_off()
    low, high = min(point.score for point in points), max(point.score for point in points)
    span = high - low or 1.0
    below, above = (0.06, 0.16)[:: score.sign]  # Labels go beyond the best.
    axes.set(xlim=(-4, 3 * most), ylim=(low - below * span, high + above * span))
    axes.set(xlabel="Bits per base station per slot", ylabel=score.label)


def _draw_key(axes: Axes, points: list[_Point]) -> None:
    present = [division for division in _MARKERS if any(p.division == division for p in points)]
    keys = [
        Line2D([], [], label=_MARKERS[d][1], ms=5 if d else 8, **_style(d, _BLUE if d else "black"))
        for d in present
    ]
    if any(present):
        keys.append(Line2D([], [], label="frontier", color=_BLUE, lw=1))
    how: dict[str, Any] = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.2}
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.19), "ncols": 4}
    axes.legend(handles=keys, frameon=False, fontsize=_LABEL_SIZE, borderpad=0, **how, **place)


def draw_frontier(
    axes: Axes, rows: Sequence[Row], env: str, settings: dict[str, Any], score: Quantity
) -> None:
    """The frontier is the best score for at most so many bits.

    Its rows are named, and so are users' own, the best closed one and the best oracle.
    """
    points = [
        _Point(total_bits(r, settings) or 0, getattr(r, score.field), r, division)
        for r in rows
        for division in [division_of(r, env, settings)]
    ]
    _set_scales(axes, points, score)
    frontier = _record_holders([point for point in points if point.division], score.sign)
    if frontier:
        bits, scores = [point.bits for point in frontier], [point.score for point in frontier]
        line: dict[str, Any] = {"color": _BLUE, "linewidth": 1, "label": "frontier", "zorder": 3}
        axes.step([*bits, axes.get_xlim()[1]], [*scores, scores[-1]], where="post", **line)
    points.sort(key=lambda point: -score.sign * point.score)
    leaders = [next((p for p in points if p.division == kind), None) for kind in (None, CLOSED)]
    leaders += [p for p in points if p.row.scheduler == GENIE]
    named = [p for p in points if not p.row.built_in or p in frontier or p in leaders]
    for point in points:
        _draw_marker(axes, point, point in named)
    _draw_key(axes, points)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The real drawing warns of these.
        _draw_names(axes, named, [point for point in points if point not in named], score.sign)
