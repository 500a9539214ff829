"""Train one policy that all base stations share, with TorchRL's multi-agent PPO.

Needs the multiagent extra and torchrl. It ends by comparing the policy with the reference rules.
"""

import argparse

import numpy as np
import torch
from tensordict.nn import InteractionType, TensorDictModule
from torch import nn
from torchrl.envs import PettingZooWrapper
from torchrl.modules import ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import cbf_env

ENV, EPISODE, MINIBATCH = "cbf/Hex7-v0", 50, 100


class UserScores(nn.Module):
    """Scores each of a cell's users with the same weights, from an agent's own observation."""

    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(6, 32), nn.ReLU(), nn.Linear(32, 1))
        nn.init.zeros_(self.layers[-1].weight)  # start from the uniform policy

    def forward(self, metrics, gains, base, cell):  # (…, B, K), (…, B, K), (…, K), (…, B)
        own, changes = cell[..., None], metrics - (metrics * base[..., None, :]).sum(-1, True)
        losses = (metrics.amax(-1, keepdim=True) - metrics) * (1 - own)
        by_station = [
            metrics * own,
            changes * own,
            changes * (1 - own),
            losses,
            gains.softmax(-2) * own,
        ]
        return self.layers(torch.stack([*(x.sum(-2) for x in by_station), base], -1))[..., 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=60, help="each of ten episodes")
    parser.add_argument("--slots", type=int, default=None, help="to evaluate on")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(arguments.seed)

    env = PettingZooWrapper(
        cbf_env.parallel_env(ENV), seed=arguments.seed, categorical_actions=True
    )
    keys = ("metrics", "gains", "base", "cell")
    scores = UserScores()
    actor = ProbabilisticActor(
        TensorDictModule(scores, [("bs", "observation", key) for key in keys], [("bs", "logits")]),
        in_keys={"logits": ("bs", "logits")},
        out_keys=[env.action_key],
        distribution_class=torch.distributions.Categorical,
        default_interaction_type=InteractionType.RANDOM,  # or it never explores
        return_log_prob=True,
    )
    loss = ClipPPOLoss(actor, None, entropy_coeff=0.003, critic_coeff=None)
    loss.set_keys(action=env.action_key, advantage=("bs", "advantage"))
    optimiser = torch.optim.Adam(scores.parameters())

    for done in range(arguments.rounds):
        optimiser.param_groups[0]["lr"] = 0.01 * (1 - done / arguments.rounds)
        with torch.no_grad():
            episodes = torch.stack([env.rollout(EPISODE, actor) for _ in range(10)])
        # Fading is slow, so the team's reward in the slot before is a good baseline.
        rewards, batch = episodes["next", "bs", "reward"], episodes[:, 1:]
        rises = rewards.diff(dim=1)
        batch = batch.set(("bs", "advantage"), (rises - rises.mean()) / rises.std()).reshape(-1)
        for rows in torch.cat([torch.randperm(len(batch)) for _ in range(2)]).split(MINIBATCH):
            terms = loss(batch[rows])
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_entropy"]).backward()
            optimiser.step()
        if done % 10 == 0:
            print(f"Round {done}: {rewards.mean():.1f} bit/s/Hz", flush=True)

    class SharedPolicy(cbf_env.Scheduler):
        per_cell = True  # each cell gets a copy, which sees what one agent does

        def act(self, obs):
            with torch.no_grad():
                return np.asarray(scores(*(torch.tensor(obs[key]) for key in keys)).argmax(-1))

    print(cbf_env.evaluate(ENV, [SharedPolicy, "S-VSINR", "Max-SINR"], slots=arguments.slots))


if __name__ == "__main__":
    main()
