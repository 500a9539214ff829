"""The part of a frame that shows who sent what in each round."""

import numpy as np
from matplotlib.axes import Axes

from ...scenario import Scenario
from ..scene import Scene
from .colours import station_colours

_MOST_DIGITS = 40, 7  # bits in a row, and rows, for which there is room to write each one


class MessagePanel:
    """A row for each BS in its colour, with a block for each round. A dark square is a one."""

    def __init__(self, axes: Axes, scenario: Scenario) -> None:
        n_rounds, n_bs, n_bits = scenario.message_rounds, scenario.n_bs, scenario.message_bits
        self._axes, self._shape = axes, (n_bs, n_rounds, n_bits)
        self._colours = station_colours(n_bs)[:, None, None]
        self._image = axes.imshow(
            np.ones((1, 1, 3)),
            extent=(0, n_rounds, n_bs, 0),
            aspect="auto",
            interpolation="nearest",
        )
        rounds, stations = np.arange(n_rounds), np.arange(0, n_bs, -(-n_bs // 7))
        prefix = "Round " if n_rounds <= 5 else ""
        axes.set_xticks(rounds + 0.5, [f"{prefix}{number + 1}" for number in rounds], size=9)
        axes.set_yticks(stations + 0.5, [f"BS {bs}" for bs in stations], size=8)
        axes.tick_params(length=0)
        axes.vlines(rounds[1:], 0, n_bs, color="black", linewidth=1.2, zorder=3)
        axes.hlines(range(1, n_bs), 0, n_rounds, color="white", linewidth=min(1.5, 12 / n_bs))
        self._digits = []
        if n_rounds * n_bits <= _MOST_DIGITS[0] and n_bs <= _MOST_DIGITS[1]:
            self._digits = [
                axes.text((bit + 0.5) / n_bits, bs + 0.55, "", ha="center", va="center", size=7)
                for bs, bit in np.ndindex(n_bs, n_rounds * n_bits)
            ]

    def update(self, scene: Scene) -> None:
        messages = scene.messages
        bits, over = np.full(self._shape, np.nan), 0 if messages is None else len(messages)
        if messages is not None:
            bits[:, :over] = messages.swapaxes(0, 1)
        strength = np.nan_to_num(0.15 + 0.85 * bits)[..., None]
        self._image.set_data((1 - strength + strength * self._colours).reshape(len(bits), -1, 3))
        for digit, bit in zip(self._digits, bits.flat, strict=False):
            digit.set(text="" if np.isnan(bit) else f"{bit:.0f}", color="w" if bit == 1 else "0.3")
        state = "before the picks" if scene.served else f"after round {over} of {self._shape[1]}"
        self._axes.set_title(f"Bits sent {state}" if over else "No bits sent yet", size=10)
