"""What rendering remembers of each environment's episode. `frames` does the drawing."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints
from ..channels.task import Task
from .scene import Scene, Served

if TYPE_CHECKING:
    from .frames.picture import Picture

RENDER_MODES = ("human", "rgb_array")
_DRAWN_SETTINGS = ("layout", "episode_length", "packet_size", "power")


class Scenes:
    """The scenes of N environments, and one picture to draw them on."""

    def __init__(self, task: Task, n_rows: int, mode: str) -> None:
        self._task, self._mode = task, mode
        self._scenes = [Scene(np.empty(0)) for _ in range(n_rows)]
        self._picture: Picture | None = None

    def restart(self, rows: Iterable[int], task: Task) -> None:
        old, new = self._task.scenario, task.scenario
        if any(getattr(old, name) != getattr(new, name) for name in _DRAWN_SETTINGS):
            self.close()  # no other setting that can change shows in the picture
        self._task = task
        for row in rows:
            self._scenes[row] = Scene(np.empty(0))

    def show(self, rows: Iterable[int], positions: Floats | None, queues: Floats | None) -> None:
        assert positions is not None
        for row in rows:
            self._scenes[row].positions = positions[row].copy()
            self._scenes[row].queues = None if queues is None else queues[row].copy()

    def listen(self, said: Callable[[int], Any]) -> None:
        """Note each row's messages. In a new slot's rounds, nobody is served yet."""
        for row, scene in enumerate(self._scenes):
            scene.messages, scene.served, scene.dropped = said(row), None, None

    def record(self, rows: Iterable[int], explained: list[Served], dropped: Ints | None) -> None:
        """Note a slot that has just been served."""
        for row in rows:
            scene = self._scenes[row]
            scene.served = served = explained[row]
            scene.sum_rates.append(float(served.rates.sum()))
            scene.tallest_bar = max(scene.tallest_bar, served.alone.max())
            if dropped is not None:
                scene.dropped = dropped[row].copy()
                scene.n_lost += int(scene.dropped.sum())

    def render(self, row: int) -> np.ndarray | None:
        if self._picture is None:
            from .frames.picture import Picture

            with_queues = self._scenes[row].queues is not None
            self._picture = Picture(self._task, self._mode == "human", with_queues)
        return self._picture.draw(self._scenes[row])

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}
