"""Speed, as ratios measured side by side. Run it on a quiet machine; it prints Markdown."""

import argparse
import importlib.util
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time

import gymnasium as gym
import numpy as np

import cbf_env

ENV, HEX19 = "cbf_env:cbf/DVSINR-v0", "cbf_env:cbf/Hex19-v0"


def stepper(env_id, steps, **settings):
    """A task that plays `steps` steps, resets included, and returns how many slots that is."""
    env = gym.make(env_id, **settings)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def task():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return task


def vector_stepper(num_envs, steps=101, env_id=ENV, **settings):
    """As `stepper`. With 101 steps it covers whole episodes, and all their drawing of channels."""
    envs = gym.make_vec(env_id, num_envs=num_envs, **{"episode_length": steps - 1} | settings)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def task():
        for _ in range(steps):
            envs.step(actions)
        return steps * num_envs

    return task


def slot_stepper(num_envs, env_id):
    """As `vector_stepper`, for one episode of an id whose slots take several steps."""
    envs = gym.make_vec(env_id, num_envs=num_envs)
    envs.reset(seed=0)
    actions, scenario = envs.action_space.sample(), envs.unwrapped.scenario

    def task():
        for _ in range(scenario.episode_length * scenario.steps_per_slot + 1):
            envs.step(actions)
        return scenario.episode_length * num_envs

    return task


def parallel_stepper(env, steps):
    """As `stepper`, for a PettingZoo parallel environment."""
    env.reset(seed=0)
    actions = [{name: env.action_space(name).sample() for name in env.agents} for _ in range(steps)]

    def task():
        for action in actions:
            env.step(action)
            if not env.agents:
                env.reset()
        return steps

    return task


def numpy_reports(channels, snr):
    """The MUS reports of one slot with batched numpy.linalg, as one would first write them."""
    n_bs, _, n_users, _ = channels.shape
    sets = np.array(list(itertools.product(range(n_users), repeat=n_bs)))
    local = channels[:, np.arange(n_bs), sets]
    own = np.stack([local[bs, :, bs] for bs in range(n_bs)])[..., None]
    others = np.stack([np.delete(local[bs], bs, axis=1) for bs in range(n_bs)]).swapaxes(2, 3)
    adjoint = others.conj().swapaxes(2, 3)
    gram = adjoint @ others
    inside = others @ np.linalg.solve(gram, adjoint @ own)
    alpha = 1 / (snr * np.linalg.eigvalsh(gram)[..., -1] + 1) ** 2
    powers = [np.sum(np.abs(part) ** 2, axis=(2, 3)) for part in (own - inside, inside)]
    return np.log(powers[0] + alpha * powers[1])


def numpy_swap_reports(channels, base, snr):
    """The VSINR reports of one slot's swaps with batched numpy.linalg."""
    n_bs, _, n_users, n_antennas = channels.shape
    cells, users = np.divmod(np.arange(n_bs * n_users), n_users)
    sets = np.where(cells[:, None] == np.arange(n_bs), users[:, None], base)
    local = channels[:, np.arange(n_bs), sets]
    own = np.stack([local[bs, :, bs] for bs in range(n_bs)])[..., None]
    others = (local * (1 - np.eye(n_bs))[:, None, :, None]).swapaxes(2, 3)
    matrix = np.eye(n_antennas) + snr * others @ others.conj().swapaxes(2, 3)
    metric = np.sum(own.conj() * np.linalg.solve(matrix, own), axis=(2, 3)).real
    return np.log(metric).reshape(n_bs, n_bs, n_users)


def numpy_swap_task():
    env = gym.make(HEX19, global_csi=True)
    obs, _ = env.reset(seed=0)
    slot = obs["channels"] @ [1, 1j], obs["base"].argmax(axis=1), env.unwrapped.scenario.snr
    np.testing.assert_allclose(numpy_swap_reports(*slot), obs["metrics"], atol=1e-5)
    return lambda: len([numpy_swap_reports(*slot) for _ in range(20)])


def numpy_task():
    obs, _ = gym.make(ENV, global_csi=True).reset(seed=0)
    channels = obs["channels"] @ [1, 1j]
    np.testing.assert_allclose(numpy_reports(channels, 10.0), obs["metrics"], atol=1e-5)
    return lambda: len([numpy_reports(channels, 10.0) for _ in range(5)])


def race(tasks, rounds):
    """Microseconds per slot in each round. Taking turns spreads the machine's noise over all."""
    times = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            slots = task()
            times[name].append(1e6 * (time.perf_counter() - start) / slots)
    return {name: np.array(values[1:]) for name, values in times.items()}  # the first warms up


def table(headers, rows):
    for row in (headers, ["---"] + ["--:"] * (len(headers) - 1), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def cartpole_table(title, unit_name, times):
    """A row for each of `race`'s tasks but CartPole, which it takes out of `times`."""
    unit = times.pop("CartPole-v1")
    rows = [[n, f"{np.median(t):,.0f}", f"{np.median(t / unit):.1f}"] for n, t in times.items()]
    table([title, unit_name, "CartPole steps"], rows)


def steps(rounds):
    tasks = {
        "CartPole-v1": stepper("CartPole-v1", 3000),
        "`gym.make(...).step`": stepper(ENV, 1000),
        "vector env, N = 64": vector_stepper(64),
        "batched `numpy.linalg`, reports only": numpy_task(),
    }
    times = race(tasks, rounds)
    rows = [
        [name, f"{np.median(values):,.1f}", f"{np.median(values / times['CartPole-v1']):.1f}"]
        for name, values in times.items()
    ]
    table(["One core", "µs per slot", "CartPole steps"], rows)
    _, single, _, plain = times.values()
    print(f"A whole step is {np.median(plain / single):.0f}× as fast as the NumPy reports.")
    one, two = race({n: vector_stepper(512, threads=n) for n in (1, 2)}, rounds // 2).values()
    print(f"Two threads are {np.median(one / two):.2f}× as fast as one, at N = 512.\n")


def peers():
    """Other multi-agent environments, as far as they are installed. They simulate other things."""
    tasks = {}
    if importlib.util.find_spec("mpe2"):
        from mpe2 import simple_reference_v3, simple_spread_v4

        tasks["MPE `simple_reference`"] = parallel_stepper(simple_reference_v3.parallel_env(), 500)
        spread = simple_spread_v4.parallel_env(N=7)
        tasks["MPE `simple_spread`, seven agents"] = parallel_stepper(spread, 100)
    if importlib.util.find_spec("mobile_env"):
        tasks["mobile-env `mobile-small-ma-v0`"] = stepper("mobile_env:mobile-small-ma-v0", 100)
    return tasks


def multiagent(rounds):
    tasks = {"CartPole-v1": stepper("CartPole-v1", 3000)}
    for name in ("Messages", "Muting"):
        env_id = f"cbf/{name}-v0"
        tasks[f"{name}, PettingZoo"] = parallel_stepper(cbf_env.parallel_env(env_id), 500)
        tasks[f"{name}, Gymnasium"] = stepper(env_id, 500)
    times = race(tasks | peers(), rounds)
    cartpole_table("All agents act", "µs per step", times)


def rendering(rounds):
    """What `render_mode` costs while no frame is asked for."""
    rows, drawn = [], {"render_mode": "rgb_array"}
    for name in ("Interference", "Traffic", "Messages", "Hex7"):
        env_id = f"cbf/{name}-v0"
        tasks = [stepper(env_id, 500), stepper(env_id, 500, **drawn)]
        tasks += [vector_stepper(64, 51, env_id), vector_stepper(64, 51, env_id, **drawn)]
        lone, lone_drawn, vector, vector_drawn = race(dict(enumerate(tasks)), rounds).values()
        ratios = np.median(lone_drawn / lone), np.median(vector_drawn / vector)
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    table(["A step with `render_mode`, over one without", "One env", "N = 64"], rows)


def growth(rounds):
    cases = [
        *({"n_users": k} for k in (10, 40, 100)),
        *({"n_bs": b, "n_antennas": 5} for b in (2, 3, 4, 5)),
        *({"n_antennas": n} for n in (2, 4, 8, 16)),
        {"precoder": "dzf"},
        *({"metric": metric} for metric in ("nspa", "vsinr", "snr")),
        {"n_bs": 4, "n_users": 6, "n_antennas": 2},
        {"report_bits": 2, "report_delay": 1, "fading_correlation": 0.9},
        {"csi_error": 0.1, "objective": "proportional_fair"},
        {"pruned": True, "n_users": 1000},
        {"pruned": True, "n_bs": 7, "n_antennas": 4},
    ]
    rows, cartpole = [], stepper("CartPole-v1", 2000)
    for case in cases:
        n_bs, n_sets = gym.make(ENV, **case).observation_space["metrics"].shape
        task = vector_stepper(16, **case) if n_sets <= 2000 else vector_stepper(1, 11, **case)
        unit, own = race({"unit": cartpole, "own": task}, max(3, rounds // 5)).values()
        name = ", ".join(f"{key}={value}" for key, value in case.items())
        slot, per_report = np.median(own), 1000 * np.median(own) / (n_bs * n_sets)
        ratio = np.median(own / unit)
        rows.append(
            [f"`{name}`", f"{n_sets:,}", f"{slot:,.0f}", f"{ratio:,.1f}", f"{per_report:.0f}"]
        )
    table(["Changed settings", "Sets", "µs per slot", "CartPole steps", "ns per report"], rows)


def networks(rounds):
    tasks = {"CartPole-v1": stepper("CartPole-v1", 3000)}
    for name, length in (("Interference", 200), ("Traffic", 200), ("Hex7", 50), ("Hex19", 50)):
        tasks[name] = vector_stepper(64, length + 1, f"cbf_env:cbf/{name}-v0")
    tasks["Interference, `priced`"] = vector_stepper(
        64, 201, "cbf/Interference-v0", metric="priced"
    )
    tasks["Moving"] = vector_stepper(64, 201, "cbf_env:cbf/Moving-v0")
    tasks["batched `numpy.linalg`, Hex19's reports only"] = numpy_swap_task()
    times = race(tasks, rounds // 2)
    cartpole_table("Vector env, N = 64", "µs per slot", times)
    *_, whole, plain = times.values()
    print(f"A whole Hex19 slot is {np.median(plain / whole):.0f}× as fast as the NumPy reports.\n")

    sizes = [(7, 10), (19, 10), (37, 10), (61, 10), (7, 100), (19, 100)]
    rows = []
    for metric in ("vsinr", "priced"):
        tasks = {
            (b, k): vector_stepper(
                max(1, 2**16 // (b * b * k)), 51, HEX19, n_bs=b, n_users=k, metric=metric
            )
            for b, k in sizes
        }
        times = race(tasks, 3)
        rows.append(
            [metric, *(f"{1000 * np.median(t) / (b * b * k):.0f}" for (b, k), t in times.items())]
        )
    table(["ns per report", *(f"B={b}, K={k}" for b, k in sizes)], rows)


def messages(rounds):
    tasks = {"CartPole-v1": stepper("CartPole-v1", 3000)}
    for name in ("Messages", "Hex7Messages"):
        tasks[name] = slot_stepper(64, f"cbf_env:cbf/{name}-v0")
    times = race(tasks, rounds)
    cartpole_table("Vector env, N = 64", "µs per slot, all its steps", times)
    for name in times:
        run_command("--slots=100", env=name)  # to compile
    runs = {f"{name}, default length": run_command(env=name) for name in times}
    command_table(runs | {"Messages, 50,000 slots": run_command("--slots=50000", env="Messages")})


def power(rounds):
    cases = {
        "Hex7, priced": ("Hex7", {"metric": "priced"}),
        "Muting": ("Muting", {}),
        **{name: (name, {}) for name in ("Hex7", "Interference")},
        **{
            f"{name}, continuous": (name, {"power": "continuous"})
            for name in ("Hex7", "Interference")
        },
    }
    tasks = {
        n: vector_stepper(64, 51, f"cbf_env:cbf/{env}-v0", **s) for n, (env, s) in cases.items()
    }
    times = race(tasks, rounds)
    pairs = [
        ("Muting", "Hex7, priced"),
        *((f"{n}, continuous", n) for n in ("Hex7", "Interference")),
    ]
    rows = [
        [
            own,
            f"{np.median(times[own]):.0f}",
            f"{np.median(times[own] / times[other]):.2f} × {other}",
        ]
        for own, other in pairs
    ]
    table(["Vector env, N = 64", "µs per slot", "Ratio"], rows)
    run_command("--slots=50", env="Muting")  # to compile
    command_table({"Muting, default length": run_command(env="Muting")})


def run_command(*flags, env=ENV, **variables):
    """Seconds and peak megabytes of one whole process."""
    command = [sys.executable, "-m", "cbf_env", "evaluate", f"--env={env}", *flags]
    # A small go-between, since a child's peak memory starts from that of the process it forks from.
    meter = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", meter, *command], env=os.environ | variables
    )
    seconds, peak = map(float, output.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def command(rounds):
    run_command("--slots=100")
    warm = [run_command() for _ in range(max(3, rounds // 3))]
    with tempfile.TemporaryDirectory() as empty_cache:
        runs = {
            "10,000 slots": tuple(map(statistics.median, zip(*warm, strict=True))),
            "100,000 slots": run_command("--slots=100000"),
            "10,000 slots, first-ever run": run_command(NUMBA_CACHE_DIR=empty_cache),
        }
    for name in ("Hex19", "Traffic"):
        run_command("--slots=200", env=name)
        runs[f"{name}, default length"] = run_command(env=name)
    # The default run has kept its yardstick's search.
    runs["Hex19, one named rule after that"] = run_command("--scheduler=S-VSINR", env="Hex19")
    command_table(runs)


def command_table(runs):
    rows = [[name, f"{seconds:.1f}", f"{peak:.0f}"] for name, (seconds, peak) in runs.items()]
    table(["`cbf-env evaluate`, whole process", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    every = steps, multiagent, rendering, growth, networks, messages, power, command
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--rounds", type=int, default=21)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.rounds)
