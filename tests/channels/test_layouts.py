"""Multicell channels as research code stores them read as the clean array does."""

import warnings

import h5py
import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

import cbf_env
from cbf_env import InputError, load_channels
from cbf_env.cli import main
from helpers import gaussian

H = gaussian(0, 20, 3, 3, 4, 2) * np.where(np.eye(3), 1, 0.1)[:, :, None, None]
FLAT = H.reshape(20, 3, 12, 2)
PLAIN = "slot,bs,user,antenna"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells(shape, element, dtype=object):
    array = np.empty(shape, dtype)
    for index in np.ndindex(shape):
        array[index] = element(*index)
    return array


def v73(path, variables):
    hdf5storage.savemat(path, variables, format="7.3", store_python_metadata=False)


def check(path, expected=H, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = load_channels(path, **options)
    np.testing.assert_array_equal(recording.read(), expected)
    np.testing.assert_array_equal(recording.read(-1), expected[-1:])
    return recording.describe()["read"]


@pytest.mark.parametrize("save", [savemat, v73])
def test_cell_arrays_struct_arrays_and_nests(save):
    def nest(_, b):
        return {"user": cells((1, 12), lambda _, u: {"channel": FLAT[:, b, u].T[None], "x": 1.0})}

    save("cell.mat", {"H": cells((3, 12), lambda b, u: FLAT[:, b, u])})
    check("cell.mat", axes="bs,user,slot,antenna")
    save("struct.mat", {"link": cells((3, 12), lambda b, u: (FLAT[:, b, u],), [("h", object)])})
    check("struct.mat", axes="bs,user,slot,antenna", variable="link.h")
    save("nest.mat", {"dataset": cells((1, 3), nest)})
    check("nest.mat", axes="n_bs,n_ue,n_rx_ant,n_tx_ant,n_subcarriers")
    with pytest.raises(InputError, match="the outer ones first"):
        load_channels("cell.mat")


def test_a_precoder_beside_a_cell_array_is_not_played():
    savemat(
        "w.mat",
        {"H": cells((3, 12), lambda b, u: FLAT[0, b, u, :, None]), "W": gaussian(0, 2, 6, 3)},
    )
    with pytest.raises(InputError, match=r"ambiguous: . and . .*--variable"):
        load_channels("w.mat", axes="antenna,user,bs")
    check("w.mat", H[:1], axes="bs,user,antenna", variable="H")


def test_only_a_cells_list_of_users_may_be_short():
    savemat("r.mat", {"H": cells((3, 3), lambda b, c: H[0, b, c, : 4 - c].T)})
    padded = H[:1] * (np.arange(4) < 4 - np.arange(3)[:, None])[..., None]
    check("r.mat", padded, axes="bs,cell,antenna,user")
    with pytest.raises(InputError, match="differ in size"):
        load_channels("r.mat", axes="bs,cell,user,antenna")


def test_a_pattern_stacks_its_matches_in_natural_order():
    parts = {number: FLAT[:, b] for b, number in enumerate((9, 10, 11))}
    savemat("each.mat", {f"H{number}": part for number, part in parts.items()})
    for number, part in parts.items():
        np.save(f"bs{number}.npy", part)
    assert "H9 H10 H11" in check("each.mat", variable="H*", axes="bs,slot,user,antenna")
    check("bs*.npy", axes="bs,slot,user,antenna")
    with pytest.raises(InputError, match=r"--variable 'H\*'"):
        load_channels("each.mat")


def test_grouped_axes_run_and_verify(capsys):
    np.save("m.npy", H.transpose(2, 3, 1, 4, 0).reshape(12, 6, 20))
    axes = "(cell user),(bs antenna),slot"
    check("m.npy", axes=axes, n_bs=3)
    check(H.reshape(60, 12, 2), axes="(slot bs), user, antenna", n_bs=3)
    with pytest.raises(InputError, match="--n-bs"):
        load_channels("m.npy", axes=axes)
    flags = ["--env=DVSINR", "--channels=m.npy", "--n-bs=3", "--output=r.json"]
    assert main(["evaluate", "--axes", axes, *flags]) == 0
    line = (
        "Read array in m.npy as cell=3, user=4, bs=3, antenna=2, slot=20; in (cell user), user "
        "varies fastest (MATLAB would list it first); in (bs antenna), antenna varies fastest "
        "(MATLAB would list it first)."
    )
    assert line in capsys.readouterr().out
    assert cbf_env.load_results("r.json")[0].channels["read"] == line
    assert main(["verify", "r.json", "--channels=m.npy"]) == 0


@pytest.mark.parametrize(
    "serving", ["auto", "from_one", "0,1,0,2,0,0,1,1", [1, 2, 1, 3, 1, 1, 2, 2]]
)
def test_serving_sorts_and_pads(serving):
    order = [0, 4, 1, 8, 2, 3, 5, 6]  # cells of 4, 3 and 1 users
    numbers = [user // 4 for user in order]
    savemat("u.mat", {"H": FLAT[:, :, order], "from_one": np.add(numbers, 1.0)})
    padded = (FLAT * np.isin(range(12), order)[:, None]).reshape(H.shape)
    assert "cells of 4, 3, 1" in check("u.mat", padded, axes=PLAIN, serving=serving)


def test_serving_can_change_from_drop_to_drop():
    rolled = np.array([np.roll(slot, 4 * n, axis=1) for n, slot in enumerate(FLAT)])
    check(rolled, axes=PLAIN, serving=[np.roll(np.arange(12) // 4, 4 * n) for n in range(20)])


def test_unsorted_users_and_unclear_numbers_are_remarked_on():
    with pytest.warns(UserWarning, match="8 of the 12 users.*--serving"):
        load_channels(FLAT[:, :, ::-1], axes=PLAIN)
    for serving, message in (([1, 2] * 6, "from 0 or from 1"), ([0, 1], "each of the 12")):
        with pytest.raises(InputError, match=message):
            load_channels(FLAT, axes=PLAIN, serving=serving)


def test_sionnas_names_and_what_is_folded():
    names = "batch_size,num_rx,num_rx_ant,num_tx,num_tx_ant,fft_size"
    stored = FLAT.reshape(5, 2, 2, 3, 12, 2).transpose(0, 4, 1, 3, 5, 2)
    with pytest.warns(UserWarning, match="2 along 'num_rx_ant' are played as separate slots"):
        recording = load_channels(stored, axes=names)
    np.testing.assert_array_equal(recording.read(), H)
    assert "folded batch_size × num_rx_ant × fft_size into 20 slots" in recording.describe()["read"]
    check(H, axes="slot,bs,serving_bs,user,antenna")


@pytest.mark.parametrize("save", [savemat, v73, lambda path, named: np.savez(path, **named)])
def test_a_files_own_axes(save, tmp_path):
    save(
        "own.npz" if "lambda" in save.__name__ else "own.mat",
        {"H": H.swapaxes(1, 2), "axes": "slot,cell,bs,user,antenna"},
    )
    check(next(tmp_path.iterdir()))


def test_octaves_hdf5_and_a_header_of_any_kind():
    with h5py.File("octave.h5", "w", userblock_size=2048) as file:
        file["H/type"] = np.bytes_("complex matrix")
        file["H/value"] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    savemat("other.mat", {"H": H})
    for path in ("octave.h5", "other.mat"):
        with open(path, "r+b") as file:  # noqa: PTH123
            file.write(b"PK: written by some tool")
        check(path)
