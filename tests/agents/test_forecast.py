"""The agent for moving users."""

import numpy as np
import pytest
import torch
from scipy.stats import ortho_group

import cbf_agents
import cbf_env
from cbf_agents.learning.forecast import forecast_loss
from cbf_agents.networks.forecast import ForecastNetwork, links_of
from cbf_agents.saved import load_agent
from cbf_baselines.moving.tracker import Tracker
from helpers import evaluate, make, rollout

QUICK = {"validations": 1, "validation_slots": 20, "n_envs": 4, "n_epochs": 8, "widths": [32, 32]}


def tracked(n_slots):
    env = make("Moving")
    tracker = Tracker(env.unwrapped.scenario, 1)
    for obs in rollout(env, n_slots - 1)[0]:
        tracker.add(obs["metrics"][None])
    return tracker


@pytest.mark.parametrize("n_slots", [1, 2, 20])
def test_turning_or_mirroring_the_vectors_does_the_same_to_the_forecast(n_slots):
    torch.manual_seed(0)
    network, tracker = ForecastNetwork([8, 8, 8]).double(), tracked(n_slots)
    torch.nn.init.normal_(network.last.weight)
    turn = ortho_group.rvs(3, random_state=0)
    turn *= -np.linalg.det(turn)
    links = links_of(tracker, torch.float64)
    tracker.window[..., 1:] = tracker.window[..., 1:] @ turn
    before, after = network(links), network(links_of(tracker, torch.float64))
    assert not torch.allclose(before, links.forecast, rtol=0.01)
    torch.testing.assert_close(after[..., 0], before[..., 0], rtol=0, atol=1e-3)
    torch.testing.assert_close(
        after[..., 1:], before[..., 1:] @ torch.tensor(turn), rtol=0, atol=1e-3
    )


def test_the_loss_does_not_mind_the_frame():
    links = links_of(tracked(1), torch.float64)
    true, turn = links.forecast, torch.tensor(ortho_group.rvs(3, random_state=1))
    turned = torch.cat([true[..., :1], true[..., 1:] @ turn], -1)
    exact = forecast_loss(true, true, links.powers)
    assert forecast_loss(turned, true, links.powers) == pytest.approx(exact)
    assert forecast_loss(true.roll(1, 1), true, links.powers) > 20 * exact


def test_it_starts_as_the_rule_and_resumes(tmp_path):
    short = {"episode_length": 4, "progress": False}
    cbf_agents.train("Moving", output=tmp_path, steps=20, recipe=QUICK, **short)
    cbf_agents.train(output=tmp_path, resume=True, steps=40, progress=False)
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    assert load_agent(tmp_path)[0].recipe.policy == "forecast"
    assert curve["steps"][-1] == 40
    assert curve["agent"][0] == pytest.approx(curve["Reconstruct"][0])
    assert curve["agent"][-1] != curve["agent"][0]


def test_the_shipped_agent_beats_the_rule_that_it_starts_from():
    result = evaluate("Moving", ["Learned", "Reconstruct"], slots=400, seed=1)
    assert result["Learned"].percent_of_optimum > result["Reconstruct"].percent_of_optimum + 0.7
    with pytest.raises(cbf_env.DoesNotFit, match="two antennas"):
        evaluate("Moving", "Learned", n_antennas=3)
