"""The rates in torch."""

import mpmath
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import cbf_env
import oracle
from cbf_agents import rates
from cbf_env.kit.experiments import set_rates
from helpers import as_complex, gaussian, make, make_vec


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


def with_100_digits(channels, sending, snr_db, precoder):
    """One slot's rates, from channels (B, B, Nt). DZF is DVSINR's limit without noise."""
    with mpmath.workdps(100):
        links = [[mpmath.matrix(h.tolist()) for h in local] for local in channels]
        cells, noise = range(len(links)), mpmath.mpf(10) ** (-mpmath.mpf(snr_db) / 10)
        heard = []
        for bs, local in enumerate(links):
            gram = mpmath.eye(len(local[0])) * (noise if precoder == "dvsinr" else 1e-45)
            gram = sum((local[c] * local[c].H for c in cells if c != bs and sending[c]), gram)
            beam = mpmath.lu_solve(gram, local[bs])
            heard.append(
                [sending[bs] * abs((h.H * beam)[0] / mpmath.norm(beam)) ** 2 for h in local]
            )
        unwanted = [noise + sum(heard[bs][c] for bs in cells if bs != c) for c in cells]
        return [float(mpmath.log(1 + heard[c][c] / unwanted[c], 2)) for c in cells]


@pytest.mark.parametrize("snr_db", [-300, 0, 60, 140, 300])
@pytest.mark.parametrize(
    ("n_bs", "n_antennas", "precoder"),
    [(2, 8, "dvsinr"), (3, 3, "dvsinr"), (3, 2, "dvsinr"), (5, 3, "dvsinr"), (3, 4, "dzf")],
)
def test_the_precision_that_the_docs_give(n_bs, n_antennas, precoder, snr_db):
    channels = gaussian(4, 3, n_bs, n_bs, 1, n_antennas)
    users = (np.arange(n_bs) < np.array([0, 1, n_bs - 1])[:, None]).astype(int)  # 1 is silence
    exact = [
        with_100_digits(slot[:, :, 0], (1 - own).tolist(), snr_db, precoder)
        for slot, own in zip(channels, users, strict=True)
    ]
    for dtype, error in ((np.complex128, 1e-12), (np.complex64, 1e-5)):
        found = rates(channels.astype(dtype), users, snr_db, precoder)
        np.testing.assert_allclose(found, exact, rtol=0, atol=error)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Muting", {"global_csi": True}),
        ("Traffic", {"global_csi": True, "power": "on_off"}),
        ("Interference", {"global_csi": True, "power": "continuous"}),
        ("Messages", {}),
    ],
)
def test_they_take_what_an_environment_says_was_played(name, settings):
    env = make(name, n_users=2, **settings)
    (obs, blank), snr_db = env.reset(seed=0), env.unwrapped.snr_db
    env.action_space.seed(0)
    for _ in range(20):
        channels = torch.view_as_complex(torch.tensor(obs["channels"]))
        obs, *_, info = env.step(env.action_space.sample())
        for played in (info, blank):
            found = rates(channels, played["users"], snr_db, powers=played.get("powers"))
            np.testing.assert_allclose(found, played["rates"], atol=1e-4)
        if name == "Muting":  # K alone says that a BS is silent
            np.testing.assert_allclose(rates(channels, info["users"], snr_db), info["rates"])


def test_each_slot_or_set_may_have_its_own_snr():
    channels, sets = (
        gaussian(5, 2, 3, 3, 4, 2),
        np.random.default_rng(0).integers(4, size=(2, 2, 3)),
    )
    levels = torch.tensor([[0.0, 10.0], [20.0, 30.0]], dtype=float, requires_grad=True)
    for given, meant in ((levels, levels), (levels[:, 0], levels[:, [0, 0]])):
        found = rates(channels, sets, given).detach()
        for slot, own in np.ndindex(2, 2):
            snr = 10 ** (meant[slot, own].item() / 10)
            expected = oracle.rates(channels[slot], sets[slot, own], snr, "dvsinr")
            np.testing.assert_allclose(found[slot, own], expected)
    assert torch.autograd.gradcheck(lambda snr_db: rates(channels, sets, snr_db), levels)


@pytest.mark.parametrize("precoder", ["dvsinr", "dzf"])
def test_they_can_be_mapped_and_compiled(precoder):
    channels, users = torch.tensor(gaussian(6, 4, 2, 2, 3, 2)), torch.tensor([[0, 1], [2, 3]] * 2)
    powers, levels = torch.full((4, 2), 0.5, requires_grad=True), torch.arange(4.0)
    plain = rates(channels, users, levels, precoder, powers)
    (gradients,) = torch.autograd.grad(plain.sum(), powers)

    def one(shares, slot, chosen, snr_db):
        return rates(slot, chosen, snr_db, precoder, shares).sum()

    each = torch.vmap(torch.func.grad_and_value(one))(powers, channels, users, levels)
    torch.testing.assert_close(each, (gradients, plain.sum(1)))
    compiled = torch.compile(rates, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(channels, users, levels, precoder, powers), plain)
    users[0, 0] = -2
    found = torch.vmap(one)(powers, channels, users, levels)
    assert found.isnan().tolist() == [True, False, False, False]


def test_no_complex_arithmetic_is_needed():
    used = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            if any(torch.is_tensor(value) and value.is_complex() for value in arguments):
                used.add(operation.__name__.partition(".")[0])
            return operation(*arguments, **options or {})

    channels = torch.tensor(gaussian(0, 2, 3, 3, 2, 2))
    with Watch():
        rates(channels, [[0, 0, 0]] * 2, 20)
    assert used == {"view_as_real"}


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
        ({"users": [[0, 0, 3]]}, "from 0 to 1, or 2 for silence"),
        ({"users": [[0, -1, 0]]}, "from 0 to 1"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": torch.tensor([301.0])}, "snr_db must be from"),
        ({"snr_db": [1, 2]}, "snr_db must be one number"),
        ({"snr_db": "20"}, "snr_db"),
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
