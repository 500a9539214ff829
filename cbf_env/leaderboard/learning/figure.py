"""Learning curves, with a panel for each track."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import plots
from ...scenario import short_id
from .curves import BEST_RULE, BEST_SCHEDULER, CEILING, RANDOM, Curves
from .standings import Standings

_LEVEL_DASHES = {CEILING: "-", BEST_SCHEDULER: "-.", BEST_RULE: "--", RANDOM: ":"}
_PANELS_IN_A_ROW, _PANEL_INCHES = 3, 3.2


def _tick(mark: int) -> str:
    return (
        f"{mark / 1e6:.1f}M" if mark >= 1e6 else f"{mark / 1e3:.0f}k" if mark >= 1e3 else str(mark)
    )


def _draw_track(axes: Axes, curves: Curves, styles: dict[str, dict[str, Any]]) -> None:
    plots.label_axes(axes, "Slots of training", curves.plain_unit, short_id(curves.track.env))
    levels = {role: level.score.value for role, level in curves.levels[""].items()}
    shown, marks = list(levels.values()), {0}
    for name, own in curves.points.items():
        slots = sorted(mark for mark, setting in own if not setting)
        scores = [own[mark, ""].score for mark in slots]
        low, high = np.transpose([score.interval or (score.value,) * 2 for score in scores])
        values = [score.value for score in scores]
        axes.plot(slots, values, **styles[name])
        axes.fill_between(slots, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)
        shown, marks = shown + values, marks | set(slots)
    for role, dashes in _LEVEL_DASHES.items():
        if role in levels:
            axes.axhline(levels[role], color="0.3", linestyle=dashes, linewidth=0.9, label=role)
    # The marks go up by fours, and 0 gets as much room as one of those steps.
    first = min(marks - {0}, default=1)
    axes.set_xscale("symlog", base=4, linthresh=first, linscale=0.75)
    axes.set_xlim(-0.2 * first, 1.3 * max(first, *marks))
    axes.set_xticks(sorted(marks), list(map(_tick, sorted(marks))))
    axes.minorticks_off()
    # With few seeds a band can be far wider than all that is of interest.
    margin = 0.08 * np.ptp(shown) + 1e-6
    axes.set_ylim(min(shown) - margin, max(shown) + margin)


def _draw_legend(figure: Figure, panel: Axes) -> None:
    """The algorithms, and then the levels."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    labels = sorted(lines, key=lambda label: label in _LEVEL_DASHES)
    handles = [lines[label] for label in labels]
    panel.legend(handles, labels, loc="center", frameon=False, fontsize=9, handlelength=3)
    panel.set_axis_off()


def draw_curves(figure: Figure, standings: Standings) -> None:
    n_tracks = len(standings.tracks)
    n_columns, n_rows = min(n_tracks, _PANELS_IN_A_ROW), math.ceil(n_tracks / _PANELS_IN_A_ROW)
    has_spare_panel = n_tracks < n_columns * n_rows
    legend_inches = 0.0 if has_spare_panel else 0.9
    figure.set_size_inches(max(4.5, _PANEL_INCHES * n_columns), legend_inches + 2.7 * n_rows)
    styles = plots.line_styles([entry.name for entry in standings.entries])
    for place, entry in enumerate(standings.entries):
        styles[entry.name]["zorder"] = 3 + place  # The user's come last, and so on top.
        label = f"{entry.name} (with a prior)" if entry.prior else entry.name
        styles[entry.name]["label"] = plots.literal(label)
    for place, curves in enumerate(standings.tracks, 1):
        _draw_track(figure.add_subplot(n_rows, n_columns, place), curves, styles)
    if has_spare_panel:
        _draw_legend(figure, figure.add_subplot(n_rows, n_columns, n_tracks + 1))
    else:
        plots.add_legend(figure, below=True)
