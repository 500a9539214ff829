"""A network that is every station at once, and whose messages are layers of single bits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.functional import embedding

from .channel_features import angle_inputs, strengths_and_directions
from .layers import Observations, perceptron

_NOMINEES = 3  # in each cell. With a free number, stations soon name fewer, which leaves no choice.
_SETS_IN_VALUE = 4  # The likeliest few hold nearly all of the policy's probability.


class View(NamedTuple):
    """What each of n stations knows: which it is, and its channels to each cell's users."""

    cells: Tensor  # (n,)
    strengths: Tensor  # (n, B, K)
    directions: Tensor  # (n, B, K, 2·Nt²)


class Poll(NamedTuple):
    """What all stations know after r rounds."""

    log_odds: Tensor  # (N, C): of each set
    ballots: Tensor  # (N, r, K): the likeliest sets after each round


def _scorer(n_inputs: int, widths: Sequence[int]) -> nn.Sequential:
    return perceptron(n_inputs, widths).append(nn.Linear(widths[-1], 1))


def _bits(urges: Tensor) -> Tensor:
    """1 where an urge is positive, with the gradient of a sigmoid (a straight-through estimate)."""
    soft = urges.sigmoid()
    return (urges > 0).float() + (soft - soft.detach())


class VoteNetwork(nn.Module):
    """All stations keep the same odds on the C sets, which only messages change.

    In the first round, each sends one bit about each of its K users. In each later one, it sends
    one bit about each of the K likeliest sets. What makes a bit 1, and how far it moves the odds,
    is learned. After the last round, the log odds are the policy's logits.
    """

    def __init__(self, space: spaces.Dict, widths: Sequence[int]) -> None:
        super().__init__()
        shape: Any = space["noise"].shape
        n_rounds, self._n_bs, self._n_users = shape
        n_facts = 3 * self._n_bs
        self.nominator, self.critic = _scorer(3, widths[:1]), _scorer(n_facts, widths)
        self.voters = nn.ModuleList(_scorer(n_facts + 1 + r, widths) for r in range(1, n_rounds))
        # For each round: how far a bit moves the odds, how readily a station votes for a set, and
        # how many votes that needs to gain.
        self.trust = nn.Parameter(torch.zeros(n_rounds))
        self.strictness = nn.Parameter(torch.zeros(n_rounds))
        self.quorum = nn.Parameter(torch.zeros(n_rounds))
        self.sets: Tensor  # (C, B): each set's users
        users = [torch.arange(self._n_users)] * self._n_bs
        self.register_buffer("sets", torch.cartesian_prod(*users), persistent=False)
        self.tie_breaks: Tensor  # Every station must break ties between sets in the same way.
        self.register_buffer("tie_breaks", torch.rand(len(self.sets)) / 100)

    def _facts(self, view: View, sets: Tensor) -> Tensor:
        """(n, S, 3·B): the strengths of the sets' (n, S) channels, and the angles between them.

        The cells are counted from the station's own.
        """
        order = (view.cells[:, None, None] + torch.arange(self._n_bs)) % self._n_bs
        users = self.sets[sets].gather(2, order.expand(-1, sets.shape[1], -1))
        rows = (torch.arange(len(sets))[:, None, None] * self._n_bs + order) * self._n_users + users
        directions = embedding(rows, view.directions.flatten(0, 2))
        angles = angle_inputs(directions, directions.roll(1, 2))
        return torch.cat([view.strengths.flatten()[rows], *angles], 2)

    def _nominations(self, view: View) -> Tensor:
        own = view.strengths[torch.arange(len(view.cells)), view.cells]
        inputs = [own, own - own.amax(1, keepdim=True), own - own.mean(1, keepdim=True)]
        scores: Tensor = self.nominator(torch.stack(inputs, 2))[..., 0]
        best = scores.topk(min(_NOMINEES + 1, self._n_users)).values
        return scores - best[:, -2:].mean(1, keepdim=True)

    def urges(self, view: View, poll: Poll) -> Tensor:
        """(n, K): a station sends 1 where this is positive. Each poll has n / N stations."""
        if not (turn := poll.ballots.shape[1]):
            return self._nominations(view)
        *earlier, ballot = poll.ballots.unbind(1)
        standing = poll.log_odds.detach().gather(1, ballot)
        known = [(standing - standing[:, :1]) / 2]
        known += [(ballot[:, :, None] == asked[:, None]).any(2).float() for asked in earlier]
        n_stations = len(view.cells) // len(ballot)
        facts = self._facts(view, ballot.repeat_interleave(n_stations, 0))
        lead = facts[..., :1] - facts[..., :1].mean(1, keepdim=True)  # of its own user's strength
        inputs = [facts, lead, torch.stack(known, 2).repeat_interleave(n_stations, 0)]
        scores: Tensor = self.voters[turn - 1](torch.cat(inputs, 2))[..., 0]
        return scores - scores.mean(1, keepdim=True) - 5 * self.strictness[turn]

    def opening(self, n_episodes: int) -> Poll:
        no_ballots = self.sets.new_zeros(n_episodes, 0, self._n_users)
        return Poll(self.tie_breaks.expand(n_episodes, -1), no_ballots)

    def count(self, poll: Poll, bits: Tensor) -> Poll:
        """The poll after one more round of messages (N, B, K)."""
        turn = poll.ballots.shape[1]
        weight = (2 * self.trust[turn]).exp()
        if turn:
            support = bits.sum(1) - self._n_bs * (2 / 3 + self.quorum[turn])
            log_odds = poll.log_odds.scatter_add(1, poll.ballots[:, -1], weight * support)
        else:
            nominated, *others = (3 * weight * bits).unbind(1)
            for other in others:
                nominated = (nominated[:, :, None] + other[:, None]).flatten(1)
            log_odds = poll.log_odds + nominated
        ballot = log_odds.topk(self._n_users).indices
        return Poll(log_odds, torch.cat([poll.ballots, ballot[:, None]], 1))

    def forward(self, obs: Observations, actions: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Logits (N, C), and the expected reward (N,) of `actions`, or else under the policy."""
        n_episodes = len(obs["channels"])
        cells = torch.arange(self._n_bs).repeat(n_episodes)
        view = View(cells, *strengths_and_directions(obs["channels"].flatten(0, 1)))
        poll = self.opening(n_episodes)
        for noise in obs["noise"].unbind(1):
            poll = self.count(poll, _bits(self.urges(view, poll).view_as(noise) + noise))
        sets = poll.ballots[:, -1, :_SETS_IN_VALUE] if actions is None else actions[:, None]
        facts = self._facts(view, sets.repeat_interleave(self._n_bs, 0))
        rewards = self.critic(facts).view(n_episodes, self._n_bs, -1).sum(1)
        chances = poll.log_odds.detach().gather(1, sets).softmax(1)
        return poll.log_odds, (chances * rewards).sum(1)
