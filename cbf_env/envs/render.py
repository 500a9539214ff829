"""What rendering remembers of each environment's episode. `frames` does the drawing."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..channels.feed import Slot
from ..channels.task import Task
from .scene import Scene, explain
from .slot_loop import Outcome, SlotLoop

if TYPE_CHECKING:
    from .frames.picture import Picture

RENDER_MODES = ("human", "rgb_array")
_DRAWN_SETTINGS = ("layout", "episode_length", "packet_size", "power")


class Scenes:
    """The scenes of N environments, and one picture to draw them on."""

    def __init__(self, task: Task, n_envs: int, mode: str) -> None:
        self._task, self._mode = task, mode
        self._scenes = [Scene(np.empty(0)) for _ in range(n_envs)]
        self._picture: Picture | None = None

    def restart(
        self, indices: Iterable[int], task: Task, slot: Slot, queues: Floats | None
    ) -> None:
        old, new = self._task.scenario, task.scenario
        if any(getattr(old, name) != getattr(new, name) for name in _DRAWN_SETTINGS):
            self.close()  # No other setting that can change shows in the picture.
        self._task = task
        for index in indices:
            self._scenes[index] = Scene(np.empty(0))
            self._show(index, slot, queues)

    def _show(self, index: int, slot: Slot, queues: Floats | None) -> None:
        assert slot.positions is not None
        self._scenes[index].positions = slot.positions[index].copy()
        self._scenes[index].queues = None if queues is None else queues[index].copy()

    def note_step(
        self, loop: SlotLoop, slot: Slot, queues: Floats | None, outcome: Outcome | None
    ) -> None:
        """Note a step of this slot, with the queues as they were before it."""
        explained = [] if outcome is None else explain(outcome, self._task.scenario)
        for index, scene in enumerate(self._scenes):
            self._show(index, slot, queues)
            scene.messages = loop.reporting.rounds.messages(index)
            scene.served = scene.dropped = None
            if outcome is None or not (outcome.served is None or outcome.served[index]):
                continue
            scene.served = served = explained[index]
            scene.sum_rates.append(float(served.rates.sum()))
            scene.tallest_bar = max(scene.tallest_bar, served.alone.max())
            if loop.objective.dropped is not None:
                scene.dropped = loop.objective.dropped[index].copy()
                scene.n_lost += int(scene.dropped.sum())

    def render(self, index: int) -> np.ndarray | None:
        if self._picture is None:
            from .frames.picture import Picture

            with_queues = self._scenes[index].queues is not None
            self._picture = Picture(self._task, self._mode == "human", with_queues)
        return self._picture.draw(self._scenes[index])

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}
