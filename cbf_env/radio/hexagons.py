"""A hexagonal network with wrap-around: its sites, and placing users in it."""

import math

import numpy as np

from ..arrays import Floats
from .jit import bound, kernel

SPACING = 500.0  # m between sites
RADIUS = SPACING / math.sqrt(3)  # m from a site to its hexagon's corners
_NEAREST = 35.0  # m
_EXPONENT = 3.76
_PER_DB = math.log(10) / 10
_SHADOWING = 8.0 * _PER_DB * math.sqrt(0.5)  # in ln gain: a user's own half, and each link's


def _points(steps: list[tuple[int, int]]) -> Floats:
    """Metres, from steps east and steps at 60°."""
    east, slanted = np.array(steps, float).T
    return np.stack([SPACING * (east + slanted / 2), 1.5 * RADIUS * slanted], axis=1)


def site_images(n_bs: int) -> Floats:
    """(B, 7, 2): each site, from the centre outward, and its six images. B = 3n² + 3n + 1."""
    n = math.isqrt(n_bs // 3)
    grid = [(i, j) for i in range(-n, n + 1) for j in range(-n, n + 1) if abs(i + j) <= n]
    grid.sort(key=lambda step: abs(step[0]) + abs(step[1]) + abs(sum(step)))
    shifts = [(0, 0), (n + 1, n)]
    while len(shifts) < 7:
        shifts.append((-shifts[-1][1], sum(shifts[-1])))  # Each is the last, turned by 60°.
    return _points(grid)[:, None] + _points(shifts)


@bound
@kernel
def place_users(
    rng: np.random.Generator, images: Floats, edge_db: float, log_gains: Floats, positions: Floats
) -> None:
    """Fill every cell with its first K users, and write ln gain (B, B, K) and positions (B, K, 2).

        gain = (r/d)^3.76 · shadowing,    d = the distance to the nearest of the BS's images

    A user belongs to the BS with the largest gain, if the second is within edge_db. Its position is
    given beside that BS itself, so it can lie outside the hexagons.
    """
    n_bs, _, n_users = log_gains.shape
    counts, links = np.zeros(n_bs, np.int64), np.empty(n_bs)
    missing = n_bs * n_users
    while missing:
        x, y = SPACING * (rng.random() - 0.5), 2 * RADIUS * (rng.random() - 0.5)
        if abs(x) / math.sqrt(3) + abs(y) > RADIUS or x * x + y * y < _NEAREST**2:
            continue
        site = int(rng.random() * n_bs)
        x, y = x + images[site, 0, 0], y + images[site, 0, 1]
        common = _SHADOWING * rng.standard_normal()
        best = second = -math.inf
        cell = cell_image = 0
        for bs in range(n_bs):
            least, nearest = math.inf, 0
            for image in range(7):
                square = (x - images[bs, image, 0]) ** 2 + (y - images[bs, image, 1]) ** 2
                least, nearest = (square, image) if square < least else (least, nearest)
            loss = 0.5 * _EXPONENT * math.log(least / RADIUS**2)
            links[bs] = link = common + _SHADOWING * rng.standard_normal() - loss
            second = max(second, min(link, best))
            if link > best:
                best, cell, cell_image = link, bs, nearest
        if best - second > edge_db * _PER_DB or counts[cell] == n_users:
            continue
        for bs in range(n_bs):
            log_gains[bs, cell, counts[cell]] = links[bs]
        positions[cell, counts[cell], 0] = x - images[cell, cell_image, 0] + images[cell, 0, 0]
        positions[cell, counts[cell], 1] = y - images[cell, cell_image, 1] + images[cell, 0, 1]
        counts[cell] += 1
        missing -= 1
