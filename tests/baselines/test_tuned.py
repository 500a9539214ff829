import numpy as np
import pytest

import cbf_env
from cbf_baselines.reports.tuned import choose
from helpers import evaluate, make, rollout


def test_with_no_constants_it_is_the_s_rule():
    env = make("Hex7")
    rule = cbf_env.make_policy("S-VSINR", env)
    for obs in rollout(env, 20, choose=rule)[0]:
        batch = {key: value[None] for key, value in obs.items()}
        np.testing.assert_array_equal(choose(batch, np.zeros((1, 12)), 1.0)[0], rule(obs))


def test_it_beats_the_s_rule_on_other_channels_and_says_where_it_was_not_tuned():
    tuned, plain = evaluate("Hex7", ["Tuned-VSINR", "S-VSINR"], slots=2000, seed=1, optimum=False)
    assert (tuned.sum_rate > 1.01 * plain.sum_rate, tuned.remark) == (True, "")
    assert "tuned on Hex7" in evaluate("Hex7", "Tuned-VSINR", slots=2, snr_db=0).results[0].remark
    with pytest.raises(cbf_env.DoesNotFit, match="hexagons"):
        evaluate("Dense", "Tuned-VSINR")
