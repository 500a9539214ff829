"""The part of a frame that shows the waiting packets, and those that were lost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ...scenario import Scenario
from ..scene import Scene
from .colours import HARM


class QueuePanel:
    """A bar for each user, with a piece for each packet and the oldest at the bottom."""

    def __init__(self, axes: Axes, scenario: Scenario) -> None:
        n_bs, self._stride = scenario.n_bs, scenario.n_users + 1
        self._axes, self._packet_size = axes, scenario.packet_size
        axes.set(xlim=(-1, n_bs * self._stride - 1), ylabel="Packets")
        cells = np.arange(0, n_bs, -(-n_bs // 10))
        names = [f"BS {cell}'s users" if n_bs <= 3 else str(cell) for cell in cells]
        axes.set_xticks((cells + 0.5) * self._stride - 1, names)
        axes.tick_params(axis="x", length=0)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        width = max(0.5, 190 / (n_bs * self._stride))
        self._bars = LineCollection([], linewidths=width, cmap="viridis", capstyle="butt")
        self._bars.set_clim(0.5, scenario.deadline + 0.5)
        axes.add_collection(self._bars)
        ticks = MaxNLocator(4, integer=True, min_n_ticks=1)
        scale = axes.figure.colorbar(self._bars, ax=axes, ticks=ticks, fraction=0.08, pad=0.03)
        scale.set_label("Slots left", size=9)
        scale.ax.tick_params(labelsize=9)
        cross = {"marker": "X", "markersize": 11, "mec": "w", "clip_on": False, "zorder": 3}
        (self._losses,) = axes.plot([], [], ls="", color=HARM, **cross)  # type: ignore[arg-type]

    def update(self, scene: Scene) -> None:
        assert scene.queues is not None
        packets = scene.queues[..., ::-1] / self._packet_size
        cells, users, places = pieces = np.nonzero(packets)
        across, tops = cells * self._stride + users, packets.cumsum(axis=2)[pieces]
        ends = np.array([[across, tops - packets[pieces]], [across, tops]])
        self._bars.set_segments(list(ends.transpose(2, 0, 1)))
        self._bars.set_array(places + 1)
        self._axes.set_ylim(0, max(3, np.ceil(tops.max(initial=0))))
        cells, users = np.argwhere(scene.lost_now).T
        self._losses.set_data(cells * self._stride + users, packets[cells, users, 0])
        title = f"Queues. Packets lost: {len(users)} in this slot, {scene.n_lost} in all"
        self._axes.set_title(title, size=10, color=HARM if len(users) else "black")
