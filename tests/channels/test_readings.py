"""Where a file can be read in two ways, the one that was taken is right, or is said."""

import itertools
import json
import re
import shlex
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import cbf_agents
from cbf_env import InputError, load_channels
from cbf_env.channels.task import make_task
from cbf_env.cli import main
from helpers import IDS, as_complex, evaluate, gaussian, make, rollout, stacked

NEAR = np.where(np.eye(3), 1, 0.1)[:, :, None, None]
DROPS = gaussian(0, 4, 25, 3, 3, 3, 2) * NEAR
H = gaussian(1, 30, 3, 3, 3, 4) * NEAR
REST = "bs,cell,user,antenna"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("drop", "slot"),
    [
        ("drop", "slot"),
        ("setup", "realisation"),
        ("batch_size", "num_time_steps"),
        ("batch", "subcarrier"),
        ("realization", "slot"),
        ("n_runs", "snapshot"),
    ],
)
def test_drops_vary_slowest_in_any_order_of_axes(drop, slot):
    names, expected = [drop, slot, *REST.split(",")], DROPS.reshape(100, 3, 3, 3, 2)
    for order in list(itertools.permutations(range(6)))[::37]:
        recording = load_channels(DROPS.transpose(order), axes=[names[axis] for axis in order])
        np.testing.assert_array_equal(recording.read(), expected)
        np.testing.assert_array_equal(recording.read(22, 28), expected[22:28])
        assert recording.drops == [range(start, start + 25) for start in (0, 25, 50, 75)]


@pytest.mark.parametrize(
    ("settings", "firsts", "length"),
    [
        ({}, [0, 25, 50, 75], 25),
        ({"episode_length": 10}, [0, 10, 25, 35, 50, 60, 75, 85], 10),
        ({"slot_range": "20:80"}, [25, 50], 25),
        ({"report_delay": 2}, [2, 27, 52, 77], 23),
    ],
)
def test_an_episode_never_mixes_drops(settings, firsts, length):
    settings = settings | {"channels": DROPS.swapaxes(0, 1), "axes": f"slot,drop,{REST}"}
    slots, seen = DROPS.reshape(100, 3, 3, 3, 2), []
    expected = np.array([slots[first : first + length] for first in firsts])
    env = make("Interference", global_csi=True, **settings)
    for episode, channels in enumerate(expected):
        observations = rollout(env, length, seed=None if episode else 0)[0]
        np.testing.assert_array_equal(as_complex(stacked(observations[:-1], "channels")), channels)

    def spy(obs):
        seen.append(as_complex(obs["channels"]))
        return 0

    spy.global_csi = True
    result = evaluate("Interference", spy, **settings)
    np.testing.assert_array_equal(seen, expected.swapaxes(0, 1).reshape(-1, 3, 3, 3, 2))
    assert f"Each episode has {length} slots of one drop" in result.notes[0]
    assert ("unplayed" in result.notes[0]) == (result.slots < 100)


def test_episodes_that_are_too_long_for_a_drop_are_cut_or_refused():
    with pytest.warns(UserWarning, match="25 slots and not 60"):
        env = make("Interference", channels=DROPS, axes=f"drop,slot,{REST}", episode_length=60)
    env.reset(options={"report_delay": 2})
    assert env.unwrapped.episode_length == 23
    with pytest.raises(InputError, match="must lie within a drop"):
        env.reset(options={"report_delay": 25})


def test_validation_gets_whole_drops():
    task = make_task("Fair", {"channels": DROPS, "axes": f"drop,slot,{REST}"})
    training, validation = task.source.split(10)
    assert (training.argument.slots, validation.argument.slots) == (range(75), range(75, 100))


def test_the_strongest_bs_is_found_for_each_drop():
    flat = DROPS.reshape(4, 25, 3, 9, 2)
    moved = np.array([np.roll(drop, 3 * n, axis=2) for n, drop in enumerate(flat)])
    found = load_channels(moved.swapaxes(0, 1), axes="slot,drop,bs,user,antenna", serving="auto")
    np.testing.assert_array_equal(found.read(), DROPS.reshape(100, 3, 3, 3, 2))


@pytest.mark.parametrize("rest", ["fft_size=0", "num_paths", "num_time_steps"])
def test_a_batch_of_sionnas_is_a_drop_however_little_else_is_kept(rest):
    moved = np.array([np.roll(h, 3 * n, axis=1) for n, h in enumerate(H.reshape(30, 3, 9, 4))])
    found = load_channels(
        moved[..., None], axes=f"batch_size,num_tx,num_rx,txant,{rest}", serving="auto"
    )
    np.testing.assert_array_equal(found.read(), H)
    with pytest.warns(UserWarning, match="change along batch, call that axis 'drop'"):
        load_channels(moved, axes="batch,bs,user,antenna", serving="auto")


@pytest.mark.parametrize("serving", ["auto", [2, 0, 1, 1, 0, 2, 2, 1, 0]])
def test_a_merged_axis_is_checked_for_users_in_any_order_too(serving):
    stored = H.reshape(30, 3, 9, 4)[:, :, [6, 0, 3, 4, 1, 7, 8, 5, 2]].transpose(1, 3, 0, 2)
    options = {"data": stored.reshape(12, 30, 9), "serving": serving, "n_bs": 3}
    np.testing.assert_array_equal(load_channels(axes="(bs antenna),slot,user", **options).read(), H)
    with pytest.warns(UserWarning, match=r'--axes "\(bs antenna\),slot,user"'):
        load_channels(axes="(antenna bs),slot,user", **options)


def test_a_lone_axis_of_unknown_kind_is_asked_about():
    with pytest.warns(UserWarning, match="30 along 'cluster'.*call it 'tap'"):
        load_channels(H, axes=f"cluster,{REST}")


def test_files_that_run_through_two_axes_are_offered_a_group():
    for drop, bs in np.ndindex(4, 3):
        np.save(f"d{drop}_b{bs}.npy", DROPS[drop, :, bs])
    with pytest.raises(InputError, match=r'give --axes "\(drop bs\),slot,cell,user,antenna"'):
        load_channels("d*_b*.npy", axes="drop,bs,slot,cell,user,antenna")
    found = load_channels("d*_b*.npy", axes="(drop bs),slot,cell,user,antenna").read()
    np.testing.assert_array_equal(found, DROPS.reshape(100, 3, 3, 3, 2))


@pytest.mark.parametrize("name", ["tap", "num_paths", "delay", "delay_bin", "rays"])
def test_taps_are_summed(name):
    taps = gaussian(2, 5, *H.shape) * NEAR
    recording = load_channels(np.moveaxis(taps, 0, 3), axes=f"slot,bs,cell,{name},user,antenna")
    np.testing.assert_allclose(recording.read(), taps.sum(axis=0))
    assert f"summed {name} into the narrow-band channel" in recording.describe()["read"]
    parts = np.stack([taps.real, taps.imag])
    recording = load_channels(parts, axes=f"complex,{name},slot,{REST}", slot_range="3:9")
    np.testing.assert_allclose(recording.read(), taps.sum(axis=0)[3:9])


def test_links_may_have_different_numbers_of_paths():
    links, flat = np.empty((3, 9), object), H[0].reshape(3, 9, 4)
    for (bs, user), _ in np.ndenumerate(links):
        links[bs, user] = np.outer(flat[bs, user], np.full(2 + user, 1 / (2 + user)))
    savemat("paths.mat", {"H": links})
    found = load_channels("paths.mat", axes="bs,user,antenna,path").read()
    np.testing.assert_allclose(found, H[:1])


@pytest.mark.parametrize(
    ("name", "word"),
    [
        *((name, "one antenna") for name in ("rx", "nr", "n_rx", "ue_antenna", "receive_antenna")),
        *((name, "one subcarrier") for name in ("subcarrier", "sc", "f", "prb", "fft_size")),
        ("thing", "call it 'drop'"),
    ],
)
def test_other_axes_are_folded_with_a_word_or_picked_from(name, word):
    both = np.stack([H, 2 * H], axis=2)
    with pytest.warns(UserWarning, match=word):
        assert len(load_channels(both, axes=f"slot,bs,{name},cell,user,antenna")) == 60
    picked = load_channels(both, axes=f"slot,bs,{name}=1,cell,ue,antenna")
    np.testing.assert_array_equal(picked.read(), 2 * H)
    assert f"kept only {name} 1" in picked.describe()["read"]


@pytest.mark.parametrize(
    ("stored", "given", "right"),
    [
        (H, "slot,bs,user,cell,antenna", f"slot,{REST}"),
        (H, "slot,user,cell,bs,antenna", f"slot,{REST}"),
        (H.T, None, "antenna,user,cell,bs,slot"),
        (H.reshape(30, 3, 9, 4), "slot,bs,(user cell),antenna", "slot,bs,(cell user),antenna"),
        (
            H.swapaxes(2, 3).reshape(30, 3, 9, 4),
            "slot,bs,user,antenna",
            "slot,bs,(user cell),antenna",
        ),
        (
            H.transpose(1, 4, 2, 3, 0).reshape(12, 3, 3, 30),
            "(antenna bs),cell,user,slot",
            "(bs antenna),cell,user,slot",
        ),
        (H.reshape(2, 15, 3, 3, 3, 4), "drop,slot,bs,user,cell,antenna", f"drop,slot,{REST}"),
    ],
)
def test_a_misreading_is_answered_with_the_axes_that_mend_it(stored, given, right):
    with pytest.warns(UserWarning, match="may be misread") as caught:
        load_channels(stored, axes=given)
    assert shlex.split(str(caught[0].message).split("--axes")[-1][:-1]) == [right]
    np.testing.assert_array_equal(load_channels(stored, axes=right).read(), H)


def test_a_name_too_many_that_happens_to_fit_is_remarked_on():
    savemat("h.mat", {"H": gaussian(0, *H.shape)})
    with pytest.warns(UserWarning, match=f"antenna was given size 1.*--axes slot,{REST}"):
        load_channels("h.mat", axes=f"drop,slot,{REST}")


def test_a_network_with_bs_and_cell_swapped_is_noticed():
    (channels, *_) = make_task("Hex19", {}).blocks(50, seed=1)
    with pytest.warns(UserWarning, match=f"--axes slot,{REST}"):
        load_channels(channels, axes="slot,cell,bs,user,antenna")


@pytest.mark.parametrize("name", IDS)
def test_an_export_gets_no_warning_even_where_other_orders_would_fit(name):
    for seed, (slots, alike) in enumerate(itertools.product((1, 3, 120), (False, True))):
        n_bs = make_task(name, {}).scenario.n_bs
        sizes = f"--n-users {n_bs} --n-antennas {n_bs}" * (alike and n_bs < 10)
        assert (
            main(
                f"export --env {name} --slots {slots} --seed {seed} --output h.npy {sizes}".split()
            )
            == 0
        )
        assert load_channels("h.npy").shape[:2] == (slots, n_bs)


@pytest.mark.parametrize(
    ("variables", "axes", "expected"),
    [
        ({"H": H[..., 0].T}, "antenna,user,cell,bs,slot", H[..., :1]),
        ({"H": H[:, :, :, :2]}, f"drop,slot,{REST}", H[:, :, :, :2]),
        ({"I": H.real, "Q": H.imag}, None, H),
        ({"H": np.stack([H.real, H.imag], -1)}, None, H),
        ({"H": H}, "slot,bs,cel,user,antenna", H),
    ],
)
def test_what_a_refusal_offers_first_works(variables, axes, expected):
    savemat("h.mat", variables)
    with pytest.raises(InputError) as refusal:
        load_channels("h.mat", axes=axes)
    option, value = re.search(r"--(axes|variable) ([\w,]+)\.", str(refusal.value)).groups()
    found = load_channels("h.mat", **{"axes": axes} | {option: value})
    np.testing.assert_array_equal(found.read(), expected)


@pytest.mark.parametrize(
    "options",
    [
        *({"axes": axes} for axes in ("slot,(bs", "slot,bs", "slot,slot,bs,user,antenna")),
        *({"axes": f"{first},{REST}"} for first in ("slot=30", "slot=x", "(slot drop)", "a,b,c")),
        {"axes": "slot,bs=0,cell,user,antenna"},
        {"axes": "slot,bs,cell,user,complex"},
        {"axes": "slot,bs,cell,user,tone"},
        {"axes": "slot,(bs antenna),cell,user,tone", "n_antennas": 5},
        {"variable": "H,H"},
        {"serving": "auto"},
        {"axes": "slot,bs,sample,user,antenna", "serving": [7, 8, 9]},
        {"axes": "slot,bs,sample,user,antenna", "serving": [0]},
        {"slot_range": "x"},
        {"slot_range": "5:99"},
    ],
    ids=str,
)
def test_a_refusal_ends_with_what_to_type(options):
    np.savez("h.npz", H=H)
    with pytest.raises(InputError) as refusal:
        load_channels("h.npz", **options)
    assert re.search(r"--[a-z]|reshape", re.split(r"\. (?=[A-Z])", str(refusal.value))[-1])


def test_results_and_runs_replay_the_reading_that_they_were_made_with():
    np.save("h.npy", np.stack([DROPS.swapaxes(0, 1)] * 2, axis=-1))
    options = {"channels": "h.npy", "axes": f"slot,drop,{REST},path", "episode_length": 5}
    slots = [evaluate("Stale", "O-MUS2", **options, reading=n).slots for n in (1, 2)]
    assert slots == [200, 4 * 20]
    evaluate("Stale", "O-MUS2", **options).save("new.json")
    old = evaluate("Stale", "O-MUS2", **options, reading=1).to_dict()
    del old["channels"]["reading"]
    with open("old.json", "w") as file:  # noqa: PTH123
        json.dump(old, file)
    assert [main(["verify", name, "--channels=h.npy"]) for name in ("old.json", "new.json")] == [
        0,
        0,
    ]

    short = {"output": "run", "progress": False}
    recipe = {"widths": [4], "validations": 1}
    with warnings.catch_warnings(action="ignore"):
        cbf_agents.train("Interference", steps=512, recipe=recipe, reading=1, **short, **options)
        reread = load_channels("h.npy", axes=options["axes"])
        with pytest.raises(InputError, match="reading=1"):
            cbf_agents.train(resume=True, channels=reread, **short)
        cbf_agents.train(resume=True, channels="h.npy", steps=1024, **short)
        (row,) = evaluate("Interference", "run", **options | {"axes": f"slot,drop,{REST},path=0"})
    assert "may have seen these" in row.remark
    with open("run/agent.json") as file:  # noqa: PTH123
        assert json.load(file)["channels"]["slot_range"] == [0, 200]
