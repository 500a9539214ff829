"""The part of a frame that shows where each served user's rate went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..scene import Scene
from .colours import HARM, station_colours


class RatePanel:
    """A bar for each BS, as tall as its user's rate would be if no other BS were sending."""

    def __init__(self, axes: Axes, n_bs: int) -> None:
        self._axes, places, flat = axes, np.arange(n_bs), np.zeros(n_bs)
        self._layers = [
            axes.bar(places, flat, 0.6, color=station_colours(n_bs)),
            axes.bar(places, flat, 0.6, color=HARM, hatch="////", edgecolor="w", linewidth=0),
            axes.bar(places, flat, 0.6, color="0.85"),
        ]
        named = places[:: -(-n_bs // 10)]
        axes.set_xticks(named, [f"BS {bs}" if n_bs <= 7 else str(bs) for bs in named])
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set_ylabel("Rate (bit/s/Hz)")
        axes.legend(
            [layer[0] for layer in self._layers],
            ["received", "lost to interference", "spent on avoiding others"],
            loc="lower center",
            bbox_to_anchor=(0.46, 1.0),
            ncols=3,
            frameon=False,
            fontsize=8.5,
            handlelength=1.1,
            handletextpad=0.4,
            columnspacing=0.9,
            borderpad=0,
        )

    def update(self, scene: Scene) -> None:
        edges = np.zeros((4, len(self._layers[0])))
        if served := scene.served:
            edges[1:] = served.rates, served.undisturbed, served.alone
        for layer, bottoms, tops in zip(self._layers, edges, edges[1:], strict=False):
            for bar, bottom, top in zip(layer, bottoms, tops, strict=True):
                bar.set(y=bottom, height=max(top - bottom, 0))
        self._axes.set_ylim(0, 5 * (scene.tallest_bar // 5 + 1))
