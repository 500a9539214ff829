import numpy as np
import pytest

import oracle
from cbf_env.arrays import with_silence
from cbf_env.radio.candidates import chosen_users, full_lists
from cbf_env.radio.optimum import optimal_users
from cbf_env.radio.quantiser import nearest_codewords
from cbf_env.radio.rates import best_set, set_rates
from cbf_env.radio.swap_reports import fill_swap_reports
from cbf_env.radio.table_reports import fill_reports
from cbf_env.reporting.channels import codebook
from cbf_env.reporting.table import pruned_lists
from helpers import as_complex, gaussian, make_vec, slow

SIZES = [(n_bs, n_antennas) for n_bs in range(2, 6) for n_antennas in range(1, 9)]


def precoders(n_bs, n_antennas):
    return ["dvsinr", "dzf"] if n_antennas >= n_bs else ["dvsinr"]


def metrics(n_bs, n_antennas):
    return ["mus" if n_antennas >= n_bs else "mus2", "vsinr", "snr", "priced"] + ["nspa"] * (
        n_antennas > 1
    )


def reports(channels, lists, metric, snr, precoder):
    n_bs, n_listed = lists.shape
    out = np.empty((1, n_bs, n_listed**n_bs), np.float32)
    fill_reports(channels[None], lists[None], metric, snr, precoder, out)
    return out[0]


def uncapped(weights):
    return np.stack([weights, np.full_like(weights, np.inf)], axis=-1)


def swaps(channels, base, metric, snr, precoder):
    out = np.empty((1, *channels.shape[:3]), np.float32)
    fill_swap_reports(channels[None], np.array([base]), metric, snr, precoder, out)
    return out[0]


def check_logs(logs, expected, metric, channels):
    # Reports stop at e^-80, and NSPA takes sin² below 1e-14 for zero.
    floor = 1e-34 + (metric == "nspa") * 1e-13 * np.abs(channels).max() ** 2
    np.testing.assert_allclose(np.exp(logs.astype(float)), expected, 2e-5, floor, False, metric)


def check_set(channels, snr):
    """Rates and all metrics of the one set in channels (B, B, 1, Nt)."""
    n_bs, _, _, n_antennas = channels.shape
    users = np.zeros(n_bs, np.int64)
    for precoder in precoders(n_bs, n_antennas):
        rates = set_rates(channels[None], None, users[None], snr, precoder)[0]
        expected = oracle.rates(channels, users, snr, precoder)
        np.testing.assert_allclose(rates, expected, rtol=0, atol=1e-6, equal_nan=False)
        for metric in metrics(n_bs, n_antennas):
            logs = reports(channels, users[:, None], metric, snr, precoder)
            expected = oracle.metric_table(metric, channels, users[:, None], snr, precoder)
            check_logs(logs, expected, metric, channels)
            # The same set as one swap away from a base set, for the swaps of cell 1.
            other = np.concatenate([channels, np.roll(channels, 1, axis=0)], axis=2)
            logs = swaps(other, np.eye(n_bs, dtype=int)[1], metric, snr, precoder)
            check_logs(logs[:, 1, :1], expected, metric, channels)


@pytest.mark.parametrize(
    ("n_bs", "n_antennas"), [slow(*size) if size[1] > size[0] + 1 else size for size in SIZES]
)
def test_random_channels_from_minus_20_to_60_db(n_bs, n_antennas):
    for seed, snr_db in enumerate((-20, 0, 20, 40, 60)):
        check_set(gaussian(seed, n_bs, n_bs, 1, n_antennas), 10 ** (snr_db / 10))


def zero_own(h):
    h[0, 0] = 0


def zero_interferer(h):
    h[0, 1] = 0


def dead_user(h):
    h[:, 1] = 0


def all_zero(h):
    h[:] = 0


def own_along_interferer(h):
    h[0, 0] = (0.3 - 1.1j) * h[0, 1]


def collinear_interferers(h):
    h[0, -1] = (0.7 + 0.2j) * h[0, 1]


def all_collinear(h):
    h[:] = h[:, :1] * gaussian(9, *h.shape[:3], 1)


def collinear_in_single_precision(h):
    own_along_interferer(h)
    h[:] = h.astype(np.complex64)


def one_weak_interferer(h):
    h[:, 1] *= 1e-5


DEFECTS = [
    zero_own,
    zero_interferer,
    dead_user,
    all_zero,
    own_along_interferer,
    collinear_interferers,
    all_collinear,
    collinear_in_single_precision,
    one_weak_interferer,
]


@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.parametrize(
    ("n_bs", "n_antennas"), [(2, 1), (2, 2), (3, 2), (3, 3), (4, 2), (5, 3), (5, 6), (7, 2), (7, 4)]
)
def test_degenerate_channels(defect, n_bs, n_antennas):
    channels = gaussian(1, n_bs, n_bs, 1, n_antennas)
    defect(channels)
    for snr in (0.01, 1e6):
        check_set(channels, snr)
    check_set(channels * 1e-6, 100 * 1e12)


@pytest.mark.parametrize(
    ("n_bs", "n_users", "n_antennas"), [(2, 19, 2), (3, 5, 2), (3, 4, 3), (4, 3, 2)]
)
def test_whole_tables_are_in_c_order(n_bs, n_users, n_antennas):
    channels = gaussian(2, n_bs, n_bs, n_users, n_antennas)
    channels[0, 1, 1] = 0  # a degenerate lane must not disturb its neighbours
    lists = full_lists(1, n_bs, n_users)[0]
    for metric in metrics(n_bs, n_antennas):
        expected = oracle.metric_table(metric, channels, lists, 10.0, "dvsinr")
        found = reports(channels, lists, metric, 10.0, "dvsinr")
        np.testing.assert_allclose(found, np.log(expected), atol=1e-5)


@pytest.mark.parametrize(("precoder", "n_antennas"), [("dzf", 3), ("dvsinr", 2)])
@pytest.mark.parametrize("error", [0, 0.3])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_search_finds_the_oracles_best_set(precoder, n_antennas, error, weighted):
    true = gaussian(3, 3, 3, 5, n_antennas)
    estimate = true + error * gaussian(4, *true.shape) if error else None
    weights = np.random.default_rng(5).random((3, 5)) if weighted else np.ones((3, 5))
    sets = oracle.all_sets([range(5)] * 3)
    table = np.array([oracle.rates(true, users, 30.0, precoder, estimate) for users in sets])
    best = np.argmax(
        [weights[range(3), users] @ row for users, row in zip(sets, table, strict=True)]
    )
    known = None if estimate is None else estimate[None]
    users, rates = optimal_users(
        true[None], known, 30.0, precoder, uncapped(weights[None]) if weighted else None
    )
    assert tuple(users[0]) == sets[best]
    np.testing.assert_allclose(rates[0], table[best], atol=1e-9)


@pytest.mark.parametrize(("precoder", "n_antennas"), [("dzf", 3), ("dvsinr", 2), ("dvsinr", 4)])
@pytest.mark.parametrize("weighted", [False, True])
def test_dropping_hopeless_users_keeps_the_optimum(precoder, n_antennas, weighted):
    true = gaussian(6, 60, 3, 3, 20, n_antennas) * np.exp(gaussian(7, 60, 3, 3, 20, 1).real)
    weights = np.random.default_rng(8).random((60, 3, 20, 2)) * [1, 9] if weighted else None
    best, expected = best_set(true, None, full_lists(60, 3, 20), 10.0, precoder, weights)
    users, rates = optimal_users(true, None, 10.0, precoder, weights)
    listed = np.array(np.unravel_index(best, (20,) * 3)).T
    if weighted:  # caps make ties
        found, wanted = (weights[np.arange(60)[:, None], range(3), u] for u in (users, listed))
        rates = (found[..., 0] * np.minimum(rates, found[..., 1])).sum(axis=1)
        expected = (wanted[..., 0] * np.minimum(expected, wanted[..., 1])).sum(axis=1)
    else:
        np.testing.assert_array_equal(users, listed)
    np.testing.assert_allclose(rates, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("n_bs", "n_users", "n_antennas"), [(2, 19, 2), (3, 5, 3), (5, 17, 1), (7, 3, 2), (19, 2, 2)]
)
def test_every_swap(n_bs, n_users, n_antennas):
    channels = gaussian(2, n_bs, n_bs, n_users, n_antennas)
    channels[0, 1, 1] = 0
    base = np.random.default_rng(0).integers(n_users, size=n_bs)
    for metric in metrics(n_bs, n_antennas):
        stations = sorted({0, n_bs // 2, n_bs - 1})
        expected = oracle.swap_table(metric, channels, base, 10.0, "dvsinr", stations)
        found = swaps(channels, base, metric, 10.0, "dvsinr")[stations]
        np.testing.assert_allclose(found, np.log(expected), atol=1e-5, err_msg=metric)


def test_repeats_in_a_list_get_the_reports_of_their_first_mention():
    channels = gaussian(0, 4, 5, 5, 3, 3)
    lists, tables = pruned_lists(channels), np.empty((2, 4, 5, 4**5), np.float32)
    for metric in metrics(5, 3):
        for repeats in (False, True):
            fill_reports(channels, lists, metric, 10.0, "dvsinr", tables[int(repeats)], repeats)
        np.testing.assert_allclose(*tables, atol=1e-6)


def test_pruned_lists():
    channels = gaussian(9, 5, 3, 3, 12, 4)
    assert pruned_lists(channels).tolist() == [oracle.pruned_lists(slot) for slot in channels]


def test_the_search_does_not_overflow_at_250_db():
    channels = np.zeros((1, 13, 13, 2, 13), complex)
    channels[0, range(13), range(13), :, 0] = [1, 2]  # no interference, and user 1 is stronger
    assert optimal_users(channels, None, 1e25, "dzf")[0].tolist() == [[1] * 13]


@pytest.mark.parametrize("n_antennas", [2, 8])
def test_the_shortcut_for_networks_is_accurate_up_to_where_it_gives_way(n_antennas):
    channels = gaussian(3, 6, 6, 2, n_antennas) * 10 ** -np.abs(gaussian(4, 6, 6, 2, 1))
    channels[0, 1, 1] = channels[0, 0, 0]
    channels[1, 2:] = channels[1, :1] * gaussian(5, 4, 2, 1)
    base = [0] * 6
    for snr in 10.0 ** np.arange(4, 10):
        expected = oracle.swap_table("vsinr", channels, base, snr, "dvsinr", [0, 1])
        check_logs(swaps(channels, base, "vsinr", snr, "dvsinr")[:2], expected, "vsinr", channels)
        rates = set_rates(channels[None], None, np.array([base]), snr, "dvsinr")[0]
        np.testing.assert_allclose(rates, oracle.rates(channels, base, snr, "dvsinr"), atol=1e-6)


@pytest.mark.parametrize(
    ("n_bs", "n_antennas", "precoder"), [(3, 3, "dzf"), (3, 2, "dvsinr"), (7, 2, "dvsinr")]
)
@pytest.mark.parametrize("has_error", [False, True])
def test_the_rates_of_several_sets_in_each_slot(n_bs, n_antennas, precoder, has_error):
    true, error = gaussian(0, 2, 2, n_bs, n_bs, 3, n_antennas)
    true[1, 0, :, 0] = 0
    known = true + 0.3 * error * has_error
    sets = np.random.default_rng(0).integers(3, size=(2, 5, n_bs))
    rates = set_rates(true, known if has_error else None, sets, 100.0, precoder)
    for slot, index in np.ndindex(2, 5):
        expected = oracle.rates(true[slot], sets[slot, index], 100.0, precoder, known[slot])
        np.testing.assert_allclose(rates[slot, index], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("n_bs", "n_users", "error"), [(7, 3, 0.0), (7, 2, 0.3), (9, 2, 0.0)])
@pytest.mark.parametrize("snr_db", [-10, 33, 75, 140])
def test_the_search_for_two_antennas_finds_the_general_ones_set(n_bs, n_users, error, snr_db):
    shape = (19, n_bs, n_bs, n_users, 2)  # more than one group of lanes
    true = gaussian(0, *shape) * abs(gaussian(1, *shape[:4], 1)) ** 2
    true[:, :, 1:, -1] = 0  # silence, in all cells but one
    true[::3, :, 0, 0], true[1::3, 2, 2, 0] = 0, 0  # an absent user, and one whom only others reach
    known = true * (1 + error * gaussian(2, *shape)) if error else None
    radio = 10 ** (snr_db / 10), "dvsinr"
    users, rates = optimal_users(true, known, *radio)
    expected = best_set(true, known, full_lists(19, n_bs, n_users), *radio)[1]
    np.testing.assert_allclose(rates.sum(axis=1), expected.sum(axis=1), rtol=1e-7)
    literal = oracle.rates(true[-1], users[-1], *radio, None if known is None else known[-1])
    np.testing.assert_allclose(rates[-1], literal, atol=1e-6)


def test_dropping_sets_by_their_bound_loses_no_optimum_on_muting():
    env = make_vec("Muting", 20, global_csi=True)
    true = with_silence(as_complex(env.reset(seed=0)[0]["channels"]), 5)
    radio, lists = (env.unwrapped.scenario.snr, "dvsinr"), full_lists(20, 7, 5)
    expected = chosen_users(lists, best_set(true, None, lists, *radio)[0])
    np.testing.assert_array_equal(optimal_users(true, None, *radio)[0], expected)


@pytest.mark.parametrize(("metric", "n_antennas"), [("vsinr", 2), ("vsinr", 3), ("priced", 2)])
def test_a_slots_swaps_do_not_depend_on_the_slots_that_share_its_lanes(metric, n_antennas):
    channels = gaussian(0, 7, 5, 5, 3, n_antennas)
    channels[3] *= 1e6  # This one is handed back, and its neighbours are not.
    bases = np.random.default_rng(0).integers(3, size=(7, 5))
    together = np.empty((7, 5, 5, 3), np.float32)
    fill_swap_reports(channels, bases, metric, 10.0, "dvsinr", together)
    alone = [swaps(*slot, metric, 10.0, "dvsinr") for slot in zip(channels, bases, strict=True)]
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize("n_antennas", [2, 3])
def test_the_nearest_codeword(n_antennas):
    vectors, words = gaussian(0, 301, n_antennas), codebook(n_antennas, 8)
    vectors[7], vectors[8, 0], vectors[9, 1] = 0, 0, 0
    expected = np.abs(vectors @ words.conj().T).argmax(axis=1)
    np.testing.assert_array_equal(nearest_codewords(vectors, words), expected)
