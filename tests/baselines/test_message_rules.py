"""Our stations. Their scores on the suite are held by the shipped results."""

import itertools

import numpy as np
import pytest

import cbf_env
import oracle
from cbf_baselines.messages.ballot import Odds, likeliest_sets
from cbf_baselines.messages.correction_code import CorrectionCode
from cbf_env.evaluation.plan import make_plan
from cbf_env.kit.experiments import make_task
from cbf_env.leaderboard.isolation import budget_fault, to_be_checked
from cbf_env.schedulers.registry import load_entries
from helpers import evaluate, gaussian, make, slow

RULES = ["Ballot", "Shortlist", "Take-Turns", "Shared-Picture", "Best-Reply"]


def played(rule, channels, heard=None, **settings):
    """Each step's action (B, 1 + M). With `heard`, the other BSs' actions are taken from that."""
    env = make("Messages", **settings)
    policy, actions = cbf_env.make_policy(rule, env), []
    obs, _ = env.reset(seed=0, options={"channels": channels})
    for step in range(len(channels) * env.unwrapped.scenario.steps_per_slot):
        actions.append(policy(obs).reshape(3, -1))
        sent = actions[-1] if heard is None else np.vstack([actions[-1][:1], heard[step][1:]])
        obs, *_ = env.step(sent.ravel())
    return np.array(actions)


@pytest.mark.parametrize("rule", [*RULES[:4], "Learned"])
def test_other_stations_channels_reach_one_only_through_its_inbox(rule):
    budget = {"message_rounds": 1, "message_bits": 40} if rule in RULES[2:] else {}
    channels = gaussian(0, 12, 3, 3, 10, 2)
    changed = np.concatenate([channels[:, :1], gaussian(1, 12, 2, 3, 10, 2)], axis=1)
    before, after = played(rule, channels, **budget), played(rule, changed, **budget)
    assert (before[0, 0] == after[0, 0]).all()  # BS 0's first message
    assert (before[:, 0, 0] != after[:, 0, 0]).any()  # its picks
    assert (played(rule, changed, before, **budget)[:, 0] == before[:, 0]).all()


def literal_shortlist(h):
    """docs/messages.md at 4 × 10 bits."""
    table = np.log(oracle.metric_table("priced", h, [range(6)] * 3, 100.0, "dvsinr"))
    table = table.reshape(3, 6, 6, 6)

    def soft(bs, lists, hope):
        return hope * np.log(sum(np.exp(table[bs][s] / hope) for s in itertools.product(*lists)))

    def with_user(lists, cell, user):
        return [[user] if other == cell else own for other, own in enumerate(lists)]

    everyone = [range(6)] * 3
    worth = [[soft(b, with_user(everyone, b, user), 1) for user in range(6)] for b in range(3)]
    lists = [sorted(np.argsort(own)[-5:]) for own in worth]
    for cell, hope, step in ((0, 1.4, 0.7), (1, 2.5, 1.0), (2, 1.0, 1.2)):
        values = [[soft(b, with_user(lists, cell, u), hope) for u in lists[cell]] for b in range(3)]
        below = np.max(values, axis=1, keepdims=True) - values
        levels = np.minimum(np.round(below / step), 3)
        lost = step * np.where(levels == 3, 3.4, levels)
        if cell == 2:
            lost[2] = below[2]
        lists = with_user(lists, cell, lists[cell][lost.sum(axis=0).round(6).argmin()])
    return [own[0] for own in lists]


def test_shortlist_is_what_the_manual_says():
    channels = gaussian(0, 4, 3, 3, 6, 2).astype("c8").astype(complex)
    picks = played("Shortlist", channels, n_users=6)[4::5, :, 0]
    assert picks.tolist() == [literal_shortlist(h) for h in channels]


def test_the_likeliest_sets_are_those_of_a_full_search():
    logs = np.random.default_rng(0).normal(size=(5, 4, 6))
    for own, found in zip(logs, likeliest_sets(logs, 30), strict=True):
        every = itertools.product(range(6), repeat=4)
        best = sorted(every, key=lambda users, own=own: -own[range(4), users].sum())[:30]
        assert list(map(tuple, found)) == best


def test_sets_are_alike_if_they_differ_in_one_cell_alone():
    sets = np.random.default_rng(0).integers(3, size=(2, 40, 4))
    alike = Odds.among(sets).alike
    for cell in range(4):
        others = np.delete(sets, cell, axis=2)
        same = (others[:, :, None] == others[:, None]).all(axis=3)
        assert ((alike[:, :, None, cell] == alike[:, None, :, cell]) == same).all()


@pytest.mark.parametrize("length", [0.0, 1.0, 5.0])
def test_a_correction_leaves_about_the_error_that_it_claims(length):
    means, errors = gaussian(0, 2, 4000, 2)
    errors /= np.sqrt(np.mean(np.abs(errors) ** 2))
    means *= length / np.linalg.norm(means, axis=1, keepdims=True)
    true, code = 1j * (means + errors), CorrectionCode(2, 4)  # its phase is free
    corrected, left = code.corrected(means, code.words(means, true))
    powers = np.sum(np.abs(corrected) ** 2 + np.abs(true) ** 2, axis=1)
    missed = powers - 2 * np.abs(np.sum(corrected * true.conj(), axis=1))
    assert 0.1 < left.mean() < 0.35  # of the error's variance
    assert missed.mean() / 1.5 == pytest.approx(left.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("name", "rule", "silent", "budgets"),
    [
        ("Messages", "Ballot", "Max-SNR", [3, 10, 40]),
        ("Messages", "Shortlist", "Max-SNR", [3, 10, 100]),
        ("Hex7Messages", "Take-Turns", "Best-Reply", [20, 100]),
        slow("Hex7Messages", "Shared-Picture", "Best-Reply", [12, 40, 400]),
    ],
)
def test_more_bits_give_more_rate(name, rule, silent, budgets):
    how = {"slots": 500, "episode_length": 25, "seed": 1, "optimum": False}
    rates = [evaluate(name, rule, message_bits=bits, **how)[rule].sum_rate for bits in budgets]
    rates.insert(0, evaluate(name, silent, **how)[silent].sum_rate)
    assert (np.diff(rates) > 0.015 * rates[0]).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"message_rounds": 1, "message_bits": 1},
        {"message_rounds": 16, "message_bits": 4096},
        {"message_rounds": 7, "message_bits": 13, "n_bs": 6, "n_users": 3},
        {"n_users": 1},
        {"n_users": 300, "n_bs": 2, "n_antennas": 1},
        {"n_antennas": 6, "precoder": "dzf", "csi_error": 0.1},
        {"layout": "hexagons", "n_bs": 19, "objective": "proportional_fair"},
        {"objective": "deadline", "message_bits": 70},
        {"channels": gaussian(0, 4, 3, 3, 5, 2) * (np.arange(5) > 1)[:, None]},
    ],
    ids=lambda settings: ",".join(settings),
)
def test_they_play_any_size_within_any_budget(settings):
    result = evaluate("Messages", RULES, slots=4, episode_length=4, optimum=False, **settings)
    budget = result.scenario["message_rounds"] * result.scenario["message_bits"]
    for row in result:
        assert row.error is None
        assert row.backhaul_bits <= budget


@pytest.mark.parametrize(
    ("name", "rules"),
    [("Hex7", ["Max-SNR", "Max-SINR", "Round-Robin"]), ("Traffic", ["Max-SNR"])],
)
def test_rules_that_send_nothing_choose_as_they_do_elsewhere(name, rules):
    how = {"slots": 200, "optimum": False}
    stations = evaluate(name, rules, reporting="messages", **how)
    for row in evaluate(name, rules, **how):
        own = stations[row.scheduler]
        assert (own.reporting, own.backhaul_bits) == ("messages", 0)
        assert own.sum_rate == pytest.approx(row.sum_rate)


@pytest.mark.parametrize("rule", [*RULES, "Learned"])
def test_they_pass_the_check_that_users_stations_get(rule, monkeypatch):
    monkeypatch.setattr("cbf_env.leaderboard.isolation.in_new_processes", itertools.starmap)
    task = make_task("Hex7Messages", {"episode_length": 3, "message_bits": 100})
    plan = make_plan(task, load_entries({"Mine": rule}), 12, 1, optimum=False)
    assert budget_fault(plan, to_be_checked(plan)["Mine"]) is None
