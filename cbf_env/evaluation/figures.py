"""The figure of users' rates, and how figures show a row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from ..tables import one_line
from .rows import Row

_LONGEST_LABEL = 22
ENTRANT_COLOUR = "#D7191C"
_ENTRANT: dict[str, Any] = {
    "color": ENTRANT_COLOUR,
    "markerfacecolor": ENTRANT_COLOUR,
    "markeredgecolor": "black",
    "zorder": 5,
}


def short_name(row: Row) -> str:
    """A long one keeps both its ends, since versions differ in the last."""
    name, half = one_line(row.scheduler), _LONGEST_LABEL // 2
    return plots.literal(name if len(name) <= 2 * half + 1 else f"{name[:half]}…{name[-half:]}")


def draw_user_rates(axes: Axes, rows: Sequence[Row]) -> None:
    """The distribution of each user's mean rate over an episode."""
    for row in rows:
        shares = np.linspace(0, 1, len(row.user_rate_quantiles))
        style: dict[str, Any] = plots.line_style(one_line(row.scheduler))
        style["label"] = short_name(row)
        style |= {} if row.built_in else _ENTRANT | {"linewidth": 2.2}
        axes.plot(row.user_rate_quantiles, shares, markevery=8, **style)
    axes.set_xlim(0, max(row.user_rate_quantiles[-2] for row in rows) or 1)
    axes.set(ylim=(0, 1), xlabel="A user's mean rate (bit/s/Hz)", ylabel="Share of users below it")
