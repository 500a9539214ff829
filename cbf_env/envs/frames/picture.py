"""A frame's layout, and showing it in an array, a window or a notebook."""

import logging
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...channels.task import Task
from ..scene import RENDER_FPS, Scene
from .history_panel import HistoryPanel
from .map_panel import MapPanel
from .message_panel import MessagePanel
from .queue_panel import QueuePanel
from .rate_panel import RatePanel

_SIZE_INCHES, _DPI = (9.6, 4.8), 100  # 960 × 480: video codecs want multiples of 16
#: The bottom and the height of each panel beside the map, by how many there are.
_ROWS = {2: [(0.5, 0.41), (0.09, 0.27)], 3: [(0.69, 0.24), (0.36, 0.2), (0.085, 0.15)]}


class _Panel(Protocol):
    def update(self, scene: Scene) -> None: ...


def _headline(scene: Scene) -> str:
    played = len(scene.sum_rates)
    if scene.served is None:
        return f"Slot {played + 1}: nobody is served yet"
    return f"Slot {played}: sum rate {scene.sum_rates[-1]:.1f} bit/s/Hz"


def _power_used(scene: Scene) -> str:
    if scene.served is None:
        return ""
    powers = scene.served.powers
    return f"Silent BSs: {np.count_nonzero(powers == 0)}. Mean power: {powers.mean():.0%}."


class Picture:
    """A figure whose panels are made once, and updated for each frame."""

    def __init__(self, task: Task, in_window: bool, with_queues: bool) -> None:
        self._in_notebook = in_window and "ipykernel" in sys.modules
        self._in_window = in_window and not self._in_notebook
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
        self._headline = self._figure.text(0.26, 0.945, "", ha="center", size=13, weight="bold")
        self._usage = self._figure.text(0.26, 0.912, "", ha="center", size=9)
        self._usage.set_visible(task.scenario.power != "full")
        self._panels = self._build_panels(task, with_queues)

    def _build_panels(self, task: Task, with_queues: bool) -> list[_Panel]:
        scenario = task.scenario
        wanted: list[Callable[[Axes], _Panel]] = [lambda axes: RatePanel(axes, scenario.n_bs)]
        if scenario.steps_per_slot > 1:
            wanted.append(lambda axes: MessagePanel(axes, scenario))
        if with_queues:
            wanted.append(lambda axes: QueuePanel(axes, scenario))
        if len(wanted) < max(_ROWS):
            wanted.append(lambda axes: HistoryPanel(axes, scenario.episode_length))
        panels: list[_Panel] = [MapPanel(self._figure, task.source.site_map(), with_queues)]
        for build, (bottom, height) in zip(wanted, _ROWS[len(wanted)], strict=True):
            axes = self._figure.add_axes((0.59, bottom, 0.38, height))
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=9)
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set_fontsize(9)
            panels.append(build(axes))
        return panels

    def draw(self, scene: Scene) -> np.ndarray | None:
        """Show the scene in the window, or return it as uint8 (480, 960, 3)."""
        self._headline.set_text(_headline(scene))
        self._usage.set_text(_power_used(scene))
        for panel in self._panels:
            panel.update(scene)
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

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
