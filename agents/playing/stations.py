"""Learned stations. Each keeps a rule's protocol, and puts a network in place of its formulas."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cbf_baselines.messages.ballot import TOPICS, Ballot, shrunk
from cbf_baselines.messages.base import CommonKnowledgeStation, own_snr
from cbf_baselines.messages.picture import Beliefs, SharedPicture
from cbf_env import DoesNotFit
from cbf_env.kit.basics import Ints, Observation

from ..networks.ballot import BallotNetwork, Poll, group_totals
from ..networks.picture import PictureNetwork
from ..saved import Card, Weights
from .inference import one_thread, with_weights

# Of each round's codewords before learning. Saved weights build on these, and not on the rule's.
_SPREAD, _DECAYS = 0.9, (0.0, 0.5, 0.3, 1.5)


class LearnedStation(CommonKnowledgeStation):
    """It plays at the budget that it was trained for."""

    note = about = ""
    #: Double, so that rounding does not make the same choice differ between processors.
    precision = torch.float64

    def __init__(self, card: Card, weights: Weights, name: str = "") -> None:
        self.card, self._weights = card, weights
        self.name, self.trained_on = name, card.channels
        self.learned_from, self.training_slots = card.learned_from, card.steps

    @property
    def budget(self) -> int:
        return int(self.card.scenario["message_rounds"] * self.card.scenario["message_bits"])

    def new_network(self) -> torch.nn.Module:
        raise NotImplementedError

    def setup(self) -> None:
        if self.scenario.objective != "sum_rate":
            raise DoesNotFit(f"It was trained for the sum rate, not {self.scenario.objective!r}.")
        super().setup()
        self.network: Any = self.starting_network()

    def starting_network(self) -> torch.nn.Module:
        network = with_weights(self.new_network, self._weights)
        return network.to(self.precision).requires_grad_(False)

    def tensor(self, values: NDArray[Any]) -> Tensor:
        return torch.as_tensor(values, dtype=self.precision)

    def send(self, obs: Observation) -> Ints:
        with one_thread():
            return super().send(obs)

    def act(self, obs: Observation) -> Ints:
        with one_thread():
            return super().act(obs)


class LearnedBallot(LearnedStation, Ballot):
    def new_network(self) -> BallotNetwork:
        shapes = zip(self.directions, _DECAYS, strict=False)
        books = [shrunk(directions, _SPREAD, decay) for directions, decay in shapes]
        return BallotNetwork(books, self.card.recipe.widths)

    def reset(self) -> None:
        self._users: dict[int, Tensor] = {}  # In training, one object plays every cell.

    def words(self, turn: int, numbers: Ints) -> Tensor:
        """(N, B, topics): what each BS's numbers (N, B, words) stand for."""
        book = self.network.books[turn]()
        return book[range(len(book)), torch.from_numpy(numbers)].sum(2)  # type: ignore[no-any-return]

    def count(self, turn: int, numbers: Ints) -> None:
        words = self.words(turn, numbers)
        if not turn:
            self.nominate(words.detach().double().numpy())
        topics = torch.from_numpy(self.topics)
        heard = words.mT.gather(1, topics)
        if turn:
            shifts, centred = self.network.shifts(self.poll, heard, (topics == TOPICS).to(heard))
            said = self.poll.said + shifts
            history = torch.cat([self.poll.heard, centred[..., None]], 3)
        else:
            shifts, said, history = heard, heard, heard[..., None]
        self.counted(said)
        self.advance(turn, shifts.detach().double().numpy())
        sets, alike, places = map(
            torch.from_numpy, (self.odds.sets, self.odds.alike, self.odds.origins)
        )
        kept = torch.arange(len(sets))[:, None], places
        self.poll: Poll = Poll(sets, alike, said[kept], history[kept])

    def counted(self, said: Tensor) -> None:
        """For training: all shifts (N, S, B) so far, before any set is dropped."""

    def wishes(self, obs: Observation) -> Tensor:
        """The log odds that it starts from, and those that it wishes for: (2, N, K or S)."""
        if self.turn:
            values = self.tensor(self.values(obs, self.odds.sets))
            return self.network.wishes(self.poll, self.cell, values, self._users[self.cell])  # type: ignore[no-any-return]
        snr = np.log(own_snr(obs, self.cell, self.scenario).clip(1e-3))
        prospects = self.tensor(self.prospects(obs))
        wished, self._users[self.cell] = self.network.opening(prospects, self.tensor(snr))
        return torch.stack([torch.zeros_like(wished), wished])

    def choose(self, fits: Tensor, book: Tensor) -> Tensor:
        """The word (N,) with the best of fits (N, W)."""
        return fits.argmax(1)

    def speak(self, obs: Observation) -> Ints:
        odds = self.wishes(obs).exp()
        if self.turn:
            topics = torch.from_numpy(self.topics[..., self.cell])
            odds = torch.stack([group_totals(each, topics, TOPICS + 1) for each in odds])
        (held, wished), numbers = odds, []
        for book in self.network.books[self.turn]():
            factors = book.exp()
            numbers.append(self.choose(wished @ book.T - (held @ factors.T).log(), book))
            held = held * factors[numbers[-1]]
        return self.message(torch.stack(numbers, 1).numpy(), self.width)

    def pick(self, obs: Observation) -> Ints:
        return self.best_user(self.wishes(obs)[1].detach().double().numpy())


class LearnedPicture(LearnedStation, SharedPicture):
    def new_network(self) -> PictureNetwork:
        return PictureNetwork(self.card.recipe.widths)

    def log_importance(self) -> Tensor:
        picture = self.picture
        users = np.stack([2 * self.served, 2 * picture.promise() - 1, self.shortfalls / 2 - 1], 3)
        inputs = picture.powers(), picture.gains, picture.variances, users
        return self.network.log_importance(*map(self.tensor, inputs))  # type: ignore[no-any-return]

    def importance(self) -> NDArray[Any]:
        return self.log_importance().detach().double().exp().numpy()

    def corrected_rates(self, picture: Beliefs, sets: Ints) -> Tensor:
        rates = self.tensor(super().cell_rates(picture, sets))
        inputs = map(
            self.tensor, (picture.powers(), picture.variances * picture.gains, self.served)
        )
        return rates + self.network.rate_errors(*inputs, torch.from_numpy(sets), rates)  # type: ignore[no-any-return]

    def cell_rates(self, picture: Beliefs, sets: Ints) -> NDArray[Any]:
        return self.corrected_rates(picture, sets).detach().double().numpy()


KINDS = {"ballot": LearnedBallot, "picture": LearnedPicture}
