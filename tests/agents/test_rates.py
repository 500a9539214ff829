"""The rates in torch."""

import numpy as np
import pytest
import torch

import cbf_env
import oracle
from cbf_agents import rates
from cbf_env.kit.experiments import set_rates
from helpers import as_complex, gaussian, make_vec


def awkward(n_bs, n_antennas):
    """Slots in which user 0 is everyone's: all zero, one zero, victims in line, all in line."""
    channels = gaussian(0, 4, n_bs, n_bs, 1, n_antennas)
    channels[0] = channels[1, :, 1] = 0
    channels[2, :, 1] = 2j * channels[2, :, 2]
    channels[3] = channels[3, :, :1] * np.arange(1, n_bs + 1)[:, None, None]
    return channels, np.zeros((4, n_bs), int)


@pytest.mark.parametrize("name", ["DZF", "Interference", "Dense", "Hex19"])
def test_they_are_an_environments_rates(name):
    envs = make_vec(name, 8, global_csi=True)
    obs, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    info, scenario = envs.step(envs.action_space.sample())[-1], envs.unwrapped.scenario
    channels = torch.view_as_complex(torch.from_numpy(obs["channels"]))
    found = rates(channels, info["users"], scenario.snr_db, scenario.precoder)
    assert found.dtype == channels.real.dtype
    np.testing.assert_allclose(found, info["rates"], atol=1e-4)  # observations are rounded
    exact = as_complex(obs["channels"].astype(float))
    same = set_rates(exact, None, info["users"], scenario.snr, scenario.precoder)
    np.testing.assert_allclose(found, same, atol=1e-6)


@pytest.mark.parametrize("snr_db", [-20, 20, 60])
@pytest.mark.parametrize(
    ("n_bs", "n_antennas", "precoder"),
    [(2, 1, "dvsinr"), (3, 2, "dvsinr"), (3, 8, "dvsinr"), (7, 4, "dvsinr"), (4, 4, "dzf")],
)
def test_many_sets_agree_with_the_simulator(n_bs, n_antennas, precoder, snr_db):
    channels = gaussian(1, 20, n_bs, n_bs, 3, n_antennas)
    sets = np.random.default_rng(0).integers(3, size=(20, 5, n_bs))
    expected = set_rates(channels, None, sets, 10 ** (snr_db / 10), precoder)
    np.testing.assert_allclose(rates(channels, sets, snr_db, precoder), expected, atol=1e-6, rtol=0)
    tiny = rates(1e-7 * channels, sets, snr_db + 140, precoder)
    np.testing.assert_allclose(tiny, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("precoder", ["dvsinr", "dzf"])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_zero_and_collinear_channels_have_the_right_rates_and_finite_gradients(precoder, dtype):
    given, users = awkward(3, 3)
    channels = torch.tensor(given, dtype=dtype, requires_grad=True)
    powers = torch.ones(4, 3, requires_grad=True)
    found = rates(channels, users, 20, precoder, powers)
    found.sum().backward()
    assert channels.grad.isfinite().all()
    assert powers.grad.isfinite().all()
    if dtype == torch.complex128:  # rounding to single precision takes them out of line
        expected = [oracle.rates(slot, users[0], 100.0, precoder) for slot in given]
        np.testing.assert_allclose(found.detach(), expected, atol=1e-6)


@pytest.mark.parametrize("precoder", ["dvsinr", "dzf"])
def test_the_gradients_are_those_of_finite_differences(precoder):
    channels = torch.tensor(gaussian(2, 1, 2, 2, 2, 2), requires_grad=True)
    powers = torch.tensor([[0.3, 0.8]], dtype=float, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda h, p: rates(h, [[[0, 1], [1, 1]]], 10, precoder, p), (channels, powers)
    )


def test_a_share_scales_a_beam_and_zero_is_silence():
    channels, users, shares = gaussian(3, 1, 3, 3, 1, 2), [0, 0, 0], np.array([0.25, 1.0, 0.5])
    (h,) = channels
    beams = [oracle.precoder(*oracle.local_view(h, bs, users), 100.0, "dvsinr") for bs in range(3)]
    heard = 100 * shares[:, None] * np.abs(np.einsum("jba,ja->jb", h[:, :, 0].conj(), beams)) ** 2
    expected = np.log2((1 + heard.sum(axis=0)) / (1 + heard.sum(axis=0) - heard.diagonal()))
    np.testing.assert_allclose(rates(channels, [users], 20, powers=[[0.25, 7, 0.5]])[0], expected)
    pair = oracle.rates(h[:2, :2], [0, 0], 100.0, "dvsinr")
    by_set = rates(channels, [[users, users]], 20, powers=[[[1, 1, 0], [1, 1, -3]]])
    np.testing.assert_allclose(by_set[0], [[*pair, 0]] * 2)


@pytest.mark.parametrize("precoder", ["dvsinr", "dzf"])
def test_they_stay_on_the_channels_device(precoder):
    channels = torch.empty(4, 3, 3, 2, 3, dtype=torch.complex64, device="meta")
    found = rates(channels, np.zeros((4, 5, 3), int), 20, precoder, np.ones((4, 3)))
    assert (found.device.type, found.shape) == ("meta", (4, 5, 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": torch.zeros(1, 3, 3, 2, 2, 2)}, "view_as_complex"),
        ({"channels": gaussian(0, 3, 3, 2, 2)}, r"shape \(N, B, B, K, Nt\)"),
        ({"users": [[0.0, 0.0, 0.0]]}, "must be integers"),
        ({"users": [0, 0, 0]}, r"shape \(1, 3\)"),
        ({"users": [[0, 0, 2]]}, "from 0 to 1"),
        ({"users": [[0, -1, 0]]}, "from 0 to 1"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"precoder": "dzf"}, "DZF needs"),
        ({"precoder": "dvsnr"}, "Did you mean 'dvsinr'"),
        ({"powers": [1, 1, 1]}, "powers must have the shape"),
        ({"powers": [[1, np.nan, 1]]}, "NaN"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"channels": gaussian(0, 1, 3, 3, 2, 2), "users": [[0, 0, 0]], "snr_db": 20}
    with pytest.raises(cbf_env.InputError, match=message):
        rates(**good | change)
