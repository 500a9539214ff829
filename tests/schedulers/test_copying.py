"""Copies of a scheduler share trained models, wherever those are held, and nothing else."""

import collections
import functools
import types

import numpy as np
import pytest
import torch

from cbf_env.schedulers.copying import copies


class Slotted:
    __slots__ = ("held",)

    def __init__(self, held):
        self.held = held

    def get(self):
        return self.held


@pytest.mark.parametrize(
    ("hold", "fetch"),
    [
        (lambda x: {"a": [(x,)]}, lambda holder: holder["a"][0][0]),
        (lambda x: collections.deque([x]), lambda holder: holder[0]),
        (lambda x: Slotted(x).get, lambda holder: holder()),
        (lambda x: functools.partial(dict, held=x), lambda holder: holder()["held"]),
        (lambda x: types.SimpleNamespace(f=np.frompyfunc(abs, 1, 1), x=x), lambda own: own.x),
    ],
)
def test_a_tensor_with_a_history_is_shared_and_a_plain_one_is_copied(hold, fetch):
    plain = torch.ones(2)
    derived = 2 * torch.ones(2, requires_grad=True)
    ((first, second),) = copies([hold(plain), hold(derived)], 1)
    assert (fetch(first) is plain, fetch(second) is derived) == (False, True)
