"""Muon (Jordan and others, 2024), which torch has only from 2.9 on, and for matrices alone."""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _DECAY = 0.95, 0.01
_QUINTIC = (3.4445, -4.775, 2.0315)  # Five rounds take any singular value to near 1.


def _orthogonalised(matrix: Tensor) -> Tensor:
    """UΣVᵀ → about UVᵀ, by X ← aX + b·XXᵀX + c·(XXᵀ)²X."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    (a, b, c), matrix = _QUINTIC, matrix / (matrix.norm() + 1e-12)
    for _ in range(5 if len(matrix) > 1 else 0):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix


class Muon(torch.optim.Optimizer):
    """Steps as far along each direction of a layer's momentum. A vector counts as one row."""

    def __init__(self, weights: Iterable[Tensor]) -> None:
        super().__init__(weights, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weights in (each for each in group["params"] if each.grad is not None):
                momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
                momentum.lerp_(weights.grad, 1 - _MOMENTUM)
                step = _orthogonalised(torch.atleast_2d(weights.grad.lerp(momentum, _MOMENTUM)))
                size = group["lr"] * max(1, len(step) / step.shape[1]) ** 0.5
                weights.mul_(1 - group["lr"] * _DECAY).sub_(step.view_as(weights), alpha=size)
