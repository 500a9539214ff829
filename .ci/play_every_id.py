"""Play every id once, through each kind of environment, and use each extra. Writes files here."""

from pathlib import Path

import gymnasium as gym
import pettingzoo
from distributed import LocalCluster

import cbf_env
from cbf_env.cli import main

ALGORITHM = """
def train(run):
    envs = run.sb3_env(8)
    envs.reset()
    while True:
        yield "Random"
        envs.step([0] * 8)
"""


def run(command):
    assert main(command.split()) == 0, command


for env_id in [name for name in gym.registry if name.startswith("cbf/")]:
    single = gym.make(env_id, episode_length=2, render_mode="rgb_array")
    for env in (single, gym.make_vec(env_id, 2, episode_length=2)):
        env.reset(seed=0)
        for _ in range(2):
            env.step(env.action_space.sample())
    single.render()
    agents = pettingzoo.make("parallel", env_id)
    agents.reset(seed=0)
    agents.step({agent: agents.action_space(agent).sample() for agent in agents.agents})
    pettingzoo.make("aec", env_id).reset(seed=0, options={"snr_db": 5})
    short = f"evaluate --env {env_id} --slots 20 --episode-length 10"
    run(f"{short} --output results/{env_id[4:]}.json")
    run(f"{short} --scheduler Learned --no-optimum")

run("leaderboard results --output board")
run("benchmark --env DZF --scheduler Max-SNR --jobs 2")
Path("mine.py").write_text(ALGORITHM)
run("train --algorithm mine.py:train --env DZF --n-users 2 --steps 8 --seeds 1 --output runs")
run("export --slots 20 --output channels.h5")
run("sweep snr_db 0 10 --channels channels.h5 --output curves")
run("train --env Interference --n-users 2 --steps 512 --output run")
local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
with LocalCluster(n_workers=1, **local) as cluster:
    (row,) = cbf_env.evaluate(schedulers="O-MUS", slots=20, dask=cluster.scheduler_address)
    assert row.error is None, row.error
