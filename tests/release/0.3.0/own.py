import numpy as np

from cbf_env import Station, from_bits, to_bits

np.random.seed(0)


def lucky(obs, rng):
    return rng.integers(obs["metrics"].shape[1])


def spawning(obs, rng):
    return rng.spawn(1)[0].integers(obs["metrics"].shape[1])


def seeded(obs):
    return np.random.randint(obs["metrics"].shape[1])


def by_cell(obs, rng):
    scores = obs["metrics"].sum(axis=0)
    return rng.choice(np.flatnonzero(scores > scores.max() - 1))


by_cell.per_cell = True


class Strongest(Station):
    def send(self, obs):
        power = np.square(obs["channels"][:, self.cell]).sum(axis=(2, 3))
        return to_bits(power.argmax(axis=1), 4, length=10)

    def act(self, obs):
        return from_bits(obs["inbox"][:, 0], 4)[:, self.cell, 0]
