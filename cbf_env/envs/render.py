"""What rendering remembers of each environment's episode. `frames` does the drawing."""

import copy
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..channels.feed import Slot
from ..channels.task import Task
from .scene import Scene, Sent, explain
from .slot_loop import Outcome, SlotLoop

if TYPE_CHECKING:
    from .frames.picture import Picture

RENDER_MODES = ("human", "rgb_array")
_DRAWN_SETTINGS = ("layout", "n_users", "episode_length", "packet_size", "power")


class Scenes:
    """Notes of N environments, and one picture to draw them on.

    A step only takes notes, for all environments at once. A `Scene` is made when it is drawn.
    """

    def __init__(self, task: Task, n_envs: int, mode: str) -> None:
        self._task, self._mode = task, mode
        self._picture: Picture | None = None
        #: Of the last step, or of the first slot where there was none.
        self._positions: Floats = np.empty(0)
        self._queues: Floats | None = None
        self._sent: Sent | None = None
        self._has_stepped, self._was_served = np.zeros((2, n_envs), np.bool_)
        #: Of each episode so far. The strongest is the largest p·‖h‖² of a served user.
        self._n_lost, self._strongest = np.zeros(n_envs, np.int64), np.zeros(n_envs)
        self._sum_rates: list[list[float]] = [[] for _ in range(n_envs)]

    def restart(self, indices: list[int], task: Task, slot: Slot, queues: Floats | None) -> None:
        old, new = self._task.scenario, task.scenario
        if any(getattr(old, name) != getattr(new, name) for name in _DRAWN_SETTINGS):
            self.close()  # No other setting that can change shows in the picture.
        self._task = task
        assert slot.positions is not None
        if len(indices) == len(self._sum_rates):  # Only then can settings, and so shapes, change.
            self._positions, self._queues = slot.positions.copy(), copy.copy(queues)
        else:
            self._positions[indices] = slot.positions[indices]
            if self._queues is not None and queues is not None:
                self._queues[indices] = queues[indices]
        self._has_stepped[indices] = self._was_served[indices] = False
        self._n_lost[indices] = self._strongest[indices] = 0
        for index in indices:
            self._sum_rates[index] = []

    def note_step(
        self, loop: SlotLoop, slot: Slot, queues: Floats | None, outcome: Outcome | None
    ) -> None:
        """Note a step of this slot, with a copy of the queues as they were before it."""
        self._positions[:], self._queues, self._has_stepped[:] = slot.positions, queues, True
        if outcome is None:
            self._was_served[:] = False
            return
        self._was_served[:] = True if outcome.served is None else outcome.served
        self._sent = Sent.of(outcome)
        parts = self._sent.heard.view(np.float64)
        strongest = np.einsum("nbbka,nbbka->nb", parts, parts).max(axis=1)
        np.maximum(self._strongest, strongest, out=self._strongest, where=self._was_served)
        if loop.objective.dropped is not None:
            self._n_lost += self._was_served * loop.objective.dropped.sum(axis=(1, 2))
        sum_rates = outcome.rates.sum(axis=1).tolist()
        for index in self._was_served.nonzero()[0].tolist():
            self._sum_rates[index].append(sum_rates[index])

    def scene(self, loop: SlotLoop, index: int) -> Scene:
        scenario, dropped = self._task.scenario, loop.objective.dropped
        scene = Scene(
            positions=self._positions[index].copy(),
            queues=None if self._queues is None else self._queues[index].copy(),
            n_lost=int(self._n_lost[index]),
            tallest_bar=math.log2(1 + scenario.snr * self._strongest[index]),
            sum_rates=list(self._sum_rates[index]),
        )
        if self._has_stepped[index]:
            scene.messages = loop.reporting.rounds.messages(index)
        if self._sent is not None and self._was_served[index]:
            scene.served = explain(self._sent, index, scenario)
            scene.dropped = None if dropped is None else dropped[index].copy()
        return scene

    def render(self, loop: SlotLoop, index: int) -> np.ndarray | None:
        if self._picture is None:
            from .frames.picture import Picture

            self._picture = Picture(self._task, self._mode == "human", self._queues is not None)
        return self._picture.draw(self.scene(loop, index))

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}
