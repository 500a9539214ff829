"""A network that corrects the rule `Reconstruct`'s forecast of each link.

Axes: M counts the BSs of all episodes, L a BS's links, and T the slots of the tracker's window.
Rates do not change if all of a BS's Stokes vectors are turned alike. So each link is shown in a
frame of its own, and the network's output turns with its input.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cbf_baselines.common import Array
from cbf_baselines.moving.tracker import WINDOW, Tracker

_RAW_SLOTS, _MISFIT_SLOTS = 6, 4
_N_FEATURES = 5 * WINDOW + 4 * _RAW_SLOTS + _MISFIT_SLOTS + 8
_SHARED_VECTORS = 8
_CORRECTION = 0.1  # about the rule's error, as a share of a link's mean power


class Links(NamedTuple):
    features: Tensor  # (M, L, features)
    frames: Tensor  # (M, L, 3, 3): each link's own axes, as columns
    forecast: Tensor  # (M, L, 4): the rule's
    powers: Tensor  # (M, L, 1): each link's mean over the window


def _own_frames(vectors: Sequence[Array]) -> Array:
    """Gram-Schmidt on three (…, 3). An axis is zero while there are too few slots to span it."""
    axes: list[Array] = []
    for vector in vectors:
        rest = vector - sum(axis * np.vecdot(axis, vector)[..., None] for axis in axes)
        axes.append(rest / (np.linalg.norm(rest, axis=-1, keepdims=True) + 1e-6))
    return np.stack(axes, axis=-1)


def links_of(tracker: Tracker, precision: torch.dtype) -> Links:
    """What the network sees of the tracker's present state."""
    n_known, (first, second) = tracker.window.shape[1], tracker.forecasts()
    forecast = (first + second) / 2
    powers = tracker.window[..., :1].mean(axis=1)

    def padded(newest_first: Array) -> Array:
        return np.pad(newest_first, [(0, 0), (0, 0), (0, WINDOW - n_known), (0, 0)])

    # (M, L, 2 + T, 4): the forecast, the window from its newest slot back, and the rule's doubt.
    past = padded(tracker.window[:, ::-1].swapaxes(1, 2))
    series = np.concatenate([forecast[:, :, None], past, (first - second)[:, :, None]], axis=2)
    series /= powers[..., None]
    frames = _own_frames([series[:, :, slot, 1:] for slot in range(3)])
    series[..., 1:] = series[..., 1:] @ frames
    guess, past, doubt = series[:, :, 0, :2], series[:, :, 1:-1], series[:, :, -1]
    # Slots are so alike that what tells them apart is tiny. Whitening brings that to a size of 1.
    whitening = np.linalg.inv(np.linalg.cholesky(tracker.covariance(n_known)))
    misfits = padded(np.log(tracker.misfits[:, ::-1].mT[..., None] + 0.01) + 3.5)
    parts = [
        padded(np.arcsinh(whitening @ past[:, :, :n_known])),
        past[:, :, :_RAW_SLOTS],
        past[..., 0] > 0,
        misfits[:, :, :_MISFIT_SLOTS],
        guess,
        doubt / _CORRECTION,
        np.arcsinh(10 * (guess[..., 0] - guess[..., 1])),  # A true vector is as long as its power.
        np.log(powers) - 5,
    ]
    features = np.concatenate([part.reshape(*powers.shape[:2], -1) for part in parts], axis=2)
    arrays = features, frames, forecast, powers
    return Links(*(torch.as_tensor(array, dtype=precision) for array in arrays))


class _Block(nn.Module):
    """A gated layer for each link, and a mean over a BS's links of a few axes of rotation.

    An error in a slot's frame turns all links alike, so only together can they find it.
    """

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.up, self.down = nn.Linear(width, 2 * hidden), nn.Linear(hidden, width)
        self.send = nn.Linear(width, 3 * _SHARED_VECTORS)
        self.receive = nn.Linear(3 * _SHARED_VECTORS, width)

    def forward(self, states: Tensor, axes: Tensor) -> Tensor:
        values, gates = self.up(nn.functional.layer_norm(states, states.shape[-1:])).chunk(2, -1)
        states = states + self.down(values * nn.functional.silu(gates))
        sent = self.send(states).unflatten(-1, (-1, 3)) @ axes.mT
        received = sent.mean(1, keepdim=True) @ axes
        return states + self.receive(3 * received.flatten(-2))  # type: ignore[no-any-return]


class ForecastNetwork(nn.Module):
    """`widths` is the size of a link's state, and then of each block's gated layer."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(_N_FEATURES, widths[0]), nn.Linear(widths[0], 4)
        self.blocks = nn.ModuleList(_Block(widths[0], hidden) for hidden in widths[1:])
        for weights in self.last.parameters():  # It starts as the rule.
            nn.init.zeros_(weights)

    def forward(self, links: Links) -> Tensor:
        """(M, L, 4): each link's power and Stokes vector in the present slot."""
        # An axis of rotation changes its sign in a mirrored frame.
        x, y, z = links.frames.unbind(-1)
        axes = links.frames * (torch.linalg.cross(x, y) * z).sum(-1)[..., None, None]
        states = self.first(links.features)
        for block in self.blocks:
            states = block(states, axes)
        power, vector = self.last(states).split([1, 3], -1)
        correction = torch.cat([power, (links.frames * vector[..., None, :]).sum(-1)], -1)
        return links.forecast + _CORRECTION * links.powers * correction
