"""`Station`, and the ways in which one is played."""

import inspect
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cbf_env
import oracle
from cbf_env import from_bits, to_bits
from helpers import as_complex, evaluate, gaussian, make, peak_memory


class Echo(cbf_env.Station):
    """Depends on its channels, its cell, the inbox and the users served."""

    def number(self, obs):
        heard = from_bits(obs["inbox"], 3).sum(axis=(1, 2, 3)) + obs["served"][:, 0].argmax(1)
        return heard + obs["channels"][:, self.cell, :, 0, 0].argmax(axis=1) + self.cell

    def send(self, obs):
        return np.tile(to_bits(self.number(obs) % 8, 3), self.message_bits)[:, : self.message_bits]

    def act(self, obs):
        return self.number(obs) % self.scenario.n_users


def echo_agent(obs):
    cell = obs["cell"].argmax()
    heard = (obs["inbox"][..., :9] @ ([4, 2, 1] * 3)).sum() + obs["served"][0].argmax()
    number = int(heard + obs["channels"][cell, :, 0, 0].argmax() + cell)
    return [number % 4, *map(int, (f"{number % 8:03b}" * 4)[:10])]


def test_a_station_gets_the_same_rates_in_every_way_of_playing_it():
    channels = gaussian(0, 12, 3, 3, 4, 2)
    cells, rates = cbf_env.parallel_env("Messages", channels=channels), []
    obs, _ = cells.reset(seed=0)
    while cells.agents:
        obs, rewards, *_ = cells.step({agent: echo_agent(own) for agent, own in obs.items()})
        rates.append(rewards["bs_0"])

    env = make("Messages", channels=channels)
    policy, (obs, _) = cbf_env.make_policy(Echo, env), env.reset(seed=0)
    for rate in rates:
        obs, reward, *_ = env.step(policy(obs))
        assert reward == rate

    def as_agent(obs):
        return echo_agent(obs)

    as_agent.reporting, as_agent.per_cell = "messages", True
    for row in evaluate("Messages", [Echo, as_agent], channels=channels):
        assert row.sum_rate == pytest.approx(sum(rates) / 12)
        assert (row.backhaul_bits, row.reporting, row.sees) == (40, "messages", "reports")


@pytest.mark.parametrize("split", [(2, 20), (1, 40), (1, 25), (3, 7), (2, 10)])
def test_a_station_with_its_own_rounds_plays_the_same_in_a_loop(split):
    station, channels = Echo(), gaussian(0, 12, 3, 3, 4, 2)
    station.message_rounds, station.message_bits = split
    env = make("Messages", channels=channels)
    policy, (obs, _), total = cbf_env.make_policy(station, env), env.reset(seed=0), 0
    for _ in range(12 * 5):
        obs, reward, *_ = env.step(policy(obs))
        total += reward
    (row,) = evaluate("Messages", station, channels=channels)
    assert row.sum_rate == pytest.approx(total / 12)


def test_a_misspelt_send_is_not_taken_for_silence():
    class Misspelt(cbf_env.Station):
        message_bits = 4

    with pytest.raises(cbf_env.InputError, match="defines no send"):
        evaluate("Messages", Misspelt, slots=1)


def test_workers_and_dask_change_no_result(tmp_path):
    from distributed import LocalCluster

    imports = "import numpy as np\nimport cbf_env\nfrom cbf_env import from_bits, to_bits\n"
    (tmp_path / "mine.py").write_text(imports + inspect.getsource(Echo))
    schedulers = [f"{tmp_path}/mine.py:Echo", "Random"]

    def rows(**how):
        result = evaluate("Messages", schedulers, slots=110, episode_length=2, **how)
        assert not any(row.error for row in result)
        return [row.sum_rate_samples for row in result]

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **local) as cluster:
        assert rows() == rows(jobs=2) == rows(dask=cluster.scheduler_address)


def test_each_copy_has_its_own_state_and_random_numbers():
    seen = {}

    class Counter(cbf_env.Station):
        def reset(self):
            self.calls = []

        def act(self, obs):
            self.calls.append(self.rng.random())
            seen[self.cell] = self.calls
            assert all(entry.base is None for entry in obs.values())  # no view of the others'
            return np.zeros(self.n_episodes, int)

    (row,) = evaluate("Messages", Counter, slots=5)
    assert (row.error, row.backhaul_bits, row.sees) == (None, 0, "nothing")
    assert [len(seen[bs]) for bs in range(3)] == [5] * 3
    assert len({draw for draws in seen.values() for draw in draws}) == 15


@pytest.mark.parametrize(
    ("scenario", "declared", "bits"),
    [
        ((4, 10), (1, 40), 40),
        ((1, 40), (4, 9), 36),
        ((8, 5), (8, 5), 40),
        ((4, 10), (2, None), 20),
        ((4, 10), (1, 41), None),
        ((4, 10), (5, 8), None),
    ],
)
def test_a_station_may_split_the_budget_but_not_pass_it(scenario, declared, bits):
    station = Echo()
    station.message_rounds, station.message_bits = declared
    settings = {"message_rounds": scenario[0], "message_bits": scenario[1], "slots": 2}
    if bits:
        (row,) = evaluate("Messages", station, **settings)
        assert (row.error, row.backhaul_bits) == (None, bits)
    else:
        with pytest.raises(cbf_env.DoesNotFit, match="the budget is 40 bits in all, in at most 4"):
            evaluate("Messages", station, **settings)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda bits: bits[:, :9], "shape (1, 9), and not a message of shape (1, 10)"),
        (lambda bits: bits + 2, "a bit is 0 or 1"),
        (lambda bits: bits * 0 + 0.5, "holds 0.5"),
        (lambda bits: bits * np.nan, "holds nan"),
        (lambda bits: None, "returned None"),
        (lambda bits: [[0], [0, 1]], "returned [[0], [0, 1]]"),
    ],
)
def test_a_bad_message_is_a_failed_row(spoil, cause):
    class Faulty(Echo):
        def send(self, obs):
            bits = super().send(obs)
            return spoil(bits) if (self.cell, obs["round"][0].argmax()) == (1, 2) else bits

    faulty, sound = evaluate("Messages", [Faulty, Echo], slots=3)
    assert "BS 1, in round 3: " in faulty.error
    assert cause in faulty.error
    assert sound.error is None


@pytest.mark.parametrize(("user", "cause"), [(10, "picked user 10"), (1.0, "float64")])
def test_a_bad_pick_is_a_failed_row(user, cause):
    class Faulty(Echo):
        def act(self, obs):
            return [user]

    (row,) = evaluate("Messages", Faulty, slots=3)
    assert "BS 0, after the last round: " in row.error
    assert cause in row.error


def test_what_does_not_fit_is_told_why():
    def central(obs):
        return 0

    def stacked(obs):
        return 0

    stacked.reporting = "scenario"
    cases = [
        ("Interference", Echo, "needs reporting='messages'"),
        ("Messages", central, "Write a cbf_env.Station"),
        ("Messages", stacked, "there is no central unit"),
        ("Messages", "PPO", "No PPO agent ships"),
    ]
    for name, scheduler, cause in cases:
        with pytest.raises(cbf_env.DoesNotFit, match=cause):
            evaluate(name, scheduler, slots=1)
    uneven = Echo()
    uneven.message_rounds, uneven.message_bits = 3, 13
    for scheduler, needed in ((uneven, "message_rounds=3"), ("O-MUS2", "reporting='table'")):
        with pytest.raises(cbf_env.InputError, match=f"Make it with {needed}"):
            cbf_env.make_policy(scheduler, make("Messages"))


@pytest.mark.parametrize(
    ("n_bs", "n_antennas", "precoder"),
    [(2, 2, "dzf"), (3, 4, "dzf")]
    + [(*sizes, "dvsinr") for sizes in [(2, 2), (3, 2), (3, 4), (5, 2), (4, 1)]],
)
def test_log_metric_is_the_models(n_bs, n_antennas, precoder):
    station, rng = Echo(), np.random.default_rng(0)
    sizes = {"n_bs": n_bs, "n_users": 3, "n_antennas": n_antennas, "precoder": precoder}
    station.scenario, station.cell = cbf_env.Scenario(**sizes), 1
    obs = {"channels": rng.standard_normal((2, n_bs, 3, n_antennas, 2)).astype("f")}
    obs["channels"][0, 0, 0] = obs["channels"][0, 1, 2] = 0
    sets = rng.integers(3, size=(2, 3, 7, n_bs))
    names = ["priced", "vsinr", "snr", station.scenario.paper_metric] + ["nspa"] * (n_antennas > 1)
    for name in names:
        found = station.log_metric(obs, sets, name)
        for place in np.ndindex(2, 3, 7):
            local = np.stack([as_complex(obs["channels"][place[0]].astype(float))] * 2)
            g = oracle.metric(name, *oracle.local_view(local, 1, sets[place]), 10.0, precoder)
            assert np.exp(found[place]) == pytest.approx(g, rel=1e-6, abs=1e-12)
        shared = station.log_metric(obs, sets[:1], name)
        np.testing.assert_array_equal(shared, station.log_metric(obs, sets[[0, 0]], name))


@pytest.mark.parametrize(
    ("sets", "metric", "cause"),
    [
        ([[[0, 0, 10]]], "priced", "from 0 to 9"),
        ([[[0, -1, 0]]], "priced", "from 0 to 9"),
        ([[[0, 0]]], "priced", "sets must be integers of shape"),
        ([[[0, 0, 0]]] * 3, "priced", "sets must be integers of shape"),
        ([[[0, 0, 0]]], "prized", "Did you mean 'priced'"),
        ([[[0, 0, 0]]], "mus", "needs n_antennas >= n_bs"),
    ],
)
def test_log_metric_refuses_bad_input(sets, metric, cause):
    station = Echo()
    station.scenario, station.cell = cbf_env.Scenario.from_id("Messages"), 0
    with pytest.raises(cbf_env.InputError, match=cause):
        station.log_metric({"channels": np.ones((2, 3, 10, 2, 2))}, sets, metric)


@given(st.integers(1, 62), st.data())
def test_bits_are_binary_digits(width, data):
    values = data.draw(st.lists(st.integers(0, 2**width - 1), min_size=1, max_size=4))
    bits = to_bits([values], width, length=len(values) * width + width - 1)
    digits = "".join(f"{value:0{width}b}" for value in values) + "0" * (width - 1)
    assert "".join(map(str, bits[0])) == digits
    assert from_bits(bits.astype("f"), width).tolist() == [values]


def test_what_bits_cannot_hold_is_refused():
    for arguments in (([8], 3), ([-1], 3), ([1.0], 3), ([[1, 1]], 3, 5), ([1], 0), (1, 3)):
        with pytest.raises(cbf_env.InputError):
            to_bits(*arguments)
    with pytest.raises(cbf_env.InputError):
        from_bits([0, 2], 2)


def test_memory_does_not_grow_with_the_slots():
    def play(slots):
        evaluate("Messages", Echo, slots=slots, episode_length=4, optimum=False)

    play(200)
    assert peak_memory(play, 2000) < 1.3 * peak_memory(play, 400)


def test_a_sweep_of_the_budget_is_drawn_against_bits():
    names = ["Shortlist", "Max-SNR", "Random", "Q6-CSI", "O-GCSI"]
    sweep = cbf_env.sweep("message_bits", [5, 100], "Messages", names, slots=100, progress=False)
    axes, point = sweep.plot(), sweep.evaluations[0]
    drawn = {tuple(line.get_xdata()): line.get_ydata()[0] for line in axes.lines}
    assert drawn[20, 400] == point["Shortlist"].sum_rate
    assert drawn[(0,)] == point["Max-SNR"].sum_rate
    assert drawn[(180,)] == point["Q6-CSI"].sum_rate
    assert drawn[0, 1] == point["O-GCSI"].sum_rate  # from edge to edge
    assert any("Off the scale: Random" in text.get_text() for text in axes.texts)
    groups = [[row[0] for row in group] for group in sweep.table().groups]
    assert list(itertools.chain(*groups)) == ["Bits per slot", *names]
    assert groups[-1] == ["Q6-CSI", "O-GCSI"]
