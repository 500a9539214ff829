import numpy as np
import pytest

import cbf_env
import oracle
from helpers import evaluate, gaussian, make, rollout, stacked

H = gaussian(0, 4, 3, 3, 4, 2)
EVERYONE = [range(4)] * 3


def literal_choice(name, h, throughput):
    """The users that a scheduler's definition picks."""
    family = name.split("-")[-1].lower()
    lists = oracle.pruned_lists(h) if "R-" in name else EVERYONE
    sets = oracle.all_sets(lists)
    weights = np.array([1 / throughput[range(3), users] for users in sets]).T
    if name == "Max-SNR":
        return tuple(np.linalg.norm(h[b, b], axis=1).argmax() for b in range(3))
    if family == "gcsi":
        rates = np.array([oracle.rates(h, users, 100.0, "dvsinr") for users in sets]).T
        return sets[(rates * (weights if name == "PF-GCSI" else 1)).sum(axis=0).argmax()]
    g = oracle.metric_table(family, h, lists, 100.0, "dvsinr")
    if name.startswith("WP-"):
        return sets[(g * weights ** {"priced": 2, "mus2": 5}[family]).prod(axis=0).argmax()]
    scores = (np.log2(1 + 100 * g) * weights).sum(axis=0) if "PF" in name else g.prod(axis=0)
    return sets[scores.argmax()]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("O-GCSI", {"global_csi": True}),
        ("PF-GCSI", {"global_csi": True}),
        ("O-MUS2", {}),
        ("R-MUS2", {"pruned": True}),
        ("O-NSPA", {"metric": "nspa"}),
        ("R-VSINR", {"metric": "vsinr", "pruned": True}),
        ("PF-MUS2", {}),
        ("PF-R-NSPA", {"metric": "nspa", "pruned": True}),
        ("WP-MUS2", {}),
        ("WP-PRICED", {"metric": "priced"}),
        ("Max-SNR", {}),
        ("Max-SNR", {"pruned": True}),
    ],
)
def test_a_gymnasium_loop_and_evaluate_both_follow_the_definition(name, settings):
    env = make("Fair", channels=H, **settings)
    observations, _, infos = rollout(env, 4, choose=cbf_env.make_policy(name, env))
    for h, obs, info in zip(H, observations, infos, strict=False):
        assert tuple(info["users"]) == literal_choice(name, h, obs["throughput"])
    row = evaluate("Fair", name, channels=H, episode_length=4)[name]
    assert row.sum_rate == pytest.approx(stacked(infos, "rates").sum(axis=1).mean())


@pytest.mark.parametrize(
    ("name", "env_name", "weights"),
    [
        ("C-MUS2", "Interference", (-0.77, -0.55, 0, 0, 0.075)),
        ("C-MUS2", "Backhaul", (-1.9, -4.7, 6.7, 1.45, 0.013)),
        ("C-MUS2", "Stale", (-1.75, -1, 0, 0.8, 0.03)),
        ("WP-C-MUS2", "Fair", (-0.77, -0.55, 0, 0, 0.075)),
    ],
)
def test_the_centred_rule_follows_its_definition(name, env_name, weights):
    env, sets = make(env_name, n_users=4), np.array(oracle.all_sets(EVERYONE))
    observations, _, infos = rollout(env, 10, choose=cbf_env.make_policy(name, env))
    same = sets[:, None] == sets
    for obs, info in zip(observations, infos, strict=False):
        scores = np.zeros(len(sets))
        for b, c, d in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
            x, shared = obs["metrics"][b], [[b], [c], [d], [c, d], [b, c], [b, d]]
            means = [[x[row].mean() for row in same[..., cells].all(axis=2)] for cells in shared]
            y = x + np.take(weights, [0, 1, 1, 2, 3, 3]) @ means
            scores += (y - y.mean()) - weights[4] * (y - y.mean()) ** 2
            scores -= 1.2 * np.log(obs["throughput"][b, sets[:, b]]) if "WP" in name else 0
        served = sets.tolist().index(info["users"].tolist())
        assert scores[served] == pytest.approx(scores.max(), abs=1e-3)


def test_a_weighted_product_of_priced_reports_is_as_fair_as_true_rates():
    priced, true = evaluate("Fair", ["WP-PRICED", "PF-GCSI"], slots=6000, seed=1, optimum=False)
    assert priced.geometric_mean_rate > true.geometric_mean_rate - 0.003


def test_the_floors():
    env = make(n_users=3, episode_length=102)
    policy = cbf_env.make_policy("Round-Robin", env)
    for _ in range(2):  # the second episode starts afresh
        users = stacked(rollout(env, 4, choose=policy)[2], "users")
        assert users.tolist() == [[0] * 3, [1] * 3, [2] * 3, [0] * 3]
    policy = cbf_env.make_policy("Random", env)
    first, again = (stacked(rollout(env, 100, choose=policy)[2], "users") for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert len(np.unique(first, axis=0)) > 22


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("R-NSPA", {}, "Make it with metric='nspa', pruned=True"),
        ("O-MUS", {"pruned": True}, "pruned=False"),
        ("O-GCSI", {}, "global_csi=True"),
        ("O-MUS2", {}, "n_antennas < n_bs"),
        ("PF-MUS", {}, "proportional_fair"),
        ("O-MUSS", {}, "Did you mean 'O-MUS'"),
    ],
)
def test_a_scheduler_says_what_the_env_lacks(name, settings, message):
    with pytest.raises(cbf_env.InputError, match=message):
        cbf_env.make_policy(name, make(**settings))


@pytest.mark.parametrize(
    ("env_name", "name"), [("Fair", "WP-PRICED"), ("Fair", "WP-C-MUS2"), ("Interference", "C-MUS2")]
)
def test_all_zero_users_do_not_draw_a_rule(env_name, name):
    channels = gaussian(0, 600, 3, 3, 4, 2)
    padded = np.concatenate([channels, np.zeros((600, 3, 3, 1, 2))], axis=3)
    plain, found = (evaluate(env_name, name, channels=h)[name] for h in (channels, padded))
    assert found.score > 0.99 * plain.score
