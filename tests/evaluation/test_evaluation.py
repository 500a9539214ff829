import numpy as np
import pytest

import cbf_env
import oracle
from helpers import evaluate, gaussian, peak_memory, slow


@pytest.mark.parametrize(("name", "metric"), [("DZF", "MUS"), ("Interference", "MUS2")])
def test_the_default_is_every_reference_scheduler_that_applies(name, metric):
    result = evaluate(name, slots=200)
    rules = {f"{search}-{m}" for search in "OR" for m in (metric, "NSPA", "VSINR", "PRICED")}
    rules |= {"C-MUS2", "Q6-CSI", "Q8-CSI", "Q12-CSI"} if name == "Interference" else set()
    assert {row.scheduler for row in result} == rules | {
        "O-GCSI",
        "Max-SNR",
        "Random",
        "Round-Robin",
    }
    for row in result:  # 200 slots, so each sample is one slot
        assert (np.array(row.sum_rate_samples) <= np.array(result.optimum_samples) + 1e-5).all()
        assert evaluate(name, row.scheduler, slots=200).results[0].sum_rate == row.sum_rate
    assert "O-VSINR (ours)" in str(result)


def test_an_independent_implementation_agrees_on_the_means():
    # From a separate prototype at 10,000 slots; the allowance is both runs' sampling error.
    result = evaluate("Interference", ["O-GCSI", "O-MUS2", "O-NSPA", "Max-SNR"], seed=1)
    assert result["O-GCSI"].sum_rate == pytest.approx(16.68, abs=0.1)
    for name, percent in {"O-MUS2": 89.7, "O-NSPA": 77.8, "Max-SNR": 70.4}.items():
        assert result[name].percent_of_optimum == pytest.approx(percent, abs=0.7)


def test_reports_and_backhaul_are_counted():
    channels = gaussian(0, 30, 3, 3, 10, 2)
    distinct = np.mean([len(set(oracle.all_sets(oracle.pruned_lists(h)))) for h in channels])
    result = evaluate("Backhaul", channels=channels)
    costs = {row.scheduler: (row.reports_per_slot, row.backhaul_bits) for row in result}
    assert costs["R-MUS2"] == pytest.approx((distinct, 2 * distinct))
    assert (costs["O-MUS2"], costs["Max-SNR"]) == ((1000, 2000), (0, 0))
    assert costs["O-GCSI"] == (0, 3 * 10 * 2 * 64)


def test_fairness_figures():
    class InTurn:
        slot = -1

        def __call__(self, obs):
            self.slot += 1
            return [self.slot % 3] * 3

    channels = gaussian(0, 8, 3, 3, 3, 2)
    padded = np.concatenate([channels, np.zeros((8, 3, 3, 1, 2))], axis=3)  # and not counted
    (row,) = evaluate("Fair", InTurn, channels=padded, episode_length=4)
    users = np.zeros((2, 3, 3))
    for slot, h in enumerate(channels):
        user = slot % 4 % 3
        users[slot // 4, :, user] += oracle.rates(h, [user] * 3, 100.0, "dvsinr") / 4
    users = users.reshape(2, 9)
    assert row.geometric_mean_rate == pytest.approx(
        np.mean((users + 0.001).prod(axis=1) ** (1 / 9))
    )
    assert row.jain_index == pytest.approx(np.mean(users.sum(1) ** 2 / (9 * (users**2).sum(1))))
    assert row.fifth_percentile_rate == pytest.approx(np.percentile(users, 5))


def test_it_goes_on_where_the_optimum_is_out_of_reach():
    result = evaluate(n_users=1000, n_bs=7, n_antennas=2, slots=3)
    assert {row.scheduler[:2] for row in result} == {"LS", "R-", "Ma", "Ra", "Ro"}
    assert all(row.percent_of_optimum is None and row.sum_rate > 0 for row in result)
    assert "O-GCSI would search 1,000^7 sets" in str(result)


def test_silent_channels_give_zero_rates_and_no_percentages():
    with pytest.warns(UserWarning, match="zero"):
        result = evaluate(channels=np.zeros((4, 2, 2, 2, 2), complex), episode_length=1)
    assert {(row.sum_rate, row.percent_of_optimum) for row in result} == {(0, None)}


def test_memory_does_not_grow_with_slots():
    def play(slots):
        evaluate(schedulers="O-MUS", slots=slots, episode_length=10, optimum=False)

    play(10)
    assert peak_memory(play, 10_000) < 1.2 * peak_memory(play, 1000)


@pytest.mark.parametrize(
    ("name", "settings", "slots"),
    [
        slow("Interference", {}, 60),
        ("Stale", {"episode_length": 10}, 200),
        slow("Fair", {"episode_length": 10}, 200),
    ],
)
def test_intervals_cover_the_long_run_value_95_times_in_100(name, settings, slots):
    def row(seed, slots):
        return evaluate(name, "O-MUS2", n_users=2, slots=slots, seed=seed, **settings)["O-MUS2"]

    truth, runs = row(10**6, 100_000), [row(seed, slots) for seed in range(300)]
    fields = {"sum_rate": "sum_rate_interval", "percent_of_optimum": "percent_interval"}
    if name == "Fair":
        fields["geometric_mean_rate"] = "geometric_mean_interval"
    for field, interval in fields.items():
        low, high = np.array([getattr(run, interval) for run in runs]).T
        covered = np.mean((low < getattr(truth, field)) & (getattr(truth, field) < high))
        assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


def test_sweep_matches_evaluate_and_skips_what_does_not_apply(tmp_path):
    names = ["O-MUS", "O-MUS2", lambda obs: 0]
    result = cbf_env.sweep("n_antennas", [2, 3], "DVSINR", names, slots=50, progress=False)
    assert result.curve("O-MUS") == [None, evaluate(slots=50)["O-MUS"].sum_rate]
    assert result.curve("O-MUS2")[1] is None
    lines = {line.get_label(): line.get_ydata() for line in result.plot().lines}
    assert list(lines["<lambda>"]) == result.curve("<lambda>")
    result.save(tmp_path)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 1 + 4
    with pytest.raises(cbf_env.InputError, match="O-MUS2 does not fit"):
        cbf_env.sweep("snr_db", [0, 10], "DVSINR", "O-MUS2")
