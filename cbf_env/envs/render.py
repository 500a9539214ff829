"""What rendering remembers of each environment's episode. `picture` does the drawing."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints, Observation
from ..channels.task import Task
from .scene import Scene

if TYPE_CHECKING:
    from .picture import Picture

RENDER_MODES = ("human", "rgb_array")


class Scenes:
    """The scenes of N environments, and one picture to draw them on."""

    def __init__(self, task: Task, n_rows: int, mode: str) -> None:
        self._task, self._mode = task, mode
        self._scenes = [Scene(np.empty(0)) for _ in range(n_rows)]
        self._picture: Picture | None = None

    def restart(self, rows: Iterable[int], task: Task) -> None:
        old, new = self._task.scenario, task.scenario
        if (old.layout, old.episode_length) != (new.layout, new.episode_length):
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
            scene.messages, scene.users, scene.rates = said(row), None, None

    def record(self, rows: Iterable[int], users: Ints, rates: Floats, info: Observation) -> None:
        for row in rows:
            scene = self._scenes[row]
            scene.users, scene.rates = users[row].copy(), rates[row].copy()
            if "powers" in info:
                scene.powers = info["powers"][row].copy()
                if scene.queues is not None:  # a BS with no packet for its user sends nothing
                    scene.powers *= scene.queues[range(users.shape[1]), users[row]].any(axis=1)
                scene.usage = int(info["silent"][row]), float(info["mean_power"][row])
            scene.sum_rates.append(float(rates[row].sum()))

    def render(self, row: int) -> np.ndarray | None:
        if self._picture is None:
            from .picture import Picture

            self._picture = Picture(self._task, in_window=self._mode == "human")
        return self._picture.draw(self._scenes[row])

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}
