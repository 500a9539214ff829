"""The libraries of docs/tools.md play our ids. Run with `pytest -m tools`."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import cbf_env
from helpers import MESSAGE_IDS, ROOT, evaluate, gaussian, make, make_vec, model_on

pytestmark = pytest.mark.tools
every_kind = pytest.mark.parametrize("name", ["Interference", "Hex7", "Traffic"])


@every_kind
def test_torchrl(name):
    from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

    for env in (
        GymEnv(f"cbf/{name}-v0"),
        PettingZooWrapper(cbf_env.parallel_env(name), use_mask=False),
    ):
        check_env_specs(env)
        assert len(env.rollout(3)) == 3
    short = PettingZooWrapper(cbf_env.parallel_env(name, max_cycles=2), use_mask=False)
    assert short.rollout(5, break_when_any_done=False)["next", "bs", "info", "rate"].shape[0] == 5


@pytest.mark.parametrize("name", MESSAGE_IDS)
def test_torchrl_trains_on_messages(name):
    import torch
    from tensordict.nn import TensorDictModule
    from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs
    from torchrl.modules import ProbabilisticActor
    from torchrl.objectives import ClipPPOLoss

    env = PettingZooWrapper(cbf_env.parallel_env(name, flat=True), categorical_actions=True)
    for view in (env, GymEnv(f"cbf/{name}-v0")):
        check_env_specs(view)
    sizes = torch.tensor(env.action_space("bs_0").nvec)
    illegal = torch.arange(10) >= sizes[:, None]
    layer = torch.nn.LazyLinear(illegal.numel())

    def logits(obs):
        return layer(obs).unflatten(-1, illegal.shape).masked_fill(illegal, -1e9)

    actor = ProbabilisticActor(
        TensorDictModule(logits, [("bs", "observation")], [("bs", "logits")]),
        in_keys={"logits": ("bs", "logits")},
        out_keys=[env.action_key],
        distribution_class=lambda logits: torch.distributions.Independent(
            torch.distributions.Categorical(logits=logits), 1
        ),
        return_log_prob=True,
    )
    with torch.no_grad():
        batch = env.rollout(20, actor)
    rewards = batch["next", "bs", "reward"]
    assert rewards[:, 0].count_nonzero() == 20 // env.scenario.steps_per_slot
    loss = ClipPPOLoss(actor, None, critic_coeff=None)
    loss.set_keys(action=env.action_key, advantage=("bs", "advantage"))
    loss(batch.set(("bs", "advantage"), rewards))["loss_objective"].backward()
    assert layer.weight.grad.abs().sum() > 0


def test_the_multi_agent_example():
    command = [
        sys.executable,
        ROOT / "examples" / "torchrl_multiagent.py",
        "--rounds=1",
        "--slots=50",
    ]
    printed = subprocess.check_output(command, text=True)
    assert "SharedPolicy" in printed
    assert "failed" not in printed


@every_kind
def test_minari(name, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(name, episode_length=4), record_infos=True)
    env.reset(seed=0)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(4)]
    (episode,) = env.create_dataset("cbf/random-v0")
    np.testing.assert_allclose(episode.rewards, rewards)
    assert len(episode.infos["rates"]) == 5


@every_kind
def test_rllib(name):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
    from ray.tune import register_env

    # The runner and the learner, in this process and without a Ray cluster.
    register_env("cbf", lambda _: gym.wrappers.FlattenObservation(make(name, n_users=3)))
    config = PPOConfig().environment("cbf").env_runners(num_env_runners=0)
    config.training(train_batch_size_per_learner=64, minibatch_size=32, num_epochs=1)
    runner = SingleAgentEnvRunner(config=config)
    learner = config.build_learner(spaces=runner.get_spaces())
    results = learner.update(
        episodes=runner.sample(num_timesteps=64), timesteps={"num_env_steps_sampled_lifetime": 64}
    )
    assert "default_policy" in results


@every_kind
def test_tianshou(name):
    import torch
    from tianshou.algorithm import Reinforce
    from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OnPolicyTrainerParams
    from tianshou.utils.net.common import Net

    def factory():
        return gym.wrappers.FlattenObservation(make(name, n_users=3, episode_length=8))

    env, categorical = factory(), torch.distributions.Categorical
    sizes = tuple(env.action_space.shape)

    def distribution(logits):
        choices = categorical(logits=logits.view(len(logits), *sizes, -1))
        return torch.distributions.Independent(choices, len(sizes))

    n_outputs = gym.spaces.flatdim(env.action_space)
    actor = Net(state_shape=env.observation_space.shape, action_shape=n_outputs, hidden_sizes=[8])
    policy = ProbabilisticActorPolicy(
        actor=actor, dist_fn=distribution, action_space=env.action_space, action_scaling=False
    )
    algorithm = Reinforce(policy=policy, optim=AdamOptimizerFactory(lr=1e-3))
    collector = Collector(algorithm, DummyVectorEnv([factory] * 2), VectorReplayBuffer(64, 2))
    steps = {"epoch_num_steps": 32, "collection_step_num_env_steps": 32, "batch_size": 16}
    training = OnPolicyTrainerParams(training_collector=collector, max_epochs=1, **steps)
    assert algorithm.run_training(training).train_step == 32


@every_kind
def test_rl_zoo(name, tmp_path):
    (tmp_path / "ppo.yml").write_text(
        f"cbf/{name}-v0: {{policy: MultiInputPolicy, n_timesteps: 64, n_steps: 64, n_epochs: 1}}"
    )
    flags = (
        f"--algo ppo --env cbf/{name}-v0 --gym-packages cbf_env --conf-file ppo.yml --eval-freq -1"
    )
    subprocess.run(
        [sys.executable, "-m", "rl_zoo3.train", *flags.split()], cwd=tmp_path, check=True
    )
    assert list(tmp_path.rglob("*.zip"))


@every_kind
def test_a_cleanrl_style_loop(name):
    flat = gym.wrappers.vector.FlattenObservation(make_vec(name, episode_length=5))
    envs = gym.wrappers.vector.RecordEpisodeStatistics(flat)
    obs, _ = envs.reset(seed=0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(5)]
    assert obs.shape == envs.observation_space.shape
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))


def test_tianshou_sees_the_masks():
    from tianshou.env import PettingZooEnv

    env = PettingZooEnv(cbf_env.aec_env("cbf/Traffic-v0", flat=True, mask_in_observation=True))
    obs, info = env.reset(seed=0)
    for _ in range(20):
        assert obs["mask"] == info["action_mask"].tolist() != [1] * 10
        obs, *_, info = env.step(obs["mask"].index(True))


@pytest.mark.parametrize("name", ["Hex7", *MESSAGE_IDS])
def test_the_supersuit_recipe(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tools.md").read_text("utf-8")
    recipe = page.split("```py\n")[1].split("```")[0].replace("100_000", "100")
    recipe = recipe.replace("Hex7", name)
    exec(recipe, names := {})
    printed = capsys.readouterr().out
    assert ("PPO model" in printed, "failed" in printed) == (True, False)
    assert len(np.unique(names["envs"].reset(), axis=0)) == names["envs"].num_envs
    names["envs"].venv.reset(seed=0, options={"snr_db": 5})
    assert {copy.par_env.scenario.snr_db for copy in names["envs"].venv.vec_envs} == {5}


@pytest.mark.parametrize("name", ["Interference", "Messages"])
@pytest.mark.parametrize(
    "wrapper",
    ["flatten_v0", "agent_indicator_v0", "frame_stack_v1", "frame_stack_v2", "black_death_v3"],
)
def test_a_model_behind_supersuits_wrappers_scores_what_it_earns(name, wrapper):
    import supersuit

    settings = {"channels": gaussian(0, 30, 3, 3, 3, 2), "episode_length": 30}
    cells = getattr(supersuit, wrapper)(cbf_env.parallel_env(name, flat=True, **settings))
    rows = supersuit.pettingzoo_env_to_vec_env_v1(cells)
    envs = supersuit.concat_vec_envs_v1(rows, 1, base_class="stable_baselines3")
    model, obs, total = model_on(envs), envs.reset(), 0.0
    for _ in range(cells.unwrapped.max_cycles):
        obs, rewards, *_ = envs.step(model.predict(obs, deterministic=True)[0])
        total += rewards[0]
    (row,) = evaluate(name, model, **settings)
    assert (row.sum_rate, row.remark) == (pytest.approx(total / 30), "")


@pytest.mark.parametrize("wrapper", [None, "frame_stack_v1", "agent_indicator_v0"])
@pytest.mark.parametrize("name", ["Hex7", "Messages"])
def test_sb3_bootstraps_at_a_time_limit_through_supersuit(name, wrapper):
    import supersuit

    cells = cbf_env.parallel_env(name, flat=True, max_cycles=5, unbounded_channels=True)
    cells = getattr(supersuit, wrapper)(cells) if wrapper else cells
    rows = supersuit.pettingzoo_env_to_vec_env_v1(cells)
    envs = supersuit.concat_vec_envs_v1(rows, 2, base_class="stable_baselines3")
    assert np.abs(envs.reset()).max() <= 80
    for step in range(1, 11):
        *_, ended, infos = envs.step(np.array([envs.action_space.sample()] * envs.num_envs))
        assert {*ended, *(info["TimeLimit.truncated"] for info in infos)} == {step % 5 == 0}


def test_supersuits_other_wrappers_are_refused_by_name():
    import supersuit

    cells = supersuit.delay_observations_v0(cbf_env.parallel_env("Hex7", flat=True), 1)
    rows = supersuit.pettingzoo_env_to_vec_env_v1(cells)
    envs = supersuit.concat_vec_envs_v1(rows, 1, base_class="stable_baselines3")
    with pytest.raises(cbf_env.InputError, match="wrapper delay_observations_v0"):
        evaluate("Hex7", model_on(envs))


def test_supersuit_keeps_an_episodes_last_reward_and_shows_the_resets_info():
    import supersuit

    plain, inner = (cbf_env.parallel_env("Hex7", flat=True, max_cycles=1) for _ in range(2))
    envs = supersuit.pettingzoo_env_to_vec_env_v1(inner)
    for env in (plain, envs):
        env.reset(seed=0)
    _, rewards, _, _, infos = envs.step(np.zeros(7, int))
    assert rewards[0] == pytest.approx(plain.step(dict.fromkeys(plain.agents, 0))[1]["bs_0"])
    assert infos[0]["user"] == -1
