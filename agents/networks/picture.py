"""The learned parts of a `Shared-Picture`: which vectors to correct, and what a set is worth.

Powers are in units of the noise, and (N, B, B, K) is from each BS to each cell's users.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .layers import correction, own_links


def _level(power: Tensor) -> Tensor:
    return power.log1p() / 2 - 1


class PictureNetwork(nn.Module):
    """Every layer sees one link or one cell at a time, so no weight depends on K, B or an order.

    `known` is each vector's ‖m‖², and `unknown` is its v·gain.
    """

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.of_users = correction(7, widths, 4)
        self.of_links = correction(10, widths, 1)
        self.of_cells = correction(11, widths, 1)

    def log_importance(
        self, known: Tensor, gains: Tensor, variances: Tensor, users: Tensor
    ) -> Tensor:
        """(N, B, B, K). `users` (N, B, K, 3) has who is served, their promise and shortfall."""
        is_own = torch.eye(known.shape[1], dtype=known.dtype)[..., None].expand_as(known)
        signal, total = own_links(known), gains.sum(1)
        leaked = _level(known.sum(1) - signal), _level(total - own_links(gains))
        about_users = torch.stack([_level(signal), own_links(variances), *leaked], 3)
        by_user = self.of_users(torch.cat([users, about_users], 3))[:, None]
        share = (gains / total[:, None]).sqrt()
        about_links = torch.stack([is_own, share, _level(gains), _level(known), variances], 4)
        served = users[:, None, ..., :1].expand(*known.shape, 1)
        inputs = torch.cat([about_links, served, by_user.expand(*known.shape, -1)], 4)
        return self.of_links(inputs)[..., 0] + by_user[..., 0] + share  # type: ignore[no-any-return]

    def rate_errors(
        self, known: Tensor, unknown: Tensor, served: Tensor, sets: Tensor, rates: Tensor
    ) -> Tensor:
        """What to add to the picture's `rates` (N, S, B) of `sets` (N, S, B)."""
        n_bs = sets.shape[2]
        is_other = 1 - torch.eye(n_bs, dtype=known.dtype)[..., None]
        signal = own_links(known)
        doubt = own_links(unknown)
        leaks = known * is_other
        doubts = unknown * is_other
        powers = signal, doubt, leaks.sum(1), doubts.sum(1), doubts.amax(1)
        vagueness = doubt / (doubt + signal + 1e-9)
        users = torch.stack([*map(_level, powers), vagueness, served], 3)
        users = users.gather(2, sets.mT[..., None].expand(-1, -1, -1, 7)).transpose(1, 2)
        index = sets.mT[:, None].expand(-1, n_bs, -1, -1)
        leaks, doubts = leaks.gather(3, index), doubts.gather(3, index)  # (N, B, B, S)
        # A BS that is vague about its own user has a vague beam, which may hit the others' users.
        astray = (leaks * users[..., 5].mT[:, :, None]).sum(1)
        by_set = [_level(power).mT for power in (astray, leaks.sum(2), doubts.sum(2))]
        inputs = torch.cat([users, torch.stack([*by_set, rates / 2 - 1], 3)], 3)
        return self.of_cells(inputs)[..., 0]  # type: ignore[no-any-return]
