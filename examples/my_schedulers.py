"""Three ways to write a scheduler.

cbf-env benchmark --scheduler examples/my_schedulers.py:weakest_link
"""

import numpy as np

import cbf_env


def weakest_link(obs):
    """A plain function: the set whose worst report is best."""
    return obs["metrics"].min(axis=0).argmax()


class Smoothed:
    """A scheduler with a memory. Each episode gets its own copy, and a call to `reset`."""

    def reset(self):
        self.scores = 0.0

    def __call__(self, obs):
        self.scores = 0.2 * self.scores + obs["metrics"].sum(axis=0)
        return self.scores.argmax()


def gain_over_leakage(own, others, snr):
    """A BS-side metric: own is (C, Nt), and others is (C, Nt, B − 1)."""
    gain = np.sum(np.abs(own) ** 2, axis=1)
    leakage = np.sum(np.abs(np.einsum("ca,cai->ci", own.conj(), others)) ** 2, axis=1)
    return gain**2 / (leakage + gain / snr + 1e-30)


class OwnMetric(cbf_env.Scheduler):
    """A batched scheduler that brings its own metric, on pruned lists."""

    metric = gain_over_leakage
    pruned = True

    def act(self, obs):
        return cbf_env.argmax_random(obs["metrics"].sum(axis=1), self.rng)


if __name__ == "__main__":
    schedulers = [weakest_link, Smoothed, OwnMetric, "O-MUS2"]
    print(cbf_env.evaluate("cbf/Stale-v0", schedulers, slots=1000, seed=1))
