import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import cbf_env
from cbf_env import InputError, load_channels
from cbf_env.cli import main
from helpers import evaluate, gaussian

H = gaussian(0, 6, 3, 3, 4, 2).astype(np.complex64).astype(complex)


def npy(array):
    def write(path):
        with path.open("wb") as file:
            np.save(file, array, allow_pickle=True)

    return write


def npz(**variables):
    def write(path):
        with path.open("wb") as file:
            np.savez_compressed(file, **variables)

    return write


def mat(**variables):
    return lambda path: savemat(path, variables, appendmat=False, do_compression=True)


def hdf5(**variables):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(variables)

    return write


def mat73(**variables):
    """As MATLAB writes it: a 512-byte header, reversed axes and a compound complex type."""

    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in variables.items():
                stored = array.T
                if np.iscomplexobj(array):
                    stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
                file[name] = stored
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return write


ORDINARY = {
    "plain.npy": npy(H),
    "UPPER.NPY": npy(H),
    "single.npy": npy(H.astype(np.complex64)),
    "big-endian.npy": npy(H.astype(">c16")),
    "fortran.npy": npy(np.asfortranarray(H)),
    "others.npz": npz(snr=10, H=H, places=np.ones((12, 2)), gain=abs(H), notes={"a": 1}),
    "apart.npz": npz(H_real=H.real, H_imag=H.imag),
    "apart-short.npz": npz(Hr=H.real, Hi=H.imag.astype(">f4")),
    "plain.MAT": mat(H=H, fc=3.5e9, name="run 1", cell=np.array([1, "a"], object)),
    "single.mat": mat(H=H.astype(np.complex64)),
    "apart.mat": mat(ReH=H.real, ImH=H.imag),
    "struct.mat": mat(data={"H": H, "fc": 3.5e9}),
    "v73.mat": mat73(H=H, fc=np.ones((1, 1))),
    "v73-apart.mat": mat73(H_re=H.real, H_im=H.imag),
    "plain.h5": hdf5(H=H, note="text"),
    "big-endian.hdf5": hdf5(H=H.astype(">c8")),
    "groups.h5": hdf5(**{"run/H/real": H.real, "run/H/imag": H.imag}),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_the_same(name, tmp_path):
    ORDINARY[name](tmp_path / name)
    recording = load_channels(tmp_path / name)
    np.testing.assert_array_equal(recording.read(), H)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(recording)).read(2, 5), H[2:5])


@pytest.mark.parametrize("writer", [mat, mat73])
def test_matlab_drops_trailing_singleton_axes(writer, tmp_path):
    writer(H=H[..., 0, 0], fc=np.ones((1, 1)))(tmp_path / "h.mat")
    np.testing.assert_array_equal(load_channels(tmp_path / "h.mat").read(), H[..., :1, :1])
    writer(H=np.moveaxis(H, 0, -1)[..., 0])(tmp_path / "h.mat")
    one_slot = load_channels(tmp_path / "h.mat", axes="bs,cell,user,antenna,slot")
    np.testing.assert_array_equal(one_slot.read(), H[:1])


@pytest.mark.filterwarnings("ignore:Slots here have one subcarrier")
@pytest.mark.parametrize("writer", [lambda H: npy(H), hdf5, mat73])
@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (H.transpose(4, 3, 1, 0, 2), {"axes": "antenna, user, BS, slot, cell"}),
        (H.reshape(6, 3, 12, 2), {"axes": "slot,bs,user,antenna"}),
        (
            np.moveaxis(H.reshape(2, 3, 3, 3, 4, 2), 1, -1),
            {"axes": "slot,bs,cell,user,antenna,tone"},
        ),
        (np.stack([H.real, H.imag], -1), {"axes": "slot,bs,cell,user,antenna,complex"}),
        (H.conj(), {"conjugate": True}),
        (np.concatenate([2 * H, H, 3 * H]), {"slot_range": "6:12"}),
    ],
)
def test_layouts(writer, stored, options, tmp_path):
    writer(H=stored)(tmp_path / "h")
    recording = load_channels(tmp_path / "h", **options)
    np.testing.assert_array_equal(recording.read(), H)
    np.testing.assert_array_equal(recording.read(2, 5), H[2:5])


def with_entry(value):
    spoilt = H.copy()
    spoilt[4, 1, 2, 3, 1] = value
    return spoilt


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (npz(A=H, B=H), {}, r"ambiguous: A and B .*\(6, 3, 3, 4, 2\).*--variable"),
        (npz(A=H, Best=H), {"variable": "Bets"}, "Did you mean 'Best'"),
        (npz(a=np.ones(3), b=np.ones(4)), {}, r"no channel array with 5 axes \(found: a \(3,\)"),
        (npy(with_entry(np.nan)), {}, "nan.* at slot 4, bs 1, cell 2, user 3, antenna 1"),
        (hdf5(H=with_entry(complex(0, np.inf))), {}, "inf.* at slot 4"),
        (npy(H[0]), {}, r"shape \(3, 3, 4, 2\).*--axes"),
        (npy(H.swapaxes(2, 3)), {}, "as many cells"),
        (mat(H=np.stack([H, H], -1), loss=abs(H[..., 0])), {}, r"shape \(6, 3, 3, 4, 2, 2\)"),
        (npy(H[:0]), {}, "empty"),
        (npy(H[:, :, 0]), {"axes": "slot,bs,user,antenna"}, "4 users do not split evenly"),
        (npy(H), {"axes": "slot,bs,cel,user,antenna"}, "Did you mean 'cell'"),
        (npy(H), {"axes": "slot,bs,cell,user,tone"}, "lack 'antenna'"),
        (npy(H), {"slot_range": "4:9"}, "holds slots 0:6"),
        (npy(np.array([{}])), {}, "pickled"),
        (mat(H=gaussian(0, 3, 3, 3, 4)), {}, "one snapshot.*--axes bs,cell,user,antenna"),
        (mat(H=gaussian(0, 4, 3, 3, 3)), {}, "one snapshot.*--axes antenna,user,cell,bs"),
        (npy(H), {"axes": "slot,bs,zone,user,antenna"}, "call it 'cell'"),
        (mat(H=sparse.csc_array(H[0, 0, 0])), {}, r"sparse.*full\(H\)"),
        (lambda path: path.write_text("# Created by Octave 7"), {}, r'save\("-v7"'),
        (lambda path: path.write_bytes(pickle.dumps(H)), {}, "never loaded.*numpy.save"),
        (npz(H=H, cbf_env_format_version=2), {}, "newer format"),
        (lambda path: path.write_text("1,2,3"), {}, "not a .npy"),
        (lambda path: path.touch(), {}, "it is empty"),
        (lambda path: None, {}, "Cannot read"),
    ],
)
def test_bad_files_name_the_cause(write, options, message, tmp_path):
    write(tmp_path / "h")
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "h", **options)


@pytest.mark.parametrize("write", [npy(H), npz(H=H), mat(H=H), mat73(H=H), hdf5(H=H)])
def test_truncated_files(write, tmp_path):
    path = tmp_path / "h"
    write(path)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="truncated or damaged"):
        load_channels(path)


def test_a_lone_real_array_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="real-valued"):
        np.testing.assert_array_equal(load_channels(H.real).read(), H.real)


def test_a_large_npy_is_not_loaded(tmp_path):
    large = np.lib.format.open_memmap(tmp_path / "h.npy", "w+", complex, (10**6, 3, 3, 4, 2))
    large[-6:] = H
    large.flush()
    tracemalloc.start()
    last = load_channels(tmp_path / "h.npy").read(-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(last, H)
    assert peak < large.nbytes / 100


@pytest.mark.parametrize("suffix", [".mat", ".npy", ".NPZ", ".h5"])
def test_exported_channels_replay_the_evaluation(suffix, tmp_path):
    path = tmp_path / f"h{suffix}"
    assert main(f"export --env Stale --slots 230 --seed 4 --output {path}".split()) == 0
    simulated = evaluate("Stale", "O-GCSI", slots=230, seed=4)
    replayed = evaluate("Stale", "O-GCSI", channels=path)
    assert replayed.fingerprint == simulated.fingerprint
    assert replayed["O-GCSI"].sum_rate == pytest.approx(simulated["O-GCSI"].sum_rate, rel=1e-12)
    unnamed = cbf_env.evaluate(schedulers="O-GCSI", channels=path, progress=False)
    assert (unnamed.env, unnamed.scenario) == (replayed.env, replayed.scenario)
    assert evaluate("DVSINR", "Random", channels=path).scenario["snr_db"] == 10  # a named id wins
    assert "only 3 samples" in str(unnamed)
    if suffix == ".mat":
        assert loadmat(path)["H"].shape == (230, 3, 3, 10, 2)
