"""Learned stations: training them, and the ones that ship."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import torch

import cbf_agents
import cbf_env
from cbf_agents.learning.checkpoint import load_checkpoint
from cbf_agents.learning.recipes import make_recipe
from cbf_agents.networks.ballot import BallotNetwork
from cbf_agents.networks.picture import PictureNetwork
from cbf_agents.playing.scheduler import SHIPPED
from cbf_agents.saved import load_agent
from cbf_env.cli import main
from helpers import evaluate, gaussian, make, slow

QUICK = {"n_envs": 8, "validations": 1, "validation_slots": 20}
SMALL = {"n_users": 4, "episode_length": 5}
STATIONS = sorted(folder.name for folder in SHIPPED.glob("*Messages-*"))


def train(output, name="Messages", **arguments):
    arguments = {"steps": 64, "recipe": QUICK} | SMALL | arguments
    return cbf_agents.train(name, output=output, progress=False, **arguments)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Messages", {"steps": 1920, "message_bits": 4, "n_users": 5}),
        slow(
            "Hex7Messages", {"steps": 2400, "message_bits": 12, "n_users": 3, "episode_length": 10}
        ),
    ],
)
def test_training_improves_a_station(name, settings, tmp_path):
    train(tmp_path, name, recipe=QUICK | {"n_envs": 32, "validation_slots": 400}, **settings)
    first, last = load_checkpoint(tmp_path)[0].curve
    assert last.score > first.score + 1
    assert (tmp_path / "curve.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", ["Messages", slow("Hex7Messages")])
def test_a_seed_fixes_the_weights_and_a_run_resumes(name, tmp_path):
    def weights(folder, **arguments):
        train(tmp_path / folder, name, **arguments)
        return np.hstack(
            [w.ravel() for w in load_checkpoint(tmp_path / folder)[1]["policy"].values()]
        )

    first = weights("a", seed=1)
    assert np.array_equal(first, weights("b", seed=1))
    assert not np.array_equal(first, weights("c", seed=2))
    moved = np.abs(weights("a", resume=True, steps=80) - first)
    assert 0 < moved.max() < 0.05
    state, groups = load_checkpoint(tmp_path / "a")
    assert (state.steps, groups["adam0"]["step"]) == (80, 10)


@pytest.mark.parametrize(
    "arguments",
    [
        {"message_rounds": 1, "message_bits": 1, "n_users": 1},
        {"message_bits": 30, "n_bs": 4, "csi_error": 0.1},
        {"policy": "picture", "n_antennas": 3, "precoder": "dzf", "message_bits": 90},
        {"channels": gaussian(0, 60, 3, 3, 4, 2) * (np.arange(4) > 0)[:, None]},
        {
            "channels": gaussian(0, 60, 3, 3, 4, 2) * (np.arange(4) > 0)[:, None],
            "policy": "picture",
        },
    ],
    ids=lambda arguments: ",".join(arguments),
)
def test_other_scenarios_train(arguments, tmp_path):
    assert train(tmp_path, **arguments) > 50
    assert all(np.isfinite(w).all() for w in load_checkpoint(tmp_path)[1]["policy"].values())


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("Messages", {"objective": "deadline"}, "learn the sum rate"),
        ("Messages", {"policy": "mlp", "recipe": None}, "needs the policy 'ballot'"),
        ("Messages", {"recipe": {"learning": "ppo"}}, "needs learning = 'rehearsal'"),
        ("Messages", {"recipe": {"n_envs": 10**6}}, "Lower n_envs"),
        ("DZF", {"policy": "ballot"}, "needs the policy 'candidate'"),
        ("DZF", {"recipe": {"learning": "rehearsal"}}, "ballot or the picture"),
    ],
)
def test_what_cannot_be_trained_is_refused(name, arguments, cause, tmp_path):
    with pytest.raises(cbf_env.InputError, match=cause):
        train(tmp_path, name, **arguments)


def test_a_trained_station_is_an_entry_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr("cbf_env.leaderboard.isolation.in_new_processes", itertools.starmap)
    train(folder := tmp_path / "mine")
    result = evaluate("Messages", folder, slots=20, episode_length=5, n_users=7, message_bits=12)
    assert (result["mine"].backhaul_bits, result["mine"].error) == (40, None)
    result.save(tmp_path / "result.json")
    assert main(["verify", str(tmp_path / "result.json"), f"--scheduler={folder}"]) == 0
    for name, settings in (
        ("Messages", {"message_bits": 9}),
        ("Interference", {"objective": "deadline"}),
    ):
        with pytest.raises(cbf_env.DoesNotFit):
            evaluate(name, folder, **settings)


def scrambled(network):
    torch.manual_seed(0)
    for weights in network.requires_grad_(False).parameters():
        weights.normal_(std=0.3)
    return network.double()


def test_renumbering_users_only_renumbers_what_the_networks_say():
    order, rand = [2, 0, 3, 1], lambda *shape: torch.rand(shape, dtype=torch.float64)
    ballot = scrambled(BallotNetwork([np.ones((1, 8, 4))], [8]))
    prospects, snr = rand(5, 4, 9), rand(5, 4)
    renumbered = ballot.opening(prospects[:, order].flip(2), snr[:, order])[0]
    torch.testing.assert_close(renumbered, ballot.opening(prospects, snr)[0][:, order])

    picture, links, users = scrambled(PictureNetwork([8])), rand(3, 5, 3, 3, 4), rand(5, 3, 4, 3)
    renumbered = picture.log_importance(*links[..., order], users[:, :, order])
    torch.testing.assert_close(renumbered, picture.log_importance(*links, users)[..., order])
    sets, rates, served = torch.randint(4, (5, 6, 3)), rand(5, 6, 3), users[..., 0]
    torch.testing.assert_close(
        picture.rate_errors(*links[:2, ..., order], served[..., order], sets, rates),
        picture.rate_errors(*links[:2], served, torch.tensor(order)[sets], rates),
    )


@pytest.mark.parametrize("name", STATIONS)
def test_a_shipped_station_is_small_and_comes_from_todays_recipe(name):
    (card, _), (track, bits) = load_agent(SHIPPED / name), name.split("-")
    assert sum(file.stat().st_size for file in (SHIPPED / name).iterdir()) < 400_000
    assert (card.recipe, card.seed) == (make_recipe(f"cbf/{track}-v0", None, card.recipe.policy), 0)
    assert card.scenario["message_rounds"] * card.scenario["message_bits"] == int(bits)


def test_learned_is_the_largest_station_that_the_budget_allows():
    how = {"slots": 4, "episode_length": 2, "optimum": False}
    used = [evaluate("Messages", "Learned", message_bits=m, **how).results[0] for m in (9, 10, 99)]
    assert [row.backhaul_bits for row in used] == [20, 40, 96]
    with pytest.raises(cbf_env.DoesNotFit, match="smallest station that ships sends 20"):
        evaluate("Messages", "Learned", message_bits=4)


@pytest.mark.parametrize("name", ["Interference", "Hex7", "Hex19"])
def test_learned_reads_the_ids_own_reports(name):
    learned, ppo = evaluate(name, ["Learned", "PPO"], slots=20, episode_length=5, optimum=False)
    assert learned.metric == ("mus2" if name == "Interference" else "vsinr")
    assert (learned.sum_rate == ppo.sum_rate) == (name == "Interference")


@pytest.mark.parametrize("name", ["Messages", "Hex7Messages"])
def test_a_station_plays_the_same_in_a_loop_as_in_evaluate(name):
    station, n_bs = SHIPPED / f"{name}-40", make(name).unwrapped.scenario.n_bs
    settings = {"channels": gaussian(0, 6, n_bs, n_bs, 5, 2), "episode_length": 6}
    env, total, over = make(name, **settings), 0.0, False
    policy, (obs, _) = cbf_env.make_policy(station, env), env.reset(seed=0)
    while not over:
        obs, reward, _, over, _ = env.step(policy(obs))
        total += reward
    (row,) = evaluate(name, station, optimum=False, **settings)
    assert row.sum_rate == pytest.approx(total / 6)


def test_the_default_comparison_does_not_load_torch():
    code = (
        "import cbf_env, sys; cbf_env.evaluate('Messages', slots=4); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
