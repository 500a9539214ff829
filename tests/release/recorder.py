"""What a release promises, in a form that can be stored and compared.

Run it with a release's own installation to pin that release: python recorder.py FOLDER
"""

import contextlib
import dataclasses
import hashlib
import inspect
import io
import json
import re
import shutil
import signal
import sys
from importlib import metadata
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np

import cbf_agents
import cbf_env
from cbf_env.cli import main
from cbf_env.kit import basics, experiments, figures

COMMANDS = "evaluate sweep train benchmark leaderboard verify reproduce export"
OWN_SCHEDULERS = """\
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
"""

#: Results away from the ids' own settings: the id, the schedulers, and the settings.
VARIANTS = {
    "delayed-tracking": ("Hex7", ["S-VSINR", "Max-SINR"], {"report_delay": 2}),
    "delayed-traffic": ("Traffic", ["EDF", "Round-Robin"], {"report_delay": 2}),
    "quantised-traffic": ("Traffic", ["EDF", "Q12-CSI"], {"report_bits": 3}),
    "traffic-on-mus2": ("Traffic", ["EDF", "M-LWDF"], {"metric": "mus2"}),
    "traffic-on-hexagons": ("Hex7", ["EDF", "EDF-GCSI"], {"objective": "deadline"}),
    "rare-loss": ("Traffic", ["O-GCSI", "Max-Rate"], {"traffic_load": 1.2}),
    "long-deadline": ("Traffic", ["EDF"], {"deadline": 40, "traffic_load": 12}),
    "renamed": ("Traffic", {"Mine": "MaxWeight"}, {}),
    "gains-on-file": ("Interference", ["Max-SINR", "S-VSINR"], {"channels": "export.npz"}),
    "continuous": ("Interference", ["WMMSE", "O-PRICED", "Random"], {"power": "continuous"}),
    "fair-messages": ("Messages", ["Shortlist", "Max-SNR"], {"objective": "proportional_fair"}),
}


def can_prune(env_id):
    return cbf_env.Scenario.from_id(env_id).reporting == "table"


def trajectory(env_id, pruned):
    """Random play across an episode's end: rewards, users, and eight entries of each array."""
    env, rng = gym.make(env_id, pruned=pruned), np.random.default_rng(0)
    (obs, _), steps = env.reset(seed=7), []
    for _ in range(env.unwrapped.scenario.episode_length + 10):
        shown = obs | {"mask": env.unwrapped.action_masks()}
        step = {key: rng.choice(shown[key].ravel(), 8) for key in sorted(shown)}
        space = env.action_space
        action = rng.integers(space.nvec if space.shape else space.n)
        obs, reward, _, truncated, info = env.step(action)
        steps.append(step | {"reward": reward, "truncated": truncated})
        steps[-1] |= {key: info[key] for key in ("users", "rates")}
        if truncated:
            obs, _ = env.reset()
    return {key: np.array([step[key] for step in steps], np.float32) for key in steps[0]}


def _described(space):
    if isinstance(space, gym.spaces.Dict):
        return {key: _described(entry) for key, entry in space.items()}
    if not isinstance(space, gym.spaces.Box):
        return repr(space)
    bounds = hashlib.sha256(space.low.tobytes() + space.high.tobytes()).hexdigest()[:16]
    return f"{space.dtype} {space.shape} {bounds}"


def spaces(env_id):
    """Stable-Baselines3 loads a model only into an environment with the very same spaces."""
    env, cells = gym.make(env_id), cbf_env.parallel_env(env_id, flat=True)
    found = [env.observation_space, env.action_space, cells.state_space]
    found += [cells.observation_space("bs_0"), cells.action_space("bs_0")]
    found.append(gym.make(env_id, power="continuous").observation_space)
    if "Messages" not in env_id:
        found.append(gym.make(env_id, global_csi=True).observation_space)
    return list(map(_described, found))


def _parameters(function):
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def _has_signature(thing):
    if inspect.isclass(thing):
        return not issubclass(thing, Exception)
    return inspect.isfunction(thing)


def _members(kind):
    """What our own classes define, without what they inherit from other packages."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("cbf_")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(names)


def _flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([command, "--help"])
    return sorted(set(re.findall(r"(?m)^│ [* ]*(--[a-z-]+)", text.getvalue())))


def surface():
    """Public names with their arguments, the commands' flags, ids and scheduler names."""
    curves = cbf_env.sweep("n_users", [2], schedulers="Random", slots=2, progress=False)
    things = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (cbf_env, cbf_agents, basics, experiments, figures)
        for name in package.__all__
    }
    signatures = {name: _parameters(t) for name, t in things.items() if _has_signature(t)}
    things["what sweep returns"] = type(curves)
    things["what evaluate returns"] = type(curves.evaluations[0])
    things["a row"] = type(curves.evaluations[0].results[0])
    things["what load_channels returns"] = type(cbf_env.load_channels(np.ones([2] * 5, complex)))
    members = {name: _members(thing) for name, thing in things.items() if inspect.isclass(thing)}
    for name, listed in members.items():
        for member in listed:
            if inspect.isroutine(method := getattr(things[name], member, None)):
                signatures[f"{name}: {member}"] = _parameters(method)
    names = {
        "ids": sorted(name for name in gym.registry if name.startswith("cbf/")),
        "schedulers": sorted(metadata.entry_points(group="cbf_env.schedulers").names),
    }
    flags = {f"cbf-env {command}": _flags(command) for command in COMMANDS.split()}
    return {"names": names | members | flags, "signatures": signatures}


def _interrupted_run(folder, env_id, **settings):
    from stable_baselines3 import PPO

    learn = PPO.learn
    recipe = {"widths": [4], "n_steps": 8, "validation_slots": 20, "validations": 2}
    recipe |= settings.pop("recipe", {})

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return learn(*arguments, **options)

    with mock.patch.object(PPO, "learn", interrupted), contextlib.suppress(KeyboardInterrupt):
        cbf_agents.train(env_id, output=folder, steps=1024, recipe=recipe, **settings)
    _without_logs(folder)


def _without_logs(folder):
    shutil.rmtree(f"{folder}/tensorboard")
    for curve in Path(folder).glob("curve.*"):
        curve.unlink()


def _shared_model(path):
    from stable_baselines3 import PPO

    cells, agent = cbf_env.parallel_env("Messages", flat=True), gym.Env()
    agent.observation_space = cells.observation_space("bs_0")
    agent.action_space = cells.action_space("bs_0")
    PPO("MlpPolicy", agent, seed=0, policy_kwargs={"net_arch": [4]}).save(path)


def record():
    """Write the promises, and a small file of every stored format, into the current folder."""
    promised = surface()
    Path("surface.json").write_text(json.dumps(promised, indent=1) + "\n")
    ids = promised["names"]["ids"]
    arrays = {
        f"{env_id[4:]} {pruned} {key}": values
        for env_id in ids
        for pruned in (False, True)
        if can_prune(env_id) or not pruned
        for key, values in trajectory(env_id, pruned).items()
    }
    np.savez_compressed("trajectories.npz", **arrays)
    Path("spaces.json").write_text(json.dumps({i: spaces(i) for i in ids}, indent=1) + "\n")
    Path("spec.json").write_text(gym.make("cbf/Stale-v0", n_users=4).spec.to_json() + "\n")

    for env_id in ids:
        short = {"slots": 40, "episode_length": 10}
        names = [row.scheduler for row in cbf_env.evaluate(env_id, **short)]
        names += ["Learned"] if env_id[4:-3] in ("Messages", "Hex7Messages") else ["PPO"]
        names += ["Learned"] if env_id[4:-3] in ("Hex7", "Hex19") else []
        cbf_env.evaluate(env_id, names, **short).save(f"evaluations/{env_id[4:]}.json")
    Path("own.py").write_text(OWN_SCHEDULERS)
    cbf_env.evaluate("DZF", ["own.py:lucky", "own.py:spawning"], slots=20).save("own.json")
    main(["benchmark", "--env=Fair", "--scheduler=Max-SNR", "--output=benchmark.json"])

    for suffix in ("mat", "npy", "npz", "h5"):
        main(f"export --env Interference --n-users 2 --slots 20 --output export.{suffix}".split())
    _interrupted_run("run", "Stale", n_users=3, episode_length=10)
    _interrupted_run("run-on-file", "Interference", channels="export.npz", episode_length=5)
    on_file = {"channels": "export.npz", "episode_length": 5}
    cbf_env.evaluate("Interference", ["run-on-file", "O-MUS2"], **on_file).save("on-file.json")
    cbf_env.evaluate("Stale", "run", slots=40, episode_length=10).save("run.json")

    small = {"n_users": 3, "episode_length": 10}
    for run, env_id, widths in (("graph", "Hex7", [4, 4, 4]), ("queue", "Traffic", [4, 4])):
        _interrupted_run(run, env_id, recipe={"widths": widths, "n_envs": 64}, **small)
        cbf_env.evaluate(env_id, run, slots=40, **small).save(f"{run}.json")
    for name, (env_id, schedulers, settings) in VARIANTS.items():
        length = {"episode_length": 5} if "channels" in settings else {"episode_length": 30}
        slots = None if "channels" in settings else 300
        result = cbf_env.evaluate(env_id, schedulers, slots=slots, **length, **settings)
        result.save(f"variants/{name}.json")
    main(["benchmark", "--env=Traffic", "--scheduler=EDF", "--output=traffic.json"])
    seeds = ["--scheduler=own.py:lucky", "--scheduler=own.py:spawning", "--method=Luck"]
    main(["benchmark", "--env=DZF", *seeds, "--output=method.json"])

    short = {"slots": 120, "episode_length": 2}  # which makes two batches
    for env_id, name in (("DZF", "seeded"), ("Hex7", "by_cell"), ("Messages", "Strongest")):
        cbf_env.evaluate(env_id, f"own.py:{name}", **short).save(f"{name.lower()}.json")
    for run, env_id in (("pairs", "Muting"), ("picture", "Hex7Messages")):
        quick = {"widths": [4, 4], "n_envs": 16, "validation_slots": 20, "validations": 1}
        cbf_agents.train(env_id, output=run, steps=64, recipe=quick, **small)
        _without_logs(run)
        cbf_env.evaluate(env_id, run, slots=40, **small).save(f"{run}.json")
    _shared_model("shared.zip")
    cbf_env.evaluate("Messages", "shared.zip", slots=40, allow_pickle=True).save("shared.json")
    for lock in Path().glob(".*.lock"):
        lock.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        record()
