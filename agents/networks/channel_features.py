"""What the networks that talk are told about channels: their strengths and directions."""

import torch
from torch import Tensor

_FLOOR = 0.02  # It keeps the logarithm of the angle between equal directions finite.


def strengths_and_directions(channels: Tensor) -> tuple[Tensor, Tensor]:
    """For channels h (…, Nt, 2): ln ‖h‖² (…), and h·hᴴ / ‖h‖² as real numbers (…, 2·Nt²).

    The inner product of two directions is the squared cosine of the angle between the channels.
    """
    vectors, power = torch.view_as_complex(channels), channels.square().sum((-1, -2)) + 1e-12
    outer = vectors[..., :, None] * vectors[..., None, :].conj()
    return power.log(), torch.view_as_real(outer).flatten(-3) / power[..., None]


def angle_inputs(first: Tensor, second: Tensor) -> list[Tensor]:
    """cos² and ln sin² of the angle between directions (…, 2·Nt²), each scaled to about ±1."""
    squared_cosine = (first * second).sum(-1)
    return [4 * squared_cosine - 2, (1 + _FLOOR - squared_cosine).log() + 1]
