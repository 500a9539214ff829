"""Networks for one cell's agent. They see only what that agent sees, and score its users.

All cells and all users get the same weights. Each network has two stages, so that training can
keep the first one's result: `inputs` has no weights, and `forward` has them all.
"""

import torch
from torch import Tensor, nn

from .channel_features import angle_inputs, strengths_and_directions
from .layers import Observations, output_layer, perceptron, standardised, with_silence

# These networks have their own scales. Changing one changes the curves of ippo and mappo.
_LOGIT_SCALE = 3.0
_SCALING = torch.tensor([0.0, 3.0])  # a rough mean and spread of ln g
_LOG_ODDS_PER_BIT = 2.0


class SwapNetwork(nn.Module):
    """Scores a cell's choices from swap reports, with weights that fit any B and K.

    One small network reads each BS's report on a choice, and a second one reads their sum.

    Args:
        width: The size of its hidden layers, and of its summary.
    """

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.reports = perceptron(10, [width // 2])
        self.choices = perceptron(width // 2 + 6, [width, width])
        self.head = output_layer(width, 1)

    def inputs(self, obs: Observations) -> Tensor:
        """From the observations of n agents of `parallel_env`: (n, B, choices, 10)."""
        is_base, is_own = obs["base"][:, None], obs["cell"][:, :, None]
        n_choices, reports = is_base.shape[2], standardised(obs["metrics"], _SCALING)
        gains = with_silence(standardised(obs["gains"], _SCALING), n_choices)
        is_user = with_silence(torch.ones_like(obs["gains"]), n_choices)
        on_base = (reports * is_base).sum(2, keepdim=True)
        changes = 3 * (reports - on_base)
        of_own_bs = [is_own * x for x in (is_base, is_user, reports, gains, changes)]
        of_each_bs = [changes, on_base, gains, (gains * is_base).sum(2, keepdim=True), is_user]
        return torch.stack(torch.broadcast_tensors(*of_own_bs, *of_each_bs), 3)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Scores (n, choices), and a summary of the observation (n, width) for a critic."""
        totals = inputs.sum(1)[..., :6]  # the own BS's inputs, and all BSs' changes
        hidden = self.choices(torch.cat([self.reports(inputs).sum(1) / 3, totals], 2))
        is_base = totals[..., :1]
        summary = (hidden * is_base).sum(1) + hidden.mean(1)
        return _LOGIT_SCALE * self.head(hidden)[..., 0], summary


class StationNetwork(nn.Module):
    """For a station that sends one bit about each user of one cell, so a message has K bits.

    It speaks of its own cell in the first round, and of cells 0, 1, 2 and so on in the later ones.
    The scores are about that cell's users, and after the last round about its own. A user's inputs
    are the bits about it, its channel's strength, and that channel's angles to the other cells'
    channels, of which those count most that got the most ones.

    Args:
        n_bs: The number of base stations.
        n_rounds: The number of rounds of messages.
        width: The size of its hidden layers, and of its summary.
    """

    def __init__(self, n_bs: int, n_rounds: int, width: int = 32) -> None:
        super().__init__()
        cells = list(range(n_bs))
        topics = [cells, *([turn % n_bs] * n_bs for turn in range(n_rounds - 1)), cells]
        # For each round and station: the cell that it speaks of, then its own, then the others.
        orders = [[list(dict.fromkeys([row[b], b, *cells])) for b in cells] for row in topics]
        self.orders: Tensor
        self.register_buffer("orders", torch.tensor(orders), persistent=False)
        self.is_about: Tensor  # (cell, round · sender): 1 where that message is about that cell
        is_about = nn.functional.one_hot(torch.tensor(topics[:-1]), n_bs).flatten(0, 1).T.float()
        self.register_buffer("is_about", is_about, persistent=False)
        self.users = perceptron(9 + 3 * (n_bs - 1) + 2 * (n_rounds + 1), [width, width])
        self.head = output_layer(width, 1)

    def inputs(self, obs: Observations) -> Tensor:
        """From the observations of n stations: (n, K, F)."""
        rows, cell = torch.arange(len(obs["cell"]))[:, None], obs["cell"].argmax(1, keepdim=True)
        order = self.orders[obs["round"].argmax(1), cell[:, 0]]
        ones = (self.is_about @ obs["inbox"].flatten(1, 2))[rows, order]  # (n, B, K)
        odds = (_LOG_ODDS_PER_BIT * ones).softmax(2)
        strengths, directions = strengths_and_directions(obs["channels"][rows, order])
        usual_strengths = (odds * strengths).sum(2, keepdim=True)
        usual_directions = odds[:, :, None] @ directions
        strength, is_own = strengths[:, 0], (order[:, :1] == cell).float()
        inputs = [
            odds[:, 0],
            odds[:, 0].amax(1, keepdim=True),
            ones[:, 0] - ones[:, 0].amax(1, keepdim=True),
            obs["inbox"][rows[:, 0], 0, order[:, 0]],  # what its own station first said of it
            strength,
            strength - strength.amax(1, keepdim=True) + 1,
            strength - usual_strengths[:, 0],
            *angle_inputs(usual_directions[:, -2], usual_directions[:, -1]),
            *(obs["round"] * is_own).split(1, 1),
            *(obs["round"] * (1 - is_own)).split(1, 1),
        ]
        for other in range(1, order.shape[1]):
            inputs += angle_inputs(directions[:, 0], usual_directions[:, other])
            inputs.append(usual_strengths[:, other])
        return torch.stack(torch.broadcast_tensors(*inputs), 2)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Scores (n, K), and a summary of the observation (n, width) for a critic."""
        hidden, odds = self.users(inputs), inputs[..., :1]
        return _LOGIT_SCALE * self.head(hidden)[..., 0], (odds * hidden).sum(1)
