"""Drawing the network."""

import logging
import sys
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Floats
from ..channels.streams import SCHEMATIC
from ..channels.task import Task
from .message_panel import MessagePanel
from .scene import RENDER_FPS, Scene

_SIZE_INCHES, _DPI = (9.6, 4.8), 100  # 960 × 480: video codecs want multiples of 16
_MARKERS = "osDvPX<>"
_SHOWN_SLOTS = 300
#: The bottom and the height of the chart and of the panels below it, by how many those are.
_PANELS = {1: [(0.62, 0.3), (0.11, 0.36)], 2: [(0.77, 0.16), (0.42, 0.2), (0.1, 0.23)]}


def _schematic_positions(n_bs: int, n_users: int) -> Floats:
    """(B, K, 2) for channels without positions: each cell's users on an arc facing its BS."""
    offsets = ((np.arange(n_users) + 0.5) / n_users - 0.5) * 0.8
    angles = 2 * np.pi * (np.arange(n_bs)[:, None] + offsets) / n_bs
    return np.stack([0.8 * wave(angles) for wave in (np.cos, np.sin)], axis=-1)


def _rate_label(rate: float, share: float) -> str:
    if share in (0, 1):
        return f"{rate:.1f}" if share else "silent"
    return f"{rate:.1f} at {share:.0%}" if share >= 0.01 else f"{rate:.1f} at <1%"


class Picture:
    """A figure whose artists are made once and moved for each frame."""

    def __init__(self, task: Task, in_window: bool) -> None:
        self._in_notebook = in_window and "ipykernel" in sys.modules
        self._scenario, self._in_window = task.scenario, in_window and not self._in_notebook
        self._display: Any = None
        if self._in_window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=_SIZE_INCHES, dpi=_DPI)
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
            else:
                logging.getLogger("cbf_env").warning(
                    "render_mode='human' found no window to draw in. Use 'rgb_array', or "
                    "install a matplotlib GUI backend such as tkinter."
                )
        else:
            self._figure = Figure(figsize=_SIZE_INCHES, dpi=_DPI)
            FigureCanvasAgg(self._figure)
        self._map = task.source.site_map()
        self._build_map()
        self._build_chart()
        self._bars: LineCollection | None = None
        self._messages: MessagePanel | None = None
        self._has_panels = False

    def _build_map(self) -> None:
        axes = self._figure.add_axes((0.0, 0.06, 0.52, 0.92))
        stations, outlines, _ = self._map
        self._crowded = len(stations) > 6  # then only the rates are written, at the stations
        self._scale = min(1.0, 2.4 / len(stations) ** 0.5)
        self._reach = reach = 1.22 * max(np.abs(stations).max(), 0.9 * np.abs(outlines).max())
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_axis_off()
        axes.add_collection(PolyCollection(list(outlines), facecolor="0.96", edgecolor="0.75"))
        self._usage = self._figure.text(0.26, 0.955, "", ha="center", size=11)
        self._caption = self._figure.text(0.26, 0.03, "", ha="center", size=8, color="0.35")
        self._masts, self._users, self._links, self._labels = [], [], [], []
        for bs, station in enumerate(stations):
            colour, marker = colormaps["tab10"](bs % 10), _MARKERS[bs % len(_MARKERS)]
            mast = {"marker": "^", "markersize": 16 * self._scale, "zorder": 4}
            self._masts += axes.plot(*station, color=colour, **mast)  # type: ignore[arg-type]
            if not self._crowded:
                height = station[1] + reach * (0.07 if station[1] >= -1e-9 else -0.12)
                axes.text(station[0], height, f"BS {bs}", ha="center", color=colour, weight="bold")
            self._users.append(axes.scatter([], [], marker=marker, color=colour, alpha=0.6, lw=0))
            end = {"marker": marker, "markevery": [1], "markersize": 10 * self._scale, "mec": "k"}
            self._links += axes.plot([], [], color=colour, **end)  # type: ignore[arg-type]
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour}
            size = max(5.5, 10 * self._scale**0.5 - (len(stations) > 20))
            self._labels.append(axes.text(0, 0, "", ha="center", va="center", size=size, bbox=box))

    def _build_chart(self) -> None:
        self._chart = self._figure.add_axes((0.6, 0.14, 0.37, 0.72))
        self._chart.set(xlabel="Slot", ylabel="Sum rate (bit/s/Hz)")
        self._chart.spines[["top", "right"]].set_visible(False)
        self._chart.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        (self._each,) = self._chart.plot([], [], ".-", color="0.65", linewidth=1, label="each slot")
        (self._mean,) = self._chart.plot([], [], color="black", label="running mean")
        self._chart.legend(loc="lower right", frameon=False)

    def draw(self, scene: Scene) -> np.ndarray | None:
        """Show the scene in the window, or return it as uint8 (480, 960, 3)."""
        self._update_map(scene)
        self._update_chart(np.array(scene.sum_rates))
        if not self._has_panels:
            self._build_panels(scene)
        if self._messages:
            self._messages.update(scene.messages, scene.users is not None)
        if self._bars and scene.queues is not None:
            self._update_queues(self._bars, scene.queues)
        canvas = self._figure.canvas
        if not self._in_window:
            assert isinstance(canvas, FigureCanvasAgg)
            canvas.draw()  # type: ignore[no-untyped-call]
            frame = np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
            if not self._in_notebook:
                return frame
            self._show_in_notebook(frame)
        if canvas.required_interactive_framework:
            canvas.draw_idle()
            canvas.start_event_loop(1 / RENDER_FPS)
        return None

    def _show_in_notebook(self, frame: np.ndarray) -> None:
        from PIL import Image

        if self._display is None:
            display = sys.modules["IPython.display"].display
            self._display = display(Image.fromarray(frame), display_id=True)
        else:
            self._display.update(Image.fromarray(frame))

    def _update_map(self, scene: Scene) -> None:
        positions, caption = scene.positions, self._map.caption
        if np.isnan(positions).any():
            radius = np.abs(self._map.outlines).max()
            positions = radius * _schematic_positions(*positions.shape[:2])
            caption = SCHEMATIC
        self._caption.set_text(f"{caption} Rates in bit/s/Hz.")
        self._usage.set_text("")
        if scene.usage and scene.users is not None:
            self._usage.set_text("Silent BSs: {}. Mean power: {:.0%}.".format(*scene.usage))
        for bs, station in enumerate(self._map.stations):
            self._users[bs].set_offsets(positions[bs])
            self._users[bs].set_sizes([30 * self._scale])
            link, label = self._links[bs], self._labels[bs]
            share = 1.0 if scene.powers is None or scene.users is None else scene.powers[bs]
            self._masts[bs].set_markerfacecolor(link.get_color() if share else "white")
            link.set_visible(scene.users is not None and share > 0)
            label.set_visible(scene.users is not None)
            if scene.users is not None and scene.rates is not None:
                served = positions[bs, scene.users[bs]]
                link.set_data(*np.stack([station, served], axis=1))
                link.set_linewidth(0.8 + self._scale * min(scene.rates[bs], 12) / 3)
                link.set_linestyle("-" if scene.rates[bs] else ":")
                heading = (served - station) / np.linalg.norm(served - station)
                along = -0.13 * self._scale if self._crowded else 0.22
                if self._crowded and scene.powers is not None:  # too wide to stand beside a mast
                    heading = np.array([0.0, 1.0 if heading[1] >= 0 or not share else -1.0])
                elif 0 < share < 1:
                    along = 0.34
                label.set_position(tuple(station + along * self._reach * heading))
                label.set_text(_rate_label(scene.rates[bs], share))

    def _build_panels(self, scene: Scene) -> None:
        self._has_panels, has_messages = True, self._scenario.steps_per_slot > 1
        if not (count := has_messages + (scene.queues is not None)):
            return
        chart, *below = ((0.6, bottom, 0.37, height) for bottom, height in _PANELS[count])
        self._chart.set_position(chart)
        self._chart.set_ylabel("Sum rate")
        self._chart.legend(loc="upper right", frameon=False, ncols=2, fontsize=8, borderpad=0)
        if has_messages:
            left, bottom, width, height = below[0]
            axes = self._figure.add_axes((left, bottom - 0.02, width, height - 0.02))
            self._messages = MessagePanel(axes, self._scenario)
        if scene.queues is not None:
            self._bars = self._build_queues(self._figure.add_axes(below[-1]), *scene.queues.shape)

    def _build_queues(self, axes: Axes, n_bs: int, n_users: int, deadline: int) -> LineCollection:
        axes.set(
            xlim=(-1, n_bs * (n_users + 1) - 1), xlabel="Users, by cell", ylabel="Packets queued"
        )
        cells = np.arange(0, n_bs, -(-n_bs // 10))
        axes.set_xticks(cells * (n_users + 1) + (n_users - 1) / 2, list(map(str, cells)))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        width = max(0.5, 200 / (n_bs * (n_users + 1)))
        bars = LineCollection([], linewidths=width, cmap="viridis", capstyle="butt")
        bars.set_clim(0.5, deadline + 0.5)
        axes.add_collection(bars)
        self._figure.colorbar(bars, ax=axes, label="Slots left", ticks=MaxNLocator(5, integer=True))
        return bars

    def _update_queues(self, bars: LineCollection, queues: Floats) -> None:
        """A bar per user, with a piece for each packet and the oldest at the bottom."""
        packets = queues[..., ::-1] / self._scenario.packet_size
        cells, users, places = pieces = np.nonzero(packets)
        across, tops = cells * (queues.shape[1] + 1) + users, packets.cumsum(axis=2)[pieces]
        ends = np.array([[across, tops - packets[pieces]], [across, tops]])
        bars.set_segments(list(ends.transpose(2, 0, 1)))
        bars.set_array(places + 1)
        assert bars.axes is not None
        bars.axes.set_ylim(0, max(3, np.ceil(tops.max(initial=0))))

    def _update_chart(self, sum_rates: Floats) -> None:
        played = len(sum_rates)
        slots = np.arange(1, played + 1)
        means = np.cumsum(sum_rates) / slots
        self._each.set_data(slots[-_SHOWN_SLOTS:], sum_rates[-_SHOWN_SLOTS:])
        self._mean.set_data(slots[-_SHOWN_SLOTS:], means[-_SHOWN_SLOTS:])
        last = max(played, min(self._scenario.episode_length, _SHOWN_SLOTS))
        self._chart.set_xlim(max(0, last - _SHOWN_SLOTS), last + 0.5)
        self._chart.set_ylim(0, 5 * (sum_rates.max(initial=0) // 5 + 1))
        title = "No slot served yet"
        if played:
            title = f"Slot {played}: {sum_rates[-1]:.1f} bit/s/Hz, mean {means[-1]:.1f}"
        self._chart.set_title(title)

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
