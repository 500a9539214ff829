import contextlib
import dataclasses
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import cbf_agents
import cbf_env
from cbf_agents.learning.checkpoint import load_checkpoint
from cbf_agents.learning.ppo import PpoTrainer
from cbf_agents.learning.recipes import make_recipe
from cbf_agents.playing.scheduler import SHIPPED
from cbf_agents.saved import load_agent, save_agent
from cbf_env.cli import main
from helpers import IDS, evaluate, gaussian, make, rollout

QUICK = {"validations": 2, "validation_slots": 300, "n_steps": 8, "batch_size": 128}


def train(output, name="Interference", **arguments):
    arguments = {"steps": 1024, "recipe": QUICK} | arguments
    return cbf_agents.train(name, output=output, progress=False, **arguments)


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "mine"
    train(folder, steps=12_000, n_users=4)
    return folder


def test_training_improves_on_the_untrained_policy_and_on_the_paper(agent):
    curve = load_checkpoint(agent)[0].curve
    assert curve[0].steps == 0
    assert curve[-1].score > curve[0].score + 30
    for n_users in (4, 8):  # the weights fit any K
        mine, paper = evaluate("Interference", [agent, "O-MUS2"], n_users=n_users, slots=1000)
        assert mine.percent_interval[0] > paper.percent_interval[1]
    assert (agent / "curve.png").stat().st_size > 10_000
    assert list((agent / "tensorboard").glob("events.*"))


def test_a_seed_fixes_the_weights(tmp_path):
    def weights(name, seed):
        train(tmp_path / name, seed=seed, n_users=3)
        return (tmp_path / name / "weights.safetensors").read_bytes()

    assert weights("a", 1) == weights("b", 1) != weights("c", 2)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Fair", {"pruned": True}),
        ("Stale", {}),
        ("Dense", {"policy": "mlp", "pruned": True}),
        ("Hex7", {}),
        ("Hex7", {"policy": "mlp"}),
    ],
)
def test_other_agents_play_the_same_in_a_loop_as_in_evaluate(name, arguments, tmp_path):
    train(tmp_path, name, n_users=3, episode_length=10, steps=6000, **arguments)
    # Our policies start with equal scores, and ties go by the seed. SB3's starts from random ones.
    assert load_agent(tmp_path)[0].steps or arguments.get("policy") == "mlp"
    n_bs = make(name).unwrapped.scenario.n_bs
    settings = {"channels": gaussian(0, 10, n_bs, n_bs, 3, 2), "episode_length": 10}
    env = make(name, pruned=arguments.get("pruned", False), **settings)
    infos = rollout(env, 10, choose=cbf_env.make_policy(tmp_path, env))[2]
    (row,) = evaluate(name, tmp_path, **settings)
    assert row.sum_rate == pytest.approx(np.mean([info["rates"].sum() for info in infos]))


def test_ctrl_c_loses_nothing_and_resume_goes_on(tmp_path, monkeypatch):
    update, updates = PpoTrainer.update, []

    def interrupted_during_the_third(self):
        updates.append({k: v.clone() for k, v in self.policy.state_dict().items()})
        if len(updates) == 3:
            signal.raise_signal(signal.SIGINT)
        update(self)

    monkeypatch.setattr(PpoTrainer, "update", interrupted_during_the_third)
    with pytest.raises(KeyboardInterrupt, match="Saved at 1,536 steps"):
        train(tmp_path, steps=4096, n_users=3)
    saved = load_checkpoint(tmp_path)[1]
    with pytest.raises(cbf_env.InputError, match="already holds an agent"):
        train(tmp_path)
    with pytest.raises(cbf_env.InputError, match="n_users=3, not 5"):
        cbf_agents.train(output=tmp_path, resume=True, n_users=5)
    cbf_agents.train(output=tmp_path, resume=True, progress=False)
    np.testing.assert_array_equal(updates[3]["network.head"], saved["policy"]["network.head"])
    state, arrays = load_checkpoint(tmp_path)
    assert (state.steps, len(updates), arrays["adam0"]["step"]) == (4096, 8, 8 * 4)


def test_training_on_a_file_keeps_to_its_range_and_overlap_is_noted(tmp_path, monkeypatch):
    from cbf_env.channels.replay import Replay

    played, episode = {}, Replay.episode

    def spy(self, key, length):
        played[key.purpose.name] = self.argument.slots
        return episode(self, key, length)

    monkeypatch.setattr(Replay, "episode", spy)
    np.save(path := tmp_path / "h.npy", gaussian(0, 300, 3, 3, 3, 2))
    train(tmp_path / "run", channels=path, slot_range="0:200")
    assert played == {"ENVIRONMENT": range(180), "VALIDATION": range(180, 200)}
    for slots, noted in (("200:", False), ("150:", True)):
        result = evaluate("Interference", tmp_path / "run", channels=path, slot_range=slots)
        assert ("trained on slots 0:200" in str(result)) == noted


def test_an_agent_is_blind_to_the_channels_scale(agent):
    channels = gaussian(0, 50, 3, 3, 4, 2)
    (plain,) = evaluate("Interference", agent, channels=channels)
    (scaled,) = evaluate("Interference", agent, channels=channels * 1e-6, snr_db=140)
    assert scaled.sum_rate == pytest.approx(plain.sum_rate, rel=1e-3)


def edit_card(**changes):
    def edit(folder):
        card = json.loads((folder / "agent.json").read_text())
        for key, value in changes.items():
            card[key] = card[key] | value if isinstance(value, dict) else value
        (folder / "agent.json").write_text(json.dumps(card))

    return edit


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("Dense", edit_card(), "n_bs=3, not 4"),
        ("Fair", edit_card(), "objective=sum_rate"),
        ("DZF", edit_card(), "mus2 metric needs"),
        ("Interference", edit_card(version=3), "newer format"),
        ("Interference", edit_card(seed="x"), "damaged.*seed"),
        ("Interference", edit_card(recipe={"widths": [3]}), "weights do not match"),
        ("Interference", lambda f: (f / "weights.safetensors").write_bytes(b"x"), "checksum"),
        ("Interference", lambda f: (f / "weights.safetensors").unlink(), "Cannot read"),
        ("Interference", lambda f: (f / "agent.json").write_text("{"), "not valid JSON"),
    ],
)
def test_a_damaged_or_unfit_agent(agent, name, damage, message, tmp_path):
    damage(shutil.copytree(agent, tmp_path / "copy"))
    with pytest.raises(cbf_env.InputError, match=message):
        evaluate(name, tmp_path / "copy")


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"learning_rat": 1}, "Did you mean 'learning_rate'"),
        ({"n_envs": 0}, "n_envs"),
        ({"learning": "al_sets"}, "Did you mean 'all_sets'"),
        ({"learning": "reward_changes"}, "needs fading_correlation"),
        ("no.toml", "Cannot read"),
    ],
)
def test_a_bad_recipe_writes_nothing(recipe, message, tmp_path):
    with pytest.raises(cbf_env.InputError, match=message):
        train(tmp_path / "run", recipe=recipe)
    assert not (tmp_path / "run").exists()


# The cards of 0.2.0 list the ways that a recipe allows; later ones name the way that was used.
WAYS_USED = {"Hex7-vsinr": "reward_changes", "Hex19-vsinr": "sampled_sets"}


@pytest.mark.parametrize("name", [*IDS, *WAYS_USED])
def test_a_shipped_agent_is_small_and_comes_from_todays_recipe(name):
    card, _ = load_agent(SHIPPED / name)
    most_bytes = {"Muting": 400_000, "Moving": 700_000}.get(name, 200_000)  # their layers are wider
    assert sum(file.stat().st_size for file in (SHIPPED / name).iterdir()) < most_bytes
    recipe = make_recipe(card.env, None, card.recipe.policy)
    if name == "Interference":  # released, so it keeps its decisions; today's recipe is better
        recipe = dataclasses.replace(recipe, most_users=0, validations=10, learning="ppo")
    if name in WAYS_USED:
        recipe = dataclasses.replace(recipe, learning=WAYS_USED[name])
    assert (card.recipe, card.seed) == (recipe, 0)


@pytest.mark.parametrize(
    ("name", "changes", "settings", "way"),
    [
        ("Interference", {}, {}, "all_sets"),
        ("Interference", {"learning": "ppo"}, {}, "ppo"),
        ("Interference", {}, {"pruned": True}, "ppo"),
        ("Hex7", {}, {}, "reward_changes"),
        ("Hex7", {"gamma": 0}, {}, "sampled_sets"),
        ("Hex7", {}, {"fading_correlation": 0.5}, "ppo"),
    ],
)
def test_the_card_names_the_way_that_was_used(name, changes, settings, way, tmp_path):
    recipe = QUICK | {"n_envs": 16, "validation_slots": 20} | changes
    train(tmp_path, name, recipe=recipe, steps=128, n_users=2, episode_length=10, **settings)
    used = load_agent(tmp_path)[0].recipe
    assert used.learning == way
    assert (used.learning_rate == 0.02) == (way == "all_sets")  # from the way's own table
    cbf_agents.train(output=tmp_path, resume=True, recipe=recipe, steps=256, progress=False)
    assert load_checkpoint(tmp_path)[0].steps == 256


def test_without_torch_the_base_works_and_the_rest_says_how_to_install(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "safetensors"]))
from cbf_env.cli import main
commands = ["evaluate --slots 5", "train --output run", "evaluate --scheduler PPO"]
print([main(command.split()) for command in commands])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.endswith("[0, 2, 2]\n")
    assert done.stderr.count('pip install -c constraints.txt ".[agents]"') == 2
    assert done.stderr.count('pip install "safetensors') == 2  # for those without a checkout


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_recipe_as_people_write_it(encoding, tmp_path):
    (path := tmp_path / "mine.toml").write_text("# größer\nsteps = 1e6\n", encoding)
    assert make_recipe("cbf/DZF-v0", path) == make_recipe("cbf/DZF-v0", None, steps=1_000_000)
    assert make_recipe("cbf/DZF-v0", path, minutes=2).minutes == 2
    path.write_text("# größer\n", "cp1252")
    with pytest.raises(cbf_env.InputError, match="Save it as UTF-8"):
        make_recipe("cbf/DZF-v0", path)


@pytest.mark.parametrize("flags", [{}, {"policy": "mlp"}, {"minutes": 1}])
def test_a_copy_of_the_shipped_recipes_changes_nothing(flags):
    copy = SHIPPED.parent / "recipes.toml"
    assert make_recipe("cbf/Stale-v0", copy, **flags) == make_recipe("cbf/Stale-v0", None, **flags)


def test_resuming_a_finished_run_says_so(agent):
    with pytest.warns(UserWarning, match="budget is spent"):
        cbf_agents.train(output=agent, resume=True, progress=False)


@pytest.mark.parametrize("steps_done", range(3))
def test_a_save_cut_short_leaves_a_whole_agent(agent, steps_done, tmp_path, monkeypatch):
    folder = shutil.copytree(agent, tmp_path / "copy")
    card, weights = load_agent(folder)
    replace = Path.replace
    for version in (1, 2):  # the second save starts from what the first left
        steps = iter(range(steps_done))

        def failing(self, target, steps=steps):
            if next(steps, None) is None:
                raise KeyboardInterrupt
            return replace(self, target)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(Path, "replace", failing)
            marked = weights | {"version": np.array([version])}
            save_agent(folder, dataclasses.replace(card, seed=version), marked)
        found, arrays = load_agent(folder)
        assert found.seed == arrays.get("version", [0])[0]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Traffic", {"pruned": True}),
        ("Hex7", {"objective": "deadline"}),
        ("Hex7", {"reporting": "table"}),
        ("Fair", {"reporting": "swaps", "report_bits": 4}),
    ],
)
def test_the_policy_that_fits_is_chosen_trained_resumed_and_played(name, settings, tmp_path):
    settings |= {"n_users": 2, "episode_length": 10}
    train(tmp_path, name, recipe=QUICK | {"n_envs": 16, "n_steps": 8}, steps=256, **settings)
    cbf_agents.train(output=tmp_path, resume=True, steps=512, progress=False)
    assert load_checkpoint(tmp_path)[0].steps == 512
    assert evaluate(name, tmp_path, slots=20, **settings).results[0].error is None


def test_on_traffic_the_lowest_loss_is_kept(tmp_path):
    recipe = QUICK | {"n_envs": 64, "n_steps": 16, "validation_slots": 4000}
    loss = train(tmp_path, "Traffic", recipe=recipe, steps=20_000, n_users=4)
    scores = [point.score for point in load_checkpoint(tmp_path)[0].curve]
    assert loss == min(scores) < scores[0] / 2


@pytest.mark.slow
def test_a_short_budget_goes_mostly_to_learning(tmp_path, monkeypatch):
    update, spent = PpoTrainer.update, []

    def timed(self):
        start = time.monotonic()
        update(self)
        spent.append(time.monotonic() - start)

    train(tmp_path / "warm")
    monkeypatch.setattr(PpoTrainer, "update", timed)
    train(tmp_path / "run", steps=None, minutes=0.1, recipe=None)
    assert sum(spent) > 0.6 * 6


def test_a_recipe_key_may_have_the_name_of_a_way_of_learning():
    recipe = make_recipe("cbf/Hex19-v0", {"sampled_sets": 5}, "graph", "sampled_sets")
    assert recipe.sampled_sets == 5


@pytest.mark.parametrize(
    ("arguments", "gamma"),
    [
        ("--env Traffic --policy mlp", 0.95),
        ("--env Hex7 --policy mlp", 0.85),
        ("--env Muting --policy mlp", 0.85),
        ("--env Hex19 --n-bs 7 --objective deadline", 0.95),
        ("--env Interference --policy mlp", 0.0),
    ],
)
def test_it_looks_ahead_where_actions_have_later_effects(arguments, gamma, tmp_path, capsys):
    (recipe := tmp_path / "quick.toml").write_text("validation_slots = 10\nvalidations = 1\n")
    flags = f"--n-users 2 --episode-length 10 --steps 1 --recipe {recipe} --output {tmp_path}"
    assert main(["train", *arguments.split(), *flags.split()]) == 0
    assert load_agent(tmp_path)[0].recipe.gamma == gamma
    advice = capsys.readouterr().out.partition("cbf-env ")[2]
    assert main([*advice.split(), "--slots=10", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["seed"] == 1  # and not the test set's 0
