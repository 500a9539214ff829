"""The simulator's rates in torch, for training on their gradient. docs/model.md defines them.

Let h (Nt,) be a BS's channel to its own user, and T (Nt, B − 1) those to the users that it spares,
all times √ρ. DVSINR's beam is v = (I + TTᴴ)⁻¹h, and those users hear x = Tᴴv of it. Both come from
one projection, in either of two ways:

    [v; −x] = the part of [h; 0] outside the B − 1 columns of [T; I]
    [v;  x] = the part of [h; 0] inside the Nt columns of [I; Tᴴ]

The way with fewer columns is faster, and loses no digits to cancellation. No matrix is inverted,
and x is no difference of large numbers, so this is accurate at any SNR. DZF is the first way with 0
in place of I. Nothing branches on a tensor's values, so torch can trace and map it.
"""

import math

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from cbf_env import InputError
from cbf_env.kit.basics import real_number, unknown

_PRECODERS = ("dvsinr", "dzf")
_RANK_TOLERANCE = 1e-12  # of an amplitude, as in the simulator
_MOST_DB = 300


# A complex vector is (2, L, …): its real and imaginary part, its entries, and then the batch. torch
# compiles real arithmetic best, and with the batch last it is several times as fast.


def _dot(first: Tensor, second: Tensor) -> Tensor:
    """Re(aᴴb)."""
    return (first * second).sum((0, 1))


def _times_i(vector: Tensor) -> Tensor:
    return torch.stack([-vector[1], vector[0]])


def _inverse_norm(vector: Tensor, least_power: Tensor | float) -> Tensor:
    """1 / ‖x‖, or 0 where ‖x‖² is no more than `least_power`. Its gradient is finite at 0."""
    power = _dot(vector, vector)
    counts = power > least_power
    return counts * torch.where(counts, power, 1.0).rsqrt()


def _outside(vector: Tensor, basis: list[Tensor]) -> Tensor:
    """The part of a vector outside the span of a basis."""
    for unit in basis + basis:  # The second pass removes what rounding left.
        vector = vector - unit * _dot(unit, vector)
    return vector


def _basis(columns: Tensor, least_power: Tensor | float) -> list[Tensor]:
    """Gram-Schmidt on columns (2, L, n, …). One that adds no more than `least_power` becomes 0.

    Each gives u and i·u, whose real multiples make up all its complex ones.
    """
    basis: list[Tensor] = []
    for column in columns.unbind(2):
        new = _outside(column, basis)
        unit = new * _inverse_norm(new, least_power)
        basis += [unit, _times_i(unit)]
    return basis


def _zero_forcing(own: Tensor, victims: Tensor) -> tuple[Tensor, Tensor]:
    """Unit beams (2, Nt, …) and their leaks (2, B − 1, …), from h and T (2, Nt, B − 1, …)."""
    tolerance = max(_RANK_TOLERANCE, 100 * torch.finfo(own.dtype).eps) ** 2
    beams = _outside(own, _basis(victims, tolerance * _dot(victims, victims).sum(0)))
    scale = _inverse_norm(beams, tolerance * _dot(own, own))
    return beams * scale, torch.zeros_like(victims[:, 0])


def _dvsinr(own: Tensor, victims: Tensor) -> tuple[Tensor, Tensor]:
    """As `_zero_forcing`."""
    _, n_antennas, n_victims, *batch = victims.shape
    size = min(n_antennas, n_victims)
    ones = torch.eye(size, dtype=own.dtype, device=own.device)[..., None, None, None]
    identity = torch.stack([ones, torch.zeros_like(ones)]).expand(2, size, size, *batch)
    padded = torch.cat([own, torch.zeros_like(victims[:, 0])], 1)
    if n_victims < n_antennas:
        both = _outside(padded, _basis(torch.cat([victims, identity], 1), 0.0))
    else:
        adjoint = torch.stack([victims[0], -victims[1]]).transpose(1, 2)
        basis = _basis(torch.cat([identity, adjoint], 1), 0.0)
        both = torch.stack([unit * _dot(unit, padded) for unit in basis]).sum(0)
    beams, leaks = both[:, :n_antennas], both[:, n_antennas:]
    scale = _inverse_norm(beams, torch.finfo(own.dtype).tiny ** 0.5)
    return beams * scale, leaks * scale


def _refuse(is_wrong: Tensor, message: str) -> None:
    """Raise if any is true, unless torch is tracing or mapping, when values cannot be read."""
    if torch.compiler.is_compiling():
        return
    try:
        found = bool(is_wrong.any())
    except RuntimeError:  # Values cannot be read under vmap, or on the meta device.
        return
    if found:
        raise InputError(message)


def _checked_users(users: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
    """Sets (N, S, B), and which of them (N, S, 1) are none."""
    n_slots, n_bs, _, n_users, _ = channels.shape
    whole = not (users.is_floating_point() or users.is_complex() or users.dtype == torch.bool)
    if not whole or users.ndim not in (2, 3) or (len(users), users.shape[-1]) != (n_slots, n_bs):
        raise InputError(
            f"users must be integers of shape ({n_slots}, {n_bs}) or ({n_slots}, S, {n_bs}), not "
            f"{users.dtype} of shape {tuple(users.shape)}."
        )
    sets = (users if users.ndim == 3 else users[:, None]).long()
    sets = torch.where((sets == -1).all(-1, keepdim=True), n_users, sets)
    is_wrong = ((sets < 0) | (sets > n_users)).any(-1, keepdim=True)
    _refuse(
        is_wrong,
        f"users must be from 0 to {n_users - 1}, or {n_users} for silence. A set in which nobody "
        "was served has -1 in every cell.",
    )
    return sets.to(channels.device), is_wrong.to(channels.device)


def _checked_shares(powers: Tensor | None, users: Tensor) -> Tensor | float:
    """(N, S or 1, B)."""
    if powers is None:
        return 1.0
    per_slot = (len(users), users.shape[-1])
    if powers.shape not in (per_slot, users.shape):
        raise InputError(
            f"powers must have the shape {per_slot}, or that of users, not {tuple(powers.shape)}."
        )
    _refuse(powers.isnan(), "powers holds NaN. Each is a BS's share of its power, from 0 to 1.")
    return (powers if powers.ndim == 3 else powers[:, None]).clamp(0.0, 1.0)


def _checked_amplitudes(snr_db: Tensor, users: Tensor) -> Tensor:
    """√ρ, (N or 1, S or 1)."""
    shapes = (), (1,), users.shape[:1], (len(users), 1), users.shape[:-1]
    if snr_db.shape not in shapes:
        raise InputError(
            f"snr_db must be one number, or have the shape {tuple(users.shape[:1])} or "
            f"{tuple(users.shape[:-1])}, not {tuple(snr_db.shape)}."
        )
    is_wrong = ~(snr_db.abs() <= _MOST_DB)
    _refuse(is_wrong, f"snr_db must be from {-_MOST_DB} to {_MOST_DB}.")
    amplitudes = 10 ** (torch.where(is_wrong, math.nan, snr_db) / 20)
    return amplitudes if amplitudes.ndim == 2 else amplitudes.reshape(-1, 1)


def rates(
    channels: Tensor | ArrayLike,
    users: Tensor | ArrayLike,
    snr_db: float | Tensor | ArrayLike,
    precoder: str = "dvsinr",
    powers: Tensor | ArrayLike | None = None,
) -> Tensor:
    """Each cell's rate in bit/s/Hz, as the simulator gives it, with gradients.

    It works under `torch.vmap` and `torch.compile`. There, a value that would be refused gives NaN.

    Args:
        channels: Complex, (N, B, B, K, Nt): from each BS to each cell's users. For one set in
            one slot, the axis N may be left out of all arguments.
        users: The user served in each cell, (N, B), or (N, S, B) for S sets in each slot. As in an
            environment's `info`, K is silence, and -1 in every cell means that nobody was served.
        snr_db: As the scenario's, from -300 to 300: one number, or (N,), or (N, S).
        precoder: "dvsinr" or "dzf".
        powers: Each BS's share of its power, (N, B) or shaped like `users`, clipped to 0 to 1. A
            share scales the BS's signal and its leakage. At exactly 0 the BS is silent, and the
            others no longer spare its user.

    Returns:
        The rates, shaped like `users`, on the device and in the precision of `channels`.
    """
    channels, users = torch.as_tensor(channels), torch.as_tensor(users)
    if precoder not in _PRECODERS:
        raise unknown("precoder", precoder, _PRECODERS)
    is_one_slot = (channels.ndim, users.ndim) == (4, 1)
    has_axes = channels.ndim == 5 or is_one_slot
    if not (channels.is_complex() and has_axes and channels.shape[-4] == channels.shape[-3]):
        hint = "" if channels.is_complex() else " Convert pairs with torch.view_as_complex."
        raise InputError(
            f"channels must be complex, of shape (N, B, B, K, Nt), not {channels.dtype} of shape "
            f"{tuple(channels.shape)}.{hint}"
        )
    n_bs, n_antennas = channels.shape[-3], channels.shape[-1]
    if precoder == "dzf" and n_antennas < n_bs:
        raise InputError(f"DZF needs Nt >= B, but Nt = {n_antennas} and B = {n_bs}. Use 'dvsinr'.")
    if isinstance(snr_db, str | bool | None):
        real_number("snr_db", snr_db, -_MOST_DB, _MOST_DB)  # This raises.

    # Single precision loses digits at high SNR. Apple's GPUs have no other.
    device = channels.device
    real = torch.float32 if device.type == "mps" else torch.float64
    snr_db = torch.as_tensor(snr_db, dtype=real, device=device)
    powers = None if powers is None else torch.as_tensor(powers, dtype=real, device=device)
    shape = users.shape
    if is_one_slot:
        channels, users, snr_db = channels[None], users[None], snr_db[None]
        powers = None if powers is None else powers[None]
    sets, is_wrong = _checked_users(users, channels)
    shares = _checked_shares(powers, users) * (sets < channels.shape[3]).to(real)
    found = _rates(channels, sets, _checked_amplitudes(snr_db, users), shares, precoder)
    return torch.where(is_wrong, math.nan, found).reshape(shape).to(channels.real.dtype)


def _rates(
    channels: Tensor, sets: Tensor, amplitudes: Tensor, shares: Tensor, precoder: str
) -> Tensor:
    """(N, S, B), in the precision of `shares` (N, S, B)."""
    n_slots, n_bs, _, n_users, _ = channels.shape
    slots, cells = (torch.arange(count, device=channels.device) for count in (n_slots, n_bs))
    # heard_in[i, b] is the cell i places after b, so each BS's own cell comes first: (B, B).
    heard_in = (cells[:, None] + cells) % n_bs
    served = sets.clamp(0, n_users - 1).permute(2, 0, 1)[heard_in]
    # links[:, :, i, b] is √ρ·h from BS b to the user that this cell serves: (2, Nt, B, B, N, S).
    pairs = torch.view_as_real(channels.resolve_conj())
    links = pairs[slots[:, None], cells[:, None, None], heard_in[..., None, None], served]
    links = amplitudes * links.permute(5, 4, 0, 1, 2, 3).contiguous().to(shares.dtype)
    shares = shares.permute(2, 0, 1)
    is_spared = shares[heard_in[1:]] > 0
    precode = _zero_forcing if precoder == "dzf" else _dvsinr
    beams, leaks = precode(links[:, :, 0], links[:, :, 1:] * is_spared)

    # SINR_c = p_c·ρ|h_ccᴴw_c|² / (1 + Σ_{b≠c} p_b·ρ|h_bcᴴw_b|²)
    beams = beams[:, :, None]
    direct = _dot(links, beams).square() + _dot(links, _times_i(beams)).square()
    leaked = shares * torch.where(is_spared, leaks.square().sum(0), direct[1:])
    interference = leaked[cells[:-1, None], (cells - cells[1:, None]) % n_bs].sum(0)
    sinr: Tensor = shares * direct[0] / (1 + interference)
    return (sinr.log1p() / math.log(2)).permute(1, 2, 0)
