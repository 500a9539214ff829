"""A refusal names the real cause, and its advice works when it is followed."""

import re
import warnings
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from cbf_env import InputError, load_channels
from cbf_env.cli import main
from helpers import evaluate, gaussian, make

H = gaussian(0, 20, 3, 3, 4, 2) * np.where(np.eye(3), 1, 0.1)[:, :, None, None]
PER_BS = [H[:, bs].reshape(20, 12, 2) for bs in range(3)]

pytestmark = pytest.mark.filterwarnings("ignore:Users here have one antenna")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(*arguments, call=load_channels, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


def cell(*entries, rows=None):
    made = np.empty(len(entries), object)
    for place, entry in enumerate(entries):
        made[place] = entry
    return made.reshape(rows or len(entries), -1)


def v73(path, variables):
    hdf5storage.savemat(path, variables, format="7.3", store_python_metadata=False)


def test_users_with_several_antennas_in_one_matrix():
    np.save("m.npy", H[:2].transpose(2, 3, 0, 1, 4).reshape(24, 6))
    axes = "(user rx_ant),(bs antenna)"
    advice = re.search(r"as in (\S+:2)", refusal("m.npy", axes=axes, n_bs=3))[1]
    for options in ({"axes": axes, "n_users": 4}, {"axes": axes.replace("rx_ant", advice)}):
        np.testing.assert_array_equal(load_channels("m.npy", n_bs=3, **options).read(), H[:2])
        evaluate(schedulers="Random", channels="m.npy", n_bs=3, **options).save("r.json")
        assert main(["verify", "r.json", "--channels=m.npy"]) == 0
    # Cells that are sorted by strength may be uneven, so K cannot tell the number of users.
    assert "--n-users" not in refusal("m.npy", axes=axes, n_bs=3, n_users=4, serving="auto")
    found = load_channels("m.npy", axes="(ue rx_ant:2=1),(tx:3 antenna)", serving="auto")
    np.testing.assert_array_equal(found.read(), H[1:2])
    pick = re.search(r"as in (\S+=0)", refusal("m.npy", axes=axes.replace("t)", "t=0)"), n_bs=3))[1]
    with pytest.warns(UserWarning, match=f"To keep one, write {pick} in"):
        load_channels("m.npy", axes=axes.replace("rx_ant", advice), n_bs=3)
    kept = load_channels("m.npy", axes=axes.replace("rx_ant", pick), n_bs=3)
    np.testing.assert_array_equal(kept.read(), H[:1])


@pytest.mark.parametrize("save", [savemat, v73])
def test_a_cell_array_with_text_beside_the_channels(save):
    axes = "bs,slot,user,antenna"
    save("a.mat", {"bundle": cell(cell("urban", "rural"), cell(*PER_BS))})
    for options in ({}, {"variable": "bundle{2}"}):
        np.testing.assert_array_equal(load_channels("a.mat", axes=axes, **options).read(), H)
    assert "no numbers called bundle{1}" in refusal("a.mat", variable="bundle{1}")

    labelled = [entry for part in PER_BS for entry in (part, "name")]
    save("b.mat", {"C": cell(*labelled, rows=3)})
    pattern = re.search("--variable '(.*)'", refusal("b.mat", axes="slot,user,antenna"))[1]
    np.testing.assert_array_equal(load_channels("b.mat", axes=axes, variable=pattern).read(), H)

    save("c.mat", {"C": cell(H, np.array(3.5e9)), "D": cell(2 * H, "text")})
    np.testing.assert_array_equal(load_channels("c.mat", variable="C{1}").read(), H)
    for given in (None, "drop,bs,slot,cell,user,antenna"):
        assert "--variable 'C{1}'" in refusal("c.mat", variable="C", axes=given)
    save("e.mat", {"C": cell(*PER_BS)})
    np.testing.assert_array_equal(load_channels("e.mat", axes=axes, variable="C{*}").read(), H)
    save("d.mat", {"H": H, "D": cell(2 * H, "text")})
    np.testing.assert_array_equal(load_channels("d.mat").read(), H)


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (H[:, :, :, :3], "slot,bs,cell,user,antenna"),  # which fits in both orders
        (H, "slot,bs,cell,user,antenna"),
        (H.reshape(20, 3, 12, 2), "slot,bs,user,antenna"),
    ],
)
def test_what_matlabs_h5write_reversed_is_not_misread_in_silence(stored, axes):
    with h5py.File("w.h5", "w") as file:
        file.update(H_real=stored.real.T, H_imag=stored.imag.T)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            load_channels("w.h5", axes=axes)
            said = " ".join(str(warning.message) for warning in caught)
        except InputError as error:
            said = str(error)
    offered = re.search(r"h5write.*?give --axes ([\w,]+)", said)[1]
    with warnings.catch_warnings(action="error"):
        recording = load_channels("w.h5", axes=offered)
    np.testing.assert_array_equal(recording.read(), stored.reshape(20, 3, 3, -1, 2))
    assert re.search("as antenna=2, .*slot=20; .*h5write", repr(recording))


def archive(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("channels.mat", "")


def uneven(path):
    savemat(path, {"C": cell(*(part[: 20 - bs] for bs, part in enumerate(PER_BS)))}, False)


@pytest.mark.parametrize(
    ("write", "options", "cause", "not_blamed"),
    [
        (lambda p: np.savez(p, H=cell(*PER_BS)), {}, "H in .* is pickled", "nothing"),
        (lambda p: np.savez(p, note="a"), {"variable": "H"}, r"found: note text\)", "Choose from"),
        (lambda p: np.savez(p, note="a"), {}, "no array of numbers", "--variable"),
        (lambda p: np.savez(p, H=H, axes="x,y"), {}, "has a variable axes, 'x,y'", "Correct"),
        (lambda p: np.savez(p, H=1e20 * H), {}, "below 1e", "NaN"),
        (lambda p: np.savez(p, H=H[:0]), {}, "is empty", "--variable"),
        (lambda p: np.savez(p, H=H[:, :1, :1]), {}, "1 base station", "cells"),
        (lambda p: np.savez(p, H=H), {"axes": "bs,user"}, "Correct the axes", "Name the"),
        (lambda p: np.savez(p, H=H), {"axes": "(slot cell),bs,x,user,ant"}, "be 20", "--n-"),
        (lambda p: np.savez(p, H1=H, H2=H[0]), {"variable": "H*"}, "stacked", "--channels"),
        (archive, {}, "zip archive.*channels.mat", "nothing"),
        (uneven, {"axes": "bs,slot,user,antenna"}, "differ in size along slot", "zeros"),
        (lambda p: p.write_bytes(b"\x80" * 64), {}, "not a .npy", "pickle"),
    ],
)
def test_it_blames_nothing_else(write, options, cause, not_blamed, tmp_path):
    write(tmp_path / "h.npz")
    said = refusal("h.npz", **options)
    assert re.search(cause, said)
    assert not_blamed not in said


def test_the_powers_refusals_name_the_one_that_is_at_fault():
    assert "add --noise-dbm" in refusal(call=make, channels=H, tx_power_dbm=30)
    said = refusal(call=make, channels=H, tx_power_dbm=30, noise_dbm=10, snr_db=5)
    assert "tx_power_dbm and noise_dbm make it 20" in said


def test_verify_on_another_file_does_not_blame_an_option_that_was_not_given(capsys):
    np.save("right.npy", H)
    np.save("wrong.npy", H[:, :, :, :2])
    evaluate(schedulers="Random", channels="right.npy").save("r.json")
    assert main(["verify", "r.json", "--channels=wrong.npy"]) == 2
    said = capsys.readouterr().err
    assert ("cannot be read as right.npy was" in said, "Leave it out" in said) == (True, False)
