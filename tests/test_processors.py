"""A result verifies on a processor with another instruction set."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest

import cbf_env
from helpers import as_complex, evaluate, make, rollout, stacked

STRONGEST = """
import numpy as np
from cbf_env import Scheduler
from cbf_env.kit.basics import as_complex

class BySquares(Scheduler):
    reporting = "channels"
    def power(self, pairs):
        return np.square(pairs).sum(axis=(-1, -2))
    def act(self, obs):
        return np.einsum("nbbk->nbk", self.power(obs["quantised_channels"])).argmax(axis=2)

class ByLogarithms(BySquares):
    def power(self, pairs):
        return np.log((np.abs(as_complex(pairs)) ** 2).sum(axis=-1))
"""
# These rules meet exact ties in these settings.
RESULTS = [
    ("Hex19", ["Q12-CSI", "mine.py:BySquares", "mine.py:ByLogarithms"], {"slots": 50}),
    ("Traffic", ["M-LWDF", "M-LWDF-capped", "Q6-CSI"], {"slots": 2000, "episode_length": 2}),
    ("Traffic", ["M-LWDF", "Max-Rate", "EDF"], {"slots": 1000, "report_bits": 4}),
]


def test_results_verify_without_numpys_vector_instructions(tmp_path, monkeypatch):
    extensions = np.show_config("dicts")["SIMD Extensions"].get("found")
    if not extensions:
        pytest.skip("NumPy uses no optional instructions on this processor")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(STRONGEST)
    plainer = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(extensions)}
    for name, schedulers, settings in RESULTS:
        evaluate(name, schedulers, optimum=False, seed=1, **settings).save("result.json")
        own = [f"--scheduler={spec}" for spec in schedulers if ":" in spec]
        command = [sys.executable, "-m", "cbf_env", "verify", "result.json", *own]
        done = subprocess.run(command, env=plainer, capture_output=True, text=True)
        assert "3 of 3 rows hold" in done.stdout, done.stdout + done.stderr


def test_a_quantised_channel_is_the_correctly_rounded_level_times_the_codeword():
    env = make("Interference", reporting="channels", direction_bits=3, gain_bits=4)
    sent = stacked(rollout(env, 20, choose=lambda _: [0] * 3)[0], "quantised_channels")
    sent = np.unique(as_complex(sent).reshape(-1, 2), axis=0)
    # The ends of the range lie on quarters, so with 16 cells ln‖h‖ is a multiple of 1/256.
    steps = np.unique(np.rint(256 * np.log(np.linalg.norm(sent, axis=1))))
    with mpmath.workprec(100):
        levels = [float(np.float32(mpmath.exp(mpmath.mpf(step) / 256))) for step in steps]
        shares, turn = [(n + mpmath.mpf(0.5)) / 8 for n in range(8)], (mpmath.sqrt(5) - 1) / 2
        words = [
            (mpmath.sqrt(1 - share), mpmath.sqrt(share) * mpmath.expjpi(2 * n * turn))
            for n, share in enumerate(shares)
        ]
    words = np.array([[complex(entry) for entry in word] for word in words]).astype(np.complex64)
    meant = {tuple(level * word.astype(complex)) for level in levels for word in words}
    assert len(steps) == 16
    assert set(map(tuple, sent)) <= meant


def test_m_lwdf_gives_a_tie_to_the_larger_rate():
    """Two new users of one cell, with nobody else waiting, each have exactly their mean rate."""
    env, n_ties = make("Traffic"), 0
    policy = cbf_env.make_policy("M-LWDF", env)
    for seed in range(300):
        obs, _ = env.reset(seed=seed)
        cells, users = np.nonzero(obs["queues"].any(axis=2))
        if len(cells) == 2 and cells[0] == cells[1]:
            strengths = obs["metrics"][cells[0]].reshape(10, 10, 10)[users, users, users]
            served = np.unravel_index(policy(obs), (10, 10, 10))[cells[0]]
            assert served == users[strengths.argmax()]
            n_ties += 1
    assert n_ties > 5
