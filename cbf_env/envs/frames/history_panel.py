"""The part of a frame that shows the episode's sum rates so far."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..scene import Scene

_SHOWN_SLOTS = 300


class HistoryPanel:
    def __init__(self, axes: Axes, episode_length: int) -> None:
        self._axes, self._episode_length = axes, episode_length
        axes.set_ylabel("Sum rate")
        axes.set_xlabel("Slot", labelpad=0)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        (self._each,) = axes.plot([], [], ".-", color="0.65", linewidth=1)
        (self._mean,) = axes.plot([], [], color="black")

    def update(self, scene: Scene) -> None:
        sum_rates, played = np.array(scene.sum_rates), len(scene.sum_rates)
        slots = np.arange(1, played + 1)
        means = np.cumsum(sum_rates) / slots
        self._each.set_data(slots[-_SHOWN_SLOTS:], sum_rates[-_SHOWN_SLOTS:])
        self._mean.set_data(slots[-_SHOWN_SLOTS:], means[-_SHOWN_SLOTS:])
        last = max(played, min(self._episode_length, _SHOWN_SLOTS))
        self._axes.set_xlim(max(0, last - _SHOWN_SLOTS), last + 0.5)
        self._axes.set_ylim(0, 5 * (sum_rates.max(initial=0) // 5 + 1))
        mean = f", and their mean: {means[-1]:.1f}" if played else ""
        self._axes.set_title(f"Sum rates so far{mean}", size=10)
