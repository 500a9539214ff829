"""Agents where power is a choice."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3

import cbf_agents
import cbf_env
from cbf_agents.learning.checkpoint import load_checkpoint
from cbf_agents.learning.muon import Muon
from cbf_agents.networks.pairs import PairNetwork
from cbf_agents.saved import load_agent
from helpers import evaluate, gaussian, make, make_vec, rollout

QUICK = {"validations": 1, "validation_slots": 40, "n_envs": 16, "n_steps": 4, "batch_size": 16}
SMALL = {"n_users": 2, "episode_length": 10}


def train(output, name, steps=128, **arguments):
    return cbf_agents.train(
        name, output=output, steps=steps, recipe=QUICK, progress=False, **arguments
    )


def test_renumbering_cells_or_users_only_renumbers_the_scores():
    torch.manual_seed(0)
    network, envs = PairNetwork([8, 8], 7.0).double(), make_vec("Muting", 2)
    envs.reset(seed=0)
    obs = envs.step(np.array([[0, 4, 2, 4, 1, 3, 4]] * 2))[0]
    obs = {key: torch.tensor(value).double() for key, value in obs.items()}
    cells, choices = torch.tensor([3, 0, 6, 1, 5, 2, 4]), torch.tensor([2, 0, 3, 1, 4])
    moved = {key: value[:, cells][..., choices[: value.shape[-1]]] for key, value in obs.items()}
    moved |= {key: moved[key][:, :, cells] for key in ("metrics", "gains")}
    (values, pairs, _), (others, other_pairs, _) = (
        network(o, network(o, None)[2]) for o in (obs, moved)
    )
    places = (5 * cells[:, None] + choices).flatten()
    torch.testing.assert_close(others.flatten(1), values.flatten(1)[:, places])
    torch.testing.assert_close(other_pairs, pairs[:, places][:, :, places])
    assert not torch.allclose(values, network(obs, None)[0])  # it remembers


def test_muon_steps_about_as_far_along_each_direction():
    weights = torch.zeros(6, 3, requires_grad=True)
    left, _, right = torch.linalg.svd(torch.randn(6, 3, generator=torch.manual_seed(0)), False)
    weights.grad, optimiser = left * torch.tensor([50.0, 5, 1]) @ right, Muon([weights])
    optimiser.param_groups[0]["lr"] = 2**-0.5
    optimiser.step()
    torch.testing.assert_close(left.T @ weights @ right.T, -torch.eye(3), atol=0.35, rtol=0)


def test_the_pair_network_learns_resumes_and_plays_other_sizes(tmp_path):
    train(tmp_path, "Muting", 640, **SMALL)
    cbf_agents.train(output=tmp_path, resume=True, steps=3200, progress=False)
    first, *_, last = load_checkpoint(tmp_path)[0].curve
    assert (last.steps, load_agent(tmp_path)[0].recipe.policy) == (3200, "pairs")
    assert last.score > first.score + 10
    own = {"channels": gaussian(0, 10, 3, 3, 5, 2)}
    env = make("Muting", **own)
    rewards = rollout(env, 10, choose=cbf_env.make_policy(tmp_path, env))[1]
    assert evaluate("Muting", tmp_path, **own).results[0].sum_rate == pytest.approx(rewards.mean())
    with pytest.raises(cbf_env.DoesNotFit, match="trained to silence"):
        evaluate("Hex7", tmp_path)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Interference", {}),
        ("Fair", {}),
        ("Fair", {"pruned": True}),
        ("Traffic", {}),
        ("Traffic", {"pruned": True}),
        ("Traffic", {"reporting": "tracking"}),
        ("Hex19", {"n_bs": 7, "policy": "graph"}),
        ("Muting", {"policy": "mlp"}),
    ],
)
def test_the_other_policies_train_and_play_with_silence(name, arguments, tmp_path):
    train(tmp_path, name, power="on_off", **SMALL, **arguments)
    own = {key: value for key, value in arguments.items() if key != "policy"}
    (row,) = evaluate(name, tmp_path, power="on_off", slots=20, **SMALL, **own)
    assert (row.error, row.note) == (None, "")  # and not "full power"


@pytest.mark.parametrize(
    ("name", "power", "why"),
    [("Hex7", "continuous", "SAC or TD3"), ("Messages", "on_off", "silence")],
)
def test_what_no_policy_of_ours_learns_is_refused(name, power, why, tmp_path):
    with pytest.raises(cbf_env.InputError, match=why):
        train(tmp_path / "run", name, power=power)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "scheduler"), [("Interference", "PPO"), ("Messages", "Learned")])
@pytest.mark.parametrize("power", ["on_off", "continuous"])
def test_agents_that_know_only_full_power_play_at_that(name, scheduler, power):
    (row,), (same,) = (
        evaluate(name, scheduler, power=p, slots=10, optimum=False) for p in (power, "full")
    )
    assert (row.sum_rate, row.mean_power, row.note) == (same.sum_rate, 1, "full power")


@pytest.mark.parametrize(("trained", "note"), [("full", "full power"), ("on_off", "on or off")])
def test_a_stock_model_plays_with_the_power_control_that_it_knows(trained, note):
    model = PPO("MultiInputPolicy", make("Interference", power=trained, **SMALL), seed=0)
    (row,), (same,) = (
        evaluate("Interference", model, power=power, slots=20, **SMALL)
        for power in ("continuous", trained)
    )
    assert (row.sum_rate, row.note) == (pytest.approx(same.sum_rate), note)


@pytest.mark.parametrize("algorithm", [SAC, TD3])
def test_stock_algorithms_set_powers_and_their_zips_are_evaluated(algorithm, tmp_path):
    settings = {"channels": gaussian(0, 6, 3, 3, 4, 2), "power": "continuous"}
    env, small = make("Hex7", **settings), {"policy_kwargs": {"net_arch": [8]}, "batch_size": 8}
    model = algorithm("MultiInputPolicy", env, seed=0, buffer_size=64, learning_starts=8, **small)
    model.learn(24).save(tmp_path / "model")
    _, rewards, infos = rollout(
        env, 6, choose=lambda obs: model.predict(obs, deterministic=True)[0]
    )
    (row,) = evaluate("Hex7", tmp_path / "model.zip", allow_pickle=True, **settings)
    assert row.sum_rate == pytest.approx(rewards.mean())
    assert row.mean_power == pytest.approx(np.mean([info["mean_power"] for info in infos]))
