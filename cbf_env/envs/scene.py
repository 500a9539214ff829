"""What one frame shows."""

from dataclasses import dataclass, field

from ..arrays import Floats, Ints

RENDER_FPS = 4


@dataclass
class Scene:
    """The slot played last, or the first slot before any is."""

    positions: Floats  # (B, K, 2) in metres, or NaN
    queues: Floats | None = None  # (B, K, D), before they were served
    messages: Floats | None = None  # (rounds so far, B, M)
    users: Ints | None = None  # (B,)
    rates: Floats | None = None  # (B,)
    powers: Floats | None = None  # (B,) shares, unless they are always 1
    usage: tuple[int, float] | None = None  # then the silent BSs, and the mean power
    sum_rates: list[float] = field(default_factory=list)
