import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from cbf_agents import CandidatePolicy, GraphPolicy, QueuePolicy
from cbf_agents.networks.graph import _Messages
from cbf_agents.networks.memory import KEY, ReportMemory
from cbf_env import InputError, make_policy
from helpers import make, rollout


def policy_for(space):
    torch.manual_seed(0)
    policy = CandidatePolicy(space, spaces.Discrete(space["metrics"].shape[1]), lambda _: 0.0)
    torch.nn.init.normal_(policy.network.head, std=0.05)
    return policy


def probabilities(policy, obs, mask=None):
    with torch.no_grad():
        return (
            policy.get_distribution(policy.obs_to_tensor(obs)[0], mask)
            .distribution.probs[0]
            .numpy()
        )


def test_it_starts_uniform():
    env = make()
    policy = CandidatePolicy(env.observation_space, env.action_space, lambda _: 0.0)
    np.testing.assert_allclose(probabilities(policy, env.reset(seed=0)[0]), 0.001, rtol=1e-5)


@pytest.mark.parametrize("n_bs", [2, 3, 5])
def test_renumbering_users_only_renumbers_the_scores(n_bs):
    rng, grid = np.random.default_rng(0), (3,) * n_bs
    shapes = {
        "metrics": (n_bs, 3**n_bs),
        "throughput": (n_bs, 3),
        "queues": (n_bs, 3),
        "load": (2,),
    }
    policy = policy_for(
        spaces.Dict({key: spaces.Box(-9, 9, shape) for key, shape in shapes.items()})
    )
    obs = {key: rng.uniform(0.1, 4, shape).astype(np.float32) for key, shape in shapes.items()}
    orders = np.array([np.roll(range(3), 1 + cell % 2) for cell in range(n_bs)])
    old = np.arange(3**n_bs).reshape(grid)[np.ix_(*orders)].ravel()
    renumbered = obs | {"metrics": obs["metrics"][:, old]}
    renumbered |= {key: np.take_along_axis(obs[key], orders, 1) for key in ("throughput", "queues")}
    before = probabilities(policy, obs)
    np.testing.assert_allclose(probabilities(policy, renumbered), before[old], rtol=1e-4)
    for key in shapes:  # every key is really used
        assert not np.allclose(probabilities(policy, obs | {key: obs[key] * 2}), before, rtol=1e-4)


def test_the_parameter_count_does_not_depend_on_k():
    policies = [policy_for(make("Fair", n_users=k).observation_space) for k in (2, 3, 20)]
    assert len({sum(p.numel() for p in policy.parameters()) for policy in policies}) == 1


def test_masked_repeats_have_no_probability_and_no_influence():
    env = make("Fair", pruned=True)
    policy, (obs, _) = policy_for(env.observation_space), env.reset(seed=0)
    mask = env.unwrapped.action_masks()
    before = probabilities(policy, obs, mask)
    assert 0 < mask.sum() < mask.size
    assert before[~mask].sum() == 0
    obs["metrics"][:, ~mask] = 5
    np.testing.assert_allclose(probabilities(policy, obs, mask), before, rtol=1e-5)


def test_the_sampled_gradients_average_to_the_exact_ones():
    env = make("Interference", n_users=5)
    policy = policy_for(env.observation_space)
    one = policy.obs_to_tensor(env.reset(seed=0)[0])[0]
    exact = policy.get_distribution(one)
    many = {"metrics": one["metrics"].expand(2000, -1, -1)}
    _, log_probability, entropy = policy.evaluate_actions(many, torch.full((2000,), 7))

    def gradient(value):
        weight = policy.network.hidden[0].weight
        return torch.autograd.grad(value.mean(), weight, retain_graph=True)[0]

    for sampled, true in [
        (log_probability, exact.log_prob(torch.tensor([7]))),
        (entropy, exact.entropy()),
    ]:
        assert sampled[0].item() == pytest.approx(true.item(), abs=1e-4)
        assert (gradient(sampled) - gradient(true)).norm() < 0.03 * gradient(true).norm()


def test_memory_is_each_episodes_mean():
    memory = ReportMemory(2)
    for value, starting in [(1, None), (2, None), (6, np.array([False, True]))]:
        obs = memory.add({"metrics": np.full((2, 1, 1), value, np.float32)}, starting)
    assert obs[KEY].ravel().tolist() == [3, 6]


def randomised(kind, env):
    torch.manual_seed(0)
    policy = kind(env.observation_space, env.action_space, lambda _: 0.0)
    for parameter in policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    return policy


def logits(policy, obs):
    with torch.no_grad():
        return policy.network.logits(policy.obs_to_tensor(obs)[0], None)[0].numpy()


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "deadline"])
def test_renumbering_cells_or_users_only_renumbers_the_graphs_output(objective):
    env, rng = make("Hex7", objective=objective), np.random.default_rng(0)
    policy, obs = randomised(GraphPolicy, env), rollout(env, 9, choose=lambda _: [0] * 7)[0][-1]
    cells, users = rng.permutation(7)[:, None], rng.permuted(np.tile(range(10), (7, 1)), axis=1)
    renumbered = {
        key: value[cells[:, 0]][:, cells, users]
        if key in ("metrics", "gains")
        else value[cells, users]
        for key, value in obs.items()
    }
    before = logits(policy, obs)
    assert before.std() > 0.1
    np.testing.assert_allclose(logits(policy, renumbered), before[cells, users], atol=1e-3)


def test_the_graphs_size_depends_on_neither_b_nor_k_and_it_starts_uniform():
    envs = [make("Hex7", n_bs=n_bs, n_users=n_users) for n_bs, n_users in ((7, 10), (19, 3))]
    policies = [GraphPolicy(env.observation_space, env.action_space, lambda _: 0.0) for env in envs]
    assert len({sum(p.numel() for p in policy.parameters()) for policy in policies}) == 1
    assert not logits(policies[0], envs[0].reset(seed=0)[0]).any()


def test_the_messages_gradient_is_that_of_the_plain_formula():
    torch.manual_seed(0)
    weight, inputs = torch.randn(4, 3, requires_grad=True), torch.randn(40, 3, 5, 100)
    outputs = (
        _Messages.apply(weight, inputs),
        torch.einsum("hf,nfbm->nhbm", weight, inputs).relu().sum(2),
    )
    torch.testing.assert_close(*outputs)
    own, plain = (torch.autograd.grad(output.sin().sum(), weight)[0] for output in outputs)
    torch.testing.assert_close(own, plain, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("pruned", [False, True])
def test_the_queue_policy_scores_exactly_the_sets_that_the_env_does_not_mask(pruned):
    env = make("Traffic", pruned=pruned)
    obs = rollout(env, 9)[0][-1]
    scored = logits(randomised(QueuePolicy, env), obs) > -1e7
    np.testing.assert_array_equal(scored, env.unwrapped.action_masks())


@pytest.mark.parametrize(
    ("name", "kind"),
    [("Interference", CandidatePolicy), ("Hex7", GraphPolicy), ("Traffic", QueuePolicy)],
)
def test_a_flattened_or_stacked_observation_gets_a_clear_message(name, kind):
    for env in (FlattenObservation(make(name)), FrameStackObservation(make(name), 2)):
        obs, _ = env.reset(seed=0)
        with pytest.raises(InputError, match="flattened"):
            kind(env.observation_space, env.action_space, lambda _: 0.0)
        if isinstance(env, FlattenObservation):  # to `predict`, a stack is a batch
            with pytest.raises(InputError, match="flattened"):
                randomised(kind, env.unwrapped).predict(obs)
        with pytest.raises(InputError, match="flattened"):
            make_policy("S-VSINR" if name == "Hex7" else lambda obs: 0, env)(obs)
