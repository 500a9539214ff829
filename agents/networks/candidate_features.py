"""Each candidate's inputs: its own reports, and means of the report table around it.

The table is (N, B, L, …, L): a reporting BS, then one list position per cell. For each BS j and
each cell a, a candidate gets j's mean report

- over a's users, with the other cells' users kept ("without a"), and
- over all other cells' users, with a's user kept ("only a").

Renumbering users only renumbers these, and their number does not depend on K.
"""

import math
from typing import Any, Literal

import torch
from gymnasium import spaces
from torch import Tensor

from cbf_env import InputError

from .layers import Observations, relative_throughput, require_keys, standardised, with_silence

#: A kind of input, the BS j that it is about, and the cell a. −1 stands for none.
Label = tuple[str, int, int]


def _signed_log(values: Tensor) -> Tensor:
    return values.sign() * values.abs().log1p()


class Features:
    """Turns observations into (N, F, C) inputs. It has no parameters.

    Extra observation keys are used by shape: (B, C) as another table, (B, K) as one number per
    user, and anything else as numbers that all candidates share.
    """

    def __init__(self, space: spaces.Space[Any]) -> None:
        entries = require_keys(space, "metrics")
        self.n_bs, self.n_candidates = entries["metrics"].shape
        self.n_listed: int = round(self.n_candidates ** (1 / self.n_bs))
        if self.n_listed**self.n_bs != self.n_candidates:
            raise InputError(f"{entries['metrics']} is no table of L^B sets. Is it stacked?")
        self._kinds: dict[str, Literal["table", "user", "shared"]] = {}
        self.labels: list[Label] = []
        cells = range(self.n_bs)
        per_user = entries["throughput"].shape if "throughput" in entries else None
        for key in sorted(set(entries) - {"listed_users"}):
            shape = entries[key].shape or ()
            if key != "throughput" and shape == (self.n_bs, self.n_candidates):
                self._kinds[key] = "table"
                self.labels += [(key, j, -1) for j in cells]
                for kind in ("without", "only"):
                    self.labels += [(f"{key} {kind}", j, a) for a in cells for j in cells]
            elif shape in (per_user, (self.n_bs, self.n_listed)):
                self._kinds[key] = "user"
                self.labels += [(key, j, -1) for j in cells]
            else:
                self._kinds[key] = "shared"
                size = spaces.flatdim(entries[key])
                self.labels += [(f"{key} {index}", -1, -1) for index in range(size)]

    def parts(self, obs: Observations, mask: Tensor | None, scaling: Tensor) -> list[Tensor]:
        """Inputs in the order of `labels`, each (N, f, L or 1, …) and not yet broadcast.

        `scaling` holds the mean and spread of ln g. Masked repeats count in no mean.
        """
        n, grid = len(obs["metrics"]), (self.n_listed,) * self.n_bs
        parts = []
        for key, kind in self._kinds.items():
            values = obs[key].float()
            if key.endswith("metrics"):
                values = standardised(values, scaling)
            elif key == "throughput":
                values = relative_throughput(values)
            else:
                values = _signed_log(values)
            if kind == "table":
                parts += self._table_parts(values.reshape(n, self.n_bs, *grid), mask)
            elif kind == "user":
                if "listed_users" in obs and values.shape[2:] == obs["throughput"].shape[2:]:
                    values = with_silence(values, values.shape[2] + 1)
                    values = values.gather(2, obs["listed_users"].long())
                values = with_silence(values, self.n_listed)
                for cell in range(self.n_bs):
                    along = [size if axis == cell else 1 for axis, size in enumerate(grid)]
                    parts.append(values[:, cell].reshape(n, 1, *along))
            else:
                parts.append(values.reshape(n, -1, *[1] * self.n_bs))
        return parts

    def _table_parts(self, table: Tensor, mask: Tensor | None) -> list[Tensor]:
        axes = range(2, table.ndim)
        if mask is not None:
            mask = mask.reshape(len(table), 1, *table.shape[2:]).float()

        def mean(values: Tensor, axis: int) -> Tensor:
            if mask is None:
                return values.mean(axis, keepdim=True)
            listed = mask.amax([other for other in axes if other != axis], keepdim=True)
            return (values * listed).sum(axis, keepdim=True) / listed.sum(axis, keepdim=True)

        without = {axis: mean(table, axis) for axis in axes}
        only = []
        for kept in axes:
            first, *rest = (axis for axis in axes if axis != kept)
            only.append(without[first])
            for axis in rest:
                only[-1] = mean(only[-1], axis)
        return [table, *without.values(), *only]

    def expand(self, parts: list[Tensor], rows: slice) -> Tensor:
        """(n, F, C): the inputs of all candidates, for a part of the batch."""
        grid = (self.n_listed,) * self.n_bs
        return torch.cat([part[rows].expand(-1, -1, *grid) for part in parts], dim=1).flatten(2)

    def select(self, parts: list[Tensor], actions: Tensor) -> Tensor:
        """(N, F, M): the inputs of the candidates `actions` (N, M)."""
        positions = torch.unravel_index(actions, (self.n_listed,) * self.n_bs)
        columns = []
        for part in parts:
            sizes, index = part.shape[2:], torch.zeros_like(actions)
            for axis, size in enumerate(sizes):
                if size > 1:
                    index += positions[axis] * math.prod(sizes[axis + 1 :])
            columns.append(part.flatten(2).gather(2, index[:, None].expand(-1, part.shape[1], -1)))
        return torch.cat(columns, dim=1)
