import numpy as np
import pytest

import cbf_env
import oracle
from cbf_env.radio import local_search
from cbf_env.radio.local_search import searched_users
from helpers import as_complex, evaluate, gaussian, make, rollout


def test_the_local_search_is_near_the_exact_optimum():
    result = evaluate("Hex7", "LS-GCSI", n_users=6, slots=60, episode_length=1, seed=1)
    assert 99.5 < result["LS-GCSI"].percent_of_optimum <= 100


@pytest.mark.parametrize(("precoder", "n_antennas"), [("dvsinr", 2), ("dvsinr", 3), ("dzf", 4)])
@pytest.mark.parametrize("weighted", [False, True])
def test_no_move_improves_on_the_local_search(precoder, n_antennas, weighted):
    true, rng = gaussian(0, 3, 3, 18, n_antennas), np.random.default_rng(0)
    true[:, 1, 2] = 0
    known = true + 0.2 * gaussian(1, *true.shape)
    pairs = rng.random((3, 18, 2)) * [1, 9] if weighted else np.tile([1.0, np.inf], (3, 18, 1))
    given = pairs[None] if weighted else None
    (users,) = searched_users(true[None], known[None], 30.0, precoder, rng, given, n_kicks=1)

    def score(users):
        weights, caps = pairs[range(3), users].T
        return weights @ np.minimum(oracle.rates(true, users, 30.0, precoder, known), caps)

    moves = [score(oracle.swapped(users, cell, user)) for cell, user in np.ndindex(3, 18)]
    assert max(moves) == pytest.approx(score(users), rel=1e-8)


@pytest.mark.parametrize("snr_db", [0, 35, 55])
def test_the_local_search_takes_the_same_path_with_its_form_for_two_antennas(snr_db, monkeypatch):
    true = gaussian(0, 8, 9, 9, 18, 2) * abs(gaussian(1, 8, 9, 9, 18, 1))
    true[:, :, :, -1] = 0  # silence
    known = true * (1 + 0.1 * gaussian(2, *true.shape))

    def found():
        radio = 10 ** (snr_db / 10), "dvsinr"
        return searched_users(true, known, *radio, np.random.default_rng(0), n_kicks=3)

    quickly = found()
    monkeypatch.setattr(local_search, "_STRONGEST", 0.0)
    np.testing.assert_array_equal(quickly, found())


def test_a_network_is_measured_against_the_best_known_and_never_an_optimum():
    result = evaluate("Hex7", slots=2000, episode_length=20, seed=1)
    assert (result.optimum_samples, result["S-VSINR"].percent_of_optimum) == (None, None)
    assert "% of best known" in str(result)
    # From a separate prototype; the allowance is both runs' sampling error.
    assert result["LS-GCSI"].sum_rate / 7 == pytest.approx(4.80, abs=0.12)
    for name, percent in {"Max-SNR": 66.6, "Max-SINR": 79.2, "S-VSINR": 91.4}.items():
        assert result[name].percent_of_best_known == pytest.approx(percent, abs=2)
    assert [row.scheduler for row in result][:2] == ["LS-GCSI", "Q12-CSI"]
    assert (result["Max-SINR"].sees, result["Max-SINR"].backhaul_bits) == ("nothing", 0)


@pytest.mark.parametrize("name", ["Max-SINR", "PF-SINR"])
def test_uncoordinated_rules_follow_their_definition(name):
    env = make("Hex7", objective="proportional_fair", global_csi=True)
    observations, _, infos = rollout(env, 5, choose=cbf_env.make_policy(name, env))
    for obs, info in zip(observations, infos, strict=False):
        h, gains, snr = as_complex(obs["channels"]), np.exp(obs["gains"]), 10**1.32
        for b in range(7):
            sinr = (
                snr
                * np.sum(abs(h[b, b]) ** 2, axis=1)
                / (1 + snr * np.delete(gains[:, b], b, 0).sum(0))
            )
            scores = sinr if name == "Max-SINR" else np.log2(1 + sinr) / obs["throughput"][b]
            assert info["users"][b] == scores.argmax()


def test_the_swap_rule_makes_swaps_that_do_not_overlap_and_one_of_those_that_do():
    env = make("Hex7", n_users=2)
    policy, (obs, _) = cbf_env.make_policy("S-VSINR", env), env.reset(seed=0)
    obs["base"], obs["metrics"] = (
        np.eye(2, dtype=np.float32)[[0] * 7],
        np.zeros((7, 7, 2), np.float32),
    )
    for bs, cell, change in [(0, 0, 3.0), (1, 1, 1.0), (0, 2, 2.0), (2, 2, -1.0), (3, 3, -0.1)]:
        obs["metrics"][bs, cell, 1] = change
    assert policy(obs)[:4].tolist() == [1, 1, 0, 0]


def test_proportional_fair_rules_on_a_network():
    result = evaluate("Hex7", objective="proportional_fair", slots=500, seed=1)
    for order in (["PF-GCSI", "PF-S-VSINR", "S-VSINR"], ["PF-GCSI", "PF-SINR", "Max-SINR"]):
        assert [row.scheduler for row in result if row.scheduler in order] == order


@pytest.mark.parametrize(
    ("name", "least"), [("Interference", 98.8), ("Dense", 96), ("DZF", 100 - 1e-4)]
)
def test_pricing_leakage(name, least):
    assert evaluate(name, "O-PRICED", slots=2000, seed=1)["O-PRICED"].percent_of_optimum > least
