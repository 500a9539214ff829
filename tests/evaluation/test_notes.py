"""What a table leaves out, or cannot vouch for, it says."""

import pytest

import cbf_env
from cbf_env.leaderboard.ranking import rank
from helpers import IDS, evaluate, gaussian

SHORT = {"slots": 20, "episode_length": 2, "optimum": False}


@pytest.mark.parametrize("name", IDS)
def test_an_id_leaves_nothing_out_and_is_where_priced_holds(name):
    result = evaluate(name, slots=2, episode_length=2)
    assert not any("left out" in note for note in result.notes)
    assert not any(row.remark for row in result)


def test_a_default_scheduler_that_does_not_fit_is_named():
    result = evaluate("Interference", n_antennas=1, **SHORT)
    assert "O-NSPA" not in result
    assert "O-NSPA, R-NSPA were left out. The nspa metric needs n_antennas >= 2" in str(result)


def test_a_named_oracle_that_is_too_large_is_named():
    result = evaluate("Hex7", ["O-GCSI", "Max-SNR"], **SHORT)
    assert [row.scheduler for row in result] == ["Max-SNR"]
    assert result.notes[0].startswith("O-GCSI was left out.")


@pytest.mark.parametrize(
    ("name", "snr_db", "limit"),
    [("Hex7", 33.2, "up to 23"), ("Hex19", 0, "from 10"), ("Dense", 45, "up to 35")],
)
def test_priced_far_from_its_constants_loses_and_says_so(name, snr_db, limit):
    names = [f"{'S' if 'Hex' in name else 'O'}-{metric}" for metric in ("PRICED", "VSINR")]
    priced, vsinr = result = evaluate(name, names, snr_db=snr_db, slots=500, seed=1, optimum=False)
    assert priced.sum_rate < 0.98 * vsinr.sum_rate
    assert (f"hold {limit} dB" in priced.remark, vsinr.remark) == (True, "")
    assert rank([(None, result)]).track.notes == result.notes == [f"{names[0]} {priced.remark}"]


@pytest.mark.parametrize(("snr_db", "remarked"), [(135, False), (160, True)])
def test_priced_is_judged_on_imported_channels_and_not_on_their_scale(snr_db, remarked):
    channels = 1e-6 * gaussian(0, 20, 4, 4, 2, 2)
    (row,) = evaluate("Dense", "O-PRICED", channels=channels, snr_db=snr_db, **SHORT)
    assert bool(row.remark) == remarked


def test_a_sweep_prints_its_intervals():
    curves = cbf_env.sweep("snr_db", [0, 10], schedulers="Max-SNR", slots=50, progress=False)
    for point, shown in zip(curves.evaluations, curves.table().groups[0][0][1:], strict=True):
        low, high = point["Max-SNR"].sum_rate_interval
        assert shown == f"{(low + high) / 2:.2f} ± {(high - low) / 2:.2f}"


def test_a_search_that_is_left_out_for_its_size_is_named():
    result = evaluate("Interference", n_users=200, **SHORT | {"slots": 2})
    assert "Q12-CSI, Q6-CSI, Q8-CSI were left out" in str(result)
