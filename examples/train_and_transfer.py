"""Train on 4 users per cell, and test on 10. Needs the agents extra."""

import tempfile

import cbf_agents
import cbf_env

with tempfile.TemporaryDirectory() as folder:
    cbf_agents.train("cbf/Interference-v0", output=f"{folder}/small", n_users=4, steps=20_000)
    print(
        cbf_env.evaluate("cbf/Interference-v0", [f"{folder}/small", "O-MUS2"], slots=1000, seed=1)
    )
