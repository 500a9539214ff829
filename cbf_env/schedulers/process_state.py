"""What a user's code can set for its whole process: global random generators, and numerical modes.

Each user's scheduler has its own copy of these, which is in force only while it runs. So it plays
alike in any process, and beside any other scheduler.
"""

import contextlib
import copy
import importlib.util
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

# A Dask worker plays several batches at once, on threads that share the generators.
_LOCK = threading.RLock()


class _TorchModes(NamedTuple):
    """As plain values, so that a process without torch can unpickle them. These are torch's own."""

    dtype: str = "float32"
    device: str = "cpu"
    gradients: bool = True
    deterministic: bool = False

    @classmethod
    def of(cls, torch: Any) -> "_TorchModes":
        return cls(
            str(torch.get_default_dtype()).removeprefix("torch."),
            str(torch.get_default_device()),
            torch.is_grad_enabled(),
            torch.are_deterministic_algorithms_enabled(),
        )

    def install(self, torch: Any) -> None:
        now = self.of(torch)
        if now.dtype != self.dtype:
            torch.set_default_dtype(getattr(torch, self.dtype))
        if now.device != self.device:
            torch.set_default_device(None if self.device == "cpu" else self.device)
        if now.gradients != self.gradients:
            torch.set_grad_enabled(self.gradients)
        if now.deterministic != self.deterministic:
            torch.use_deterministic_algorithms(self.deterministic)


class ProcessState:
    """Python's, NumPy's and torch's global state, as it is when this is made."""

    _numpy_generator: np.random.BitGenerator

    def __init__(self) -> None:
        self._capture()
        self._numpy_generator = copy.deepcopy(self._numpy_generator)

    def _capture(self) -> None:
        self._python_generator = random.getstate()
        # Swapping the object is fifty times as fast as reading and writing its state.
        self._numpy_generator = np.random.get_bit_generator()  # type: ignore[attr-defined]
        self._numpy_errors = np.geterr()
        self._torch_generator, self._seeds_torch, self._torch_modes = None, False, _TorchModes()
        if torch := sys.modules.get("torch"):
            self._torch_generator = torch.get_rng_state().numpy()
            # Left to itself, torch takes 64 random bits. People's seeds are far shorter.
            self._seeds_torch = torch.initial_seed() < 2**44
            self._torch_modes = _TorchModes.of(torch)

    def _install(self) -> None:
        random.setstate(self._python_generator)
        np.random.set_bit_generator(self._numpy_generator)  # type: ignore[attr-defined]
        np.seterr(**self._numpy_errors)
        # A worker has not loaded torch yet if the scheduler imports it inside a function.
        is_set = self._seeds_torch or self._torch_modes != _TorchModes()
        if sys.modules.get("torch") or (is_set and importlib.util.find_spec("torch")):
            torch = importlib.import_module("torch")
            self._torch_modes.install(torch)
            if self._torch_generator is not None:
                torch.set_rng_state(torch.from_numpy(self._torch_generator))

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Run a block in this state. What the block changes is kept here, and undone outside."""
        with _LOCK:
            outside = copy.copy(self)
            outside._capture()
            self._install()
            try:
                yield
            finally:
                self._capture()
                outside._install()

    @staticmethod
    def repeat_change(before: "ProcessState", after: "ProcessState") -> None:
        """Set for this process whatever differs between two states, and leave the rest."""
        now, changed = ProcessState(), {}
        for name, value in vars(after).items():
            if pickle.dumps(value) != pickle.dumps(vars(before)[name]):
                changed[name] = copy.deepcopy(value)
        # The module only loaded torch.
        if before._torch_generator is None and not after._seeds_torch:
            changed.pop("_torch_generator", None)
        if changed:
            vars(now).update(changed)
            now._install()

    def branch(self, *key: int) -> "ProcessState":
        """A copy with other random numbers, which follow from this state's and from the key."""

        def mixed(drawn: int) -> int:
            return int(np.random.SeedSequence(drawn, spawn_key=key).generate_state(1)[0])

        branch = copy.deepcopy(self)
        with branch.in_force():
            random.seed(mixed(random.getrandbits(31)))
            np.random.seed(mixed(np.random.randint(2**31 - 1)))
            if torch := sys.modules.get("torch"):
                torch.default_generator.manual_seed(
                    mixed(int(torch.randint(2**31, (), device="cpu")))
                )
        return branch


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextlib.contextmanager
def keeping_numpys_draws() -> Iterator[None]:
    """NumPy makes normal numbers in pairs, and drops the spare one when its generator is swapped.

    Around work that swaps it, this puts that number back, so that the caller's draws do not shift.
    """
    with _LOCK:
        state = np.random.get_state(legacy=False)
    try:
        yield
    finally:
        with _LOCK:
            np.random.set_state(state)


def in_force(state: ProcessState | None) -> AbstractContextManager[None]:
    """Built-in schedulers have no state of their own, and run in the process's."""
    return contextlib.nullcontext() if state is None else state.in_force()
