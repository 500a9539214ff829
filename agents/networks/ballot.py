"""The learned parts of a `Ballot`: what a BS wishes for, the codewords, and what all make of them.

Shapes: N episodes, S sets in the running, B cells, K users, T topics, W words in a codebook.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from .layers import correction

_HOPES = (0.3, 0.87, 2.0)  # temperatures of a soft maximum
_TRUST, _GAIN = 0.7, 1.2  # of a BS's own values, and of a word, before any learning
_TINY = 1e-9


def group_totals(values: Tensor, groups: Tensor, n_groups: int) -> Tensor:
    """Sums over axis 1 by group: (N, S, …) → (N, n_groups, …)."""
    zeros = values.new_zeros(len(values), n_groups, *values.shape[2:])
    return zeros.scatter_add(1, groups, values)


def _pooled(values: Tensor, groups: Tensor) -> Tensor:
    """For each set, the sum over those in its group."""
    return group_totals(values, groups, int(groups.max()) + 1).gather(1, groups)


class Poll:
    """What all BSs know. It follows the rule's `Odds`, and keeps the gradient through the rounds.

    `said` (N, S, B) sums each BS's shifts of the log odds, and `heard` (N, S, B, rounds) holds its
    words one by one.
    """

    def __init__(self, sets: Tensor, alike: Tensor, said: Tensor, heard: Tensor) -> None:
        self.sets, self.alike, self.said, self.heard = sets, alike, said, heard
        self.logs = said.sum(2).log_softmax(1)
        self.chances = self.logs.exp()[..., None].expand_as(said)
        #: The chance of a set's users outside each cell, and of its user in that cell.
        self.totals = [_pooled(self.chances, groups) + _TINY for groups in (alike, sets)]
        odds = [self.logs[..., None].expand_as(said), *(total.log() for total in self.totals)]
        numbers = torch.stack([*(logs / 2 + 2 for logs in odds), said], 3)
        self.features = torch.cat([numbers, heard, heard.sum(2, keepdim=True) - heard], 3)


class Codebook(nn.Module):
    """A round's fixed random words z (words, W, T), bent to a·z + b + c·z².

    The first round's topics are users, which share a, b and c. Later ones are ranks, so each has
    its own, and a message's first word also has a free part.
    """

    draws: Tensor

    def __init__(self, draws: np.ndarray, is_of_users: bool) -> None:
        super().__init__()
        n_words, n_entries, n_topics = draws.shape
        self.register_buffer("draws", torch.tensor(draws, dtype=torch.float32), persistent=False)
        self.bends = nn.Parameter(torch.zeros(3, n_words, 1, 1 if is_of_users else n_topics))
        self.free = None if is_of_users else nn.Parameter(torch.zeros(1, n_entries, n_topics))

    def forward(self) -> Tensor:
        """(words, W, T), and after the first round a topic of zeros for all other sets."""
        z, (a, b, c) = self.draws, self.bends
        book = (1 + a) * z + b + c * z * z
        if self.free is None:
            return book  # type: ignore[no-any-return]
        return nn.functional.pad(torch.cat([book[:1] + self.free, book[1:]]), (0, 1))


class BallotNetwork(nn.Module):
    """Every layer sees one user or one set at a time, so no weight depends on K, B or an order."""

    def __init__(self, books: Sequence[np.ndarray], widths: Sequence[int]) -> None:
        super().__init__()
        self.books = nn.ModuleList(Codebook(book, not turn) for turn, book in enumerate(books))
        common = [4 + 2 * (turn + 1) for turn in range(len(books))]
        self.opener = correction(len(_HOPES) + 5, widths, 1)
        self.speakers = nn.ModuleList(correction(n + 5, widths, 2) for n in common)
        self.hearers = nn.ModuleList(correction(n + 7, widths, 2) for n in common[:-1])

    def opening(self, prospects: Tensor, snr: Tensor) -> tuple[Tensor, Tensor]:
        """The log odds (N, K) that a BS wishes for its users, and what to remember of each.

        `prospects` (N, K, …) are their values in many sets, and `snr` (N, K) is ln ρ‖h‖².
        """
        soft = [hope * (prospects / hope).logsumexp(2) for hope in _HOPES]
        worth, level = soft[1], soft[1].logsumexp(1, keepdim=True)
        inputs = [x - level + 2 for x in (*soft, prospects.mean(2))]
        inputs += [worth - worth.amax(1, keepdim=True), worth - worth.mean(1, keepdim=True)]
        inputs += [level.expand_as(worth) - 8, snr - 3]
        wished = worth + self.opener(torch.stack(inputs, 2))[..., 0]
        return wished.log_softmax(1), torch.stack([snr - 3.5, worth - 4], 2)

    def wishes(self, poll: Poll, cell: int, values: Tensor, users: Tensor) -> Tensor:
        """(2, N, S): the log odds that a BS starts from, and those that it wishes for.

        `values` (N, S) are its priced ln g, and `users` is what `opening` remembered.
        """
        logs, alike = poll.logs, poll.alike[..., cell]
        wish = _TRUST * (values - poll.said[..., cell])
        wish = wish - (wish + logs).logsumexp(1, keepdim=True)
        among_alike = _pooled((logs + wish).exp(), alike) / poll.totals[0][..., cell]
        snr, worth = users.gather(1, poll.sets[..., cell, None].expand(-1, -1, 2)).unbind(2)
        own = [wish, values / 2 - 1.5, snr, worth - values, (among_alike + 1e-6).log()]
        inputs = torch.cat([poll.features[:, :, cell], torch.stack(own, 2)], 2)
        change, weight = self.speakers[poll.heard.shape[3] - 1](inputs).unbind(2)
        return torch.stack([logs + weight, logs + weight + wish + change]).log_softmax(2)

    def shifts(self, poll: Poll, heard: Tensor, unspoken: Tensor) -> tuple[Tensor, Tensor]:
        """What all make of each BS's word for each set, and that word centred: all (N, S, B)."""
        weighted, (alike_total, user_total) = poll.chances * heard, poll.totals
        # Each BS's mean word over the sets with the same user: in its own cell, then in the others.
        by_user = [
            (_pooled(weighted.roll(step, 2), poll.sets) / user_total).roll(-step, 2)
            for step in range(heard.shape[2])
        ]
        level = (heard + poll.logs[..., None]).logsumexp(1, keepdim=True).expand_as(heard)
        inputs = [heard, level, unspoken, heard.sum(2, keepdim=True) - heard, by_user[0]]
        inputs += [sum(by_user) - by_user[0], _pooled(weighted, poll.alike) / alike_total]
        hearer = self.hearers[poll.heard.shape[3] - 1]
        offset, gain = hearer(torch.cat([poll.features, torch.stack(inputs, 3)], 3)).unbind(3)
        return (_GAIN + gain) * heard + offset, heard - level
