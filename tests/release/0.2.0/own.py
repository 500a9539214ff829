def lucky(obs, rng):
    return rng.integers(obs["metrics"].shape[1])


def spawning(obs, rng):
    return rng.spawn(1)[0].integers(obs["metrics"].shape[1])
