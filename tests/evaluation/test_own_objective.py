"""An objective whose score is its mean reward needs no more than docs/contributing.md says."""

import pytest

from cbf_env.objectives import OBJECTIVES
from cbf_env.objectives.base import Objective
from cbf_env.objectives.fairness import Fairness
from helpers import evaluate, gaussian, make, product_rule, rollout, stacked


class SmallestRate(Objective):
    quantities = Fairness.quantities[:1]  # A row's fields are fixed at import, so it borrows these.
    independent, shows_percent = True, False

    def serve(self, users, rates, served):
        return rates.min(axis=1)

    def cell_rewards(self, rates):
        return rates


def test_the_score_is_the_mean_reward_also_over_part_of_an_episode(monkeypatch):
    channels = gaussian(0, 25, 3, 3, 4, 3)
    infos = rollout(make(channels=channels), 25, choose=product_rule)[2]
    monkeypatch.setitem(OBJECTIVES, "proportional_fair", SmallestRate)
    settings = {"objective": "proportional_fair", "episode_length": 10}
    (row,) = evaluate(schedulers="O-MUS", channels=channels, **settings)
    assert row.score == pytest.approx(stacked(infos, "rates").min(axis=1).mean())
    drawn = evaluate(schedulers="O-MUS", slots=25, fixed_positions=False, **settings)
    assert len(drawn["O-MUS"].geometric_mean_samples) == 25
