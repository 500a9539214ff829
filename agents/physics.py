"""The simulator's rates in torch, for training on their gradient. docs/model.md defines them."""

import math

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from cbf_env import InputError
from cbf_env.kit.basics import real_number, unknown

_PRECODERS = ("dvsinr", "dzf")
_RANK_TOLERANCE = 1e-12  # of an amplitude, as in the simulator


def _power(vectors: Tensor) -> Tensor:
    """‖x‖² over the last axis. Unlike a norm's, its gradient is finite at 0."""
    return (vectors.real.square() + vectors.imag.square()).sum(-1, keepdim=True)


def _unit(vectors: Tensor, least_power: Tensor | float) -> Tensor:
    """x / ‖x‖, or 0 where ‖x‖² is no more than `least_power`."""
    power = _power(vectors)
    counts = power > least_power
    return vectors * counts * torch.where(counts, power, 1.0).rsqrt()


def _zero_forcing(own: Tensor, victims: Tensor) -> Tensor:
    """w ∝ Qh, the part of h (…, Nt) outside the span of victims (…, B, Nt), by Gram-Schmidt."""
    tolerance = max(_RANK_TOLERANCE, 100 * torch.finfo(own.dtype).eps) ** 2
    basis: list[Tensor] = []

    def outside(vector: Tensor) -> Tensor:
        for unit in basis * 2:  # the second pass removes what rounding left
            vector = vector - unit * (unit.conj() * vector).sum(-1, keepdim=True)
        return vector

    least = tolerance * _power(victims).amax(-2)
    for victim in victims.unbind(-2):
        basis.append(_unit(outside(victim), least))
    return _unit(outside(own), tolerance * _power(own))


def _dvsinr(own: Tensor, victims: Tensor) -> Tensor:
    """w ∝ (I + TTᴴ)⁻¹h, for h (…, Nt) and the rows of victims (…, B, Nt) as T, all times √ρ."""
    noise = torch.eye(own.shape[-1], dtype=own.dtype, device=own.device)
    beams = torch.linalg.solve_ex(noise + victims.mT @ victims.conj(), own[..., None])[0]
    return _unit(beams[..., 0], torch.finfo(own.dtype).tiny ** 0.5)


def _checked_channels(channels: Tensor | ArrayLike) -> Tensor:
    channels = torch.as_tensor(channels)
    if not channels.is_complex() or channels.ndim != 5 or channels.shape[1] != channels.shape[2]:
        hint = "" if channels.is_complex() else " Convert pairs with torch.view_as_complex."
        raise InputError(
            f"channels must be complex, of shape (N, B, B, K, Nt), not {channels.dtype} of shape "
            f"{tuple(channels.shape)}.{hint}"
        )
    return channels


def _checked_users(users: Tensor | ArrayLike, channels: Tensor) -> Tensor:
    users, (n_slots, n_bs, _, n_users, _) = torch.as_tensor(users), channels.shape
    whole = not (users.is_floating_point() or users.is_complex() or users.dtype == torch.bool)
    if not whole or users.ndim not in (2, 3) or (len(users), users.shape[-1]) != (n_slots, n_bs):
        raise InputError(
            f"users must be integers of shape ({n_slots}, {n_bs}) or ({n_slots}, S, {n_bs}), not "
            f"{users.dtype} of shape {tuple(users.shape)}."
        )
    users = users.long()
    if not users.is_meta and ((users < 0) | (users >= n_users)).any():
        raise InputError(f"users must be from 0 to {n_users - 1}.")
    return users.to(channels.device)


def _checked_shares(powers: Tensor | ArrayLike | None, users: Tensor, like: Tensor) -> Tensor:
    """(N, S or 1, B)."""
    per_slot = (len(users), users.shape[-1])
    if powers is None:
        return like.new_ones(per_slot)[:, None]
    shares = torch.as_tensor(powers, dtype=like.dtype, device=like.device)
    if shares.shape not in (per_slot, users.shape):
        raise InputError(
            f"powers must have the shape {per_slot}, or that of users, not {tuple(shares.shape)}."
        )
    if not shares.is_meta and shares.isnan().any():
        raise InputError("powers holds NaN. Each is a BS's share of its power, from 0 to 1.")
    return (shares if shares.ndim == 3 else shares[:, None]).clamp(0.0, 1.0)


def rates(
    channels: Tensor | ArrayLike,
    users: Tensor | ArrayLike,
    snr_db: float,
    precoder: str = "dvsinr",
    powers: Tensor | ArrayLike | None = None,
) -> Tensor:
    """Each cell's rate in bit/s/Hz, as the simulator gives it, with gradients.

    Args:
        channels: Complex, (N, B, B, K, Nt): from each BS to each cell's users.
        users: The user served in each cell, (N, B), or (N, S, B) for S sets in each slot.
        snr_db: As the scenario's.
        precoder: "dvsinr" or "dzf".
        powers: Each BS's share of its power, (N, B) or shaped like `users`, clipped to 0 to 1. A
            share scales the BS's signal and its leakage. At exactly 0 the BS is silent, and the
            others no longer spare its user.

    Returns:
        The rates, shaped like `users`, on the device and in the precision of `channels`.
    """
    channels = _checked_channels(channels)
    users = _checked_users(users, channels)
    if precoder not in _PRECODERS:
        raise unknown("precoder", precoder, _PRECODERS)
    amplitude = 10 ** (real_number("snr_db", snr_db, -300, 300) / 20)
    (n_slots, n_bs, _, _, n_antennas), device = channels.shape, channels.device
    if precoder == "dzf" and n_antennas < n_bs:
        raise InputError(f"DZF needs Nt >= B, but Nt = {n_antennas} and B = {n_bs}. Use 'dvsinr'.")

    slots, cells = torch.arange(n_slots, device=device), torch.arange(n_bs, device=device)
    sets = users if users.ndim == 3 else users[:, None]
    # links[n, s, j, b] is √ρ·h from BS j to the user that cell b serves: (N, S, B, B, Nt).
    links = channels[slots[:, None, None, None], cells[:, None], cells, sets[:, :, None]]
    # Single precision loses the noise beside a strong interferer. Apple's GPUs have no other.
    links = amplitude * (links if device.type == "mps" else links.to(torch.complex128))
    shares, is_other = _checked_shares(powers, users, links.real), cells[:, None] != cells
    victims = links * (is_other & (shares[:, :, None] > 0))[..., None]
    beams = (_zero_forcing if precoder == "dzf" else _dvsinr)(links[:, :, cells, cells], victims)

    # SINR_b = p_b·ρ|h_bbᴴw_b|² / (1 + Σ_{j≠b} p_j·ρ|h_jbᴴw_j|²)
    received = (links.conj() * beams[:, :, :, None]).sum(-1, keepdim=True)
    heard = shares[..., None] * _power(received)[..., 0]
    sinr = heard[:, :, cells, cells] / (1 + (heard * is_other).sum(2))
    return (sinr.log1p() / math.log(2)).reshape(users.shape).to(channels.real.dtype)
