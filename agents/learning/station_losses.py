"""Stations in training. Each plays as the saved one will, and notes its losses."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cbf_baselines.messages.base import swaps
from cbf_baselines.messages.picture import Beliefs
from cbf_env.kit.basics import Ints, Observation
from cbf_env.kit.experiments import set_rates

from ..physics import rates
from ..playing.stations import LearnedBallot, LearnedPicture, LearnedStation

_SOFT_BEST = 0.6  # in bit/s/Hz: the labels are softmax(sum rate / this)
_SOFT_WORD = 0.04  # in nats of fit: how near to the best a word must be to get a gradient
_ODDS_WEIGHT, _SHARPNESS = 0.2, 2.0
_SQUARES_WEIGHT, _SWAY_WEIGHT, _DRAWN_SWAPS = 0.3, 10.0, 2


def _cross_entropy(logits: Tensor, sum_rates: Tensor) -> Tensor:
    return torch.nn.functional.cross_entropy(logits, (sum_rates / _SOFT_BEST).softmax(1))


class StationInTraining(LearnedStation):
    precision = torch.float32
    #: Of the slot being played: all BSs' channels (N, B, B, K, Nt), and the losses so far.
    channels: NDArray[np.complex128]
    losses: list[Tensor]

    def starting_network(self) -> torch.nn.Module:
        return self.new_network()

    def true_rates(self, sets: Ints) -> Tensor:
        """(N, S, B)."""
        radio = self.scenario.snr, self.scenario.precoder
        return self.tensor(set_rates(self.channels, None, sets, *radio))

    def weight_groups(self) -> list[dict[str, Any]]:
        """Groups of weights, with each one's multiple of the recipe's learning rate."""
        return [{"params": list(self.network.parameters()), "multiple": 1.0}]


class BallotInTraining(StationInTraining, LearnedBallot):
    """The loss is minus the expected sum rate after the last round, with the cross-entropy of each
    round's odds as a guide.

    Words are hard, but pass the gradient of a soft choice. So each BS learns what its early words
    do for the later rounds.
    """

    def weight_groups(self) -> list[dict[str, Any]]:
        named = list(self.network.named_parameters())
        free = [weights for name, weights in named if name.endswith("free")]
        rest = [weights for name, weights in named if not name.endswith("free")]
        return [{"params": rest, "multiple": 1.0}, {"params": free, "multiple": 6.0}]

    def reset(self) -> None:
        super().reset()
        self._soft: list[Tensor] = []

    def choose(self, fits: Tensor, book: Tensor) -> Tensor:
        # Clamped, since subnormal floats are very slow.
        logs = (fits / _SOFT_WORD).log_softmax(1).clamp_min(-30.0)
        self._soft.append(logs.exp() @ book.detach())
        return super().choose(fits, book)

    def words(self, turn: int, numbers: Ints) -> Tensor:
        soft: Tensor = torch.stack(self._soft, 1).unflatten(1, numbers.shape[1:]).sum(2)
        self._soft = []
        return super().words(turn, numbers) + (soft - soft.detach())

    def nominate(self, words: NDArray[Any]) -> None:
        super().nominate(words)
        self._sum_rates = self.true_rates(self.odds.sets).sum(2)

    def counted(self, said: Tensor) -> None:
        logs = said.sum(2)
        self.losses.append(_ODDS_WEIGHT * _cross_entropy(logs, self._sum_rates))
        if self.turn == self.message_rounds:
            self._note_gain(logs, self._sum_rates)

    def advance(self, turn: int, shifts: NDArray[Any]) -> None:
        super().advance(turn, shifts)
        self._sum_rates = self._sum_rates.gather(1, torch.from_numpy(self.odds.origins))

    def wishes(self, obs: Observation) -> Tensor:
        both = super().wishes(obs)
        if self.turn == self.message_rounds:
            choices = both[1].masked_fill(torch.from_numpy(~self.own_choices()), -torch.inf)
            self._note_gain(choices, self._sum_rates - self._sum_rates[:, :1])
        return both

    def _note_gain(self, logs: Tensor, sum_rates: Tensor) -> None:
        self.losses.append(-((_SHARPNESS * logs).softmax(1) * sum_rates).sum(1).mean())


class PictureInTraining(StationInTraining, LearnedPicture):
    """The corrected rates learn to rank sets as the true ones do. A vector's importance learns to
    predict √gain·‖∇ₕ(R₁ − R₂)‖: how much it sways the last slot's set against a good swap.
    """

    def corrected_rates(self, picture: Beliefs, sets: Ints) -> Tensor:
        guessed, true = super().corrected_rates(picture, sets), self.true_rates(sets)
        ranking = _cross_entropy(guessed.sum(2) / _SOFT_BEST, true.sum(2))
        weight = 1.0 if picture is self.picture else 1 / self.scenario.n_bs
        self.losses.append(weight * (ranking + _SQUARES_WEIGHT * (guessed - true).square().mean()))
        return guessed

    def log_importance(self) -> Tensor:
        logs = super().log_importance()
        sway = self._sway() * self.tensor(self.picture.gains).sqrt()
        poisson = logs.exp() - sway * logs  # This fits the mean, however skewed the sway.
        self.losses.append(_SWAY_WEIGHT * poisson.mean())
        return logs

    def _sway(self) -> Tensor:
        """‖∇ₕ(R₁ − R₂)‖ (N, B, B, K), for a few swaps drawn by their true sum rates."""
        scenario, base = self.scenario, self.served.argmax(axis=2)
        sets = swaps(base, range(scenario.n_bs), scenario.n_users).reshape(
            len(base), -1, scenario.n_bs
        )
        is_base = self.tensor((sets == base[:, None]).all(axis=2))
        logs = self.true_rates(sets).sum(2) - 30.0 * is_base
        sway = torch.zeros(self.picture.gains.shape)
        for drawn in logs.softmax(1).multinomial(_DRAWN_SWAPS, replacement=True).T:
            channels = torch.from_numpy(self.channels * scenario.snr**0.5).requires_grad_()
            pair = np.stack([base, sets[range(len(base)), drawn]], axis=1)
            first, second = rates(channels, pair, 0.0, scenario.precoder).sum((0, 2))
            gradient = torch.autograd.grad(first - second, channels)[0]
            sway += torch.linalg.vector_norm(gradient, dim=4) / _DRAWN_SWAPS
        return sway


IN_TRAINING = {"ballot": BallotInTraining, "picture": PictureInTraining}
