import itertools

import numpy as np
import pytest

import cbf_env
from cbf_baselines.power.muting import WEIGHTS, terms
from cbf_baselines.power.pair_search import best_climb, climbs
from helpers import evaluate, make_vec


def score(values, pairs, choices):
    places = np.arange(len(choices)) * values.shape[1] + choices
    return values.flat[places].sum() + sum(pairs[p] for p in itertools.combinations(places, 2))


def test_each_climb_ends_where_no_move_gains():
    rng = np.random.default_rng(0)
    values, pairs, base = (
        rng.normal(size=(6, 4, 3)),
        rng.normal(size=(6, 12, 12)),
        rng.integers(3, size=(6, 4)),
    )
    pairs = (pairs + pairs.mT) * np.kron(1 - np.eye(4), np.ones((3, 3)))
    for row, (sets, scores) in enumerate(zip(*climbs(values, pairs, base), strict=True)):
        np.testing.assert_allclose(scores, [score(values[row], pairs[row], s) for s in sets])
        for found, cell, choice in itertools.product(sets, range(4), range(3)):
            moved = np.where(np.arange(4) == cell, choice, found)
            assert (
                score(values[row], pairs[row], moved)
                <= score(values[row], pairs[row], found) + 1e-4
            )


def test_it_finds_two_swaps_that_pay_only_together():
    values, pairs = np.array([[[0.0, -1], [0, -1], [0, -1]]]), np.zeros((1, 6, 6))
    pairs[0, 1, 5] = pairs[0, 5, 1] = 3
    assert best_climb(values, pairs, np.zeros((1, 3), int)).tolist() == [[1, 0, 1]]


def test_every_term_has_a_weight():
    singles, pairs = terms(make_vec("Muting").reset(seed=0)[0], 100.0)
    assert [*singles, *pairs] == list(WEIGHTS)


def test_the_rule_leads_the_product_rule_and_needs_silence():
    rule, product = evaluate(
        "Muting", ["Mute-Pairs", "S-PRICED"], slots=1000, seed=1, optimum=False
    )
    assert rule.sum_rate > 1.02 * product.sum_rate
    assert 3 < rule.silent_bs < 5
    with pytest.raises(cbf_env.DoesNotFit, match="needs power="):
        evaluate("Hex7", "Mute-Pairs")
